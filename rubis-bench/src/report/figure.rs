//! One quantity over the rounds of a comparison, as a centre and a range.

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Figure {
    /// The median, or the mean.
    pub(super) centre: f64,
    pub(super) min: f64,
    pub(super) max: f64,
    /// How many values it was made from.
    pub(super) rounds: usize,
}

impl Figure {
    /// With the median, which a single disturbed round moves little. Leaves out values that are
    /// not finite, and returns None if no others are left.
    pub(super) fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let mut values: Vec<_> = values.filter(|value| value.is_finite()).collect();
        values.sort_by(f64::total_cmp);
        let min = *values.first()?;
        let max = *values.last()?;

        // For an odd number of values, these two are the same one.
        let rounds = values.len();
        let lower_middle = values[(rounds - 1) / 2];
        let upper_middle = values[rounds / 2];
        Some(Self {
            centre: lower_middle.midpoint(upper_middle),
            min,
            max,
            rounds,
        })
    }

    /// As [`of`](Self::of), but with the mean.
    pub(super) fn averaged(values: impl Iterator<Item = f64>) -> Option<Self> {
        let values: Vec<_> = values.filter(|value| value.is_finite()).collect();
        let centre = values.iter().sum::<f64>() / values.len() as f64;
        let figure = Self::of(values.into_iter())?;
        Some(Self { centre, ..figure })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_of_an_even_number_lies_between() {
        let figure = Figure::of([4.0, 1.0, 2.0, 9.0].into_iter());

        let expected = Figure {
            centre: 3.0,
            min: 1.0,
            max: 9.0,
            rounds: 4,
        };
        assert_eq!(figure, Some(expected));
    }
}
