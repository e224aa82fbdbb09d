//! One policy's figure as a multiple of another's, and how sure we can be of that.
//!
//! Within a round, both policies answer the same users at nearly the same time. Whatever made
//! that round slow or costly has hit both, and cancels out in their ratio. So the ratio is taken
//! round by round. The logarithms of those ratios scatter about evenly around the true one, which
//! gives Student's confidence interval. It narrows as rounds are added.

use std::fmt;

use distrs::StudentsT;

/// That of a two-sided interval of 99 %. A pair of policies gets up to six verdicts, and at 99 %
/// each, about one comparison in twenty has any of them wrong.
const QUANTILE: f64 = 0.995;

/// A smaller difference is never called better or worse. Two starts of one and the same policy
/// differ by a little, which lasts through all their rounds and so does not widen the interval.
const LEAST_DIFFERENCE: f64 = 0.03;

/// An interval that reaches further from 1 than this is too wide to call two policies the same.
const WIDEST_SAMENESS: f64 = 0.10;

/// An interval whose ends differ by more than this factor is not shown. With two rounds, its upper
/// end can have ten digits.
const WIDEST_SHOWN: f64 = 100.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Ratio {
    /// The geometric mean over the rounds.
    pub(super) value: f64,
    certainty: Certainty,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Certainty {
    /// A single round says nothing about chance.
    Unknown,
    Between {
        low: f64,
        high: f64,
    },
    /// A simulation would give the same figures again.
    Exact,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    Better,
    Worse,
    Same { within_percent: u32 },
    Undecided,
}

impl Ratio {
    /// Each pair has one round's figures of the two policies. Returns None if no pair has a ratio.
    pub(super) fn of_pairs(pairs: impl Iterator<Item = (f64, f64)>) -> Option<Self> {
        let logarithms: Vec<_> = pairs
            .map(|(own, theirs)| (own / theirs).ln())
            .filter(|logarithm| logarithm.is_finite())
            .collect();
        let degrees_of_freedom = logarithms.len().checked_sub(1)?;
        let rounds = logarithms.len() as f64;
        let mean = logarithms.iter().sum::<f64>() / rounds;

        let mut certainty = Certainty::Unknown;
        if degrees_of_freedom > 0 {
            let t = StudentsT::ppf(QUANTILE, degrees_of_freedom as f64);
            let squares: f64 = logarithms.iter().map(|each| (each - mean).powi(2)).sum();
            let standard_error = (squares / (rounds - 1.0) / rounds).sqrt();
            certainty = Certainty::Between {
                low: (mean - t * standard_error).exp(),
                high: (mean + t * standard_error).exp(),
            };
        }
        Some(Self {
            value: mean.exp(),
            certainty,
        })
    }

    pub(super) fn exact(self) -> Self {
        Self {
            certainty: Certainty::Exact,
            ..self
        }
    }

    pub(super) fn is_exact(self) -> bool {
        self.certainty == Certainty::Exact
    }

    pub(super) fn verdict(self, more_is_better: bool) -> Verdict {
        let (low, high) = match self.certainty {
            Certainty::Unknown => return Verdict::Undecided,
            Certainty::Between { low, high } => (low, high),
            Certainty::Exact => (self.value, self.value),
        };

        let is_more = low > 1.0 && self.value > 1.0 + LEAST_DIFFERENCE;
        let is_less = high < 1.0 && self.value < 1.0 / (1.0 + LEAST_DIFFERENCE);
        if is_more || is_less {
            let is_better = is_more == more_is_better;
            return if is_better {
                Verdict::Better
            } else {
                Verdict::Worse
            };
        }

        let reach = (high - 1.0).max(1.0 - low);
        if reach > WIDEST_SAMENESS {
            return Verdict::Undecided;
        }
        Verdict::Same {
            within_percent: (100.0 * reach).ceil().max(1.0) as u32,
        }
    }
}

/// Two decimals, or as many more as it takes to show two digits.
pub(super) fn format_factor(factor: f64) -> String {
    match factor {
        100.0.. => format!("{factor:.0}"),
        10.0.. => format!("{factor:.1}"),
        0.1.. => format!("{factor:.2}"),
        0.01.. => format!("{factor:.3}"),
        _ => format!("{factor:.4}"),
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "×{}", format_factor(self.value))?;
        let Certainty::Between { low, high } = self.certainty else {
            return Ok(());
        };
        if high > WIDEST_SHOWN * low {
            return formatter.write_str(" (very uncertain)");
        }
        write!(
            formatter,
            " ({}–{})",
            format_factor(low),
            format_factor(high)
        )
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Better => formatter.write_str("better"),
            Self::Worse => formatter.write_str("worse"),
            Self::Same { within_percent } => {
                write!(formatter, "the same within {within_percent} %")
            }
            Self::Undecided => formatter.write_str("not enough rounds to say"),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_pcg::Pcg32;

    use super::*;

    const TRIALS: usize = 4000;
    /// The standard deviation of each run, in natural logarithms.
    const NOISE: f64 = 0.15;

    /// The share of trials whose verdict is one of `wanted`, for a policy that truly leads by so
    /// many standard deviations. The machine's speed drifts between rounds by far more than that.
    fn share_called(wanted: &[Verdict], lead: f64, rounds: usize) -> f64 {
        let mut rng = Pcg32::seed_from_u64(1);
        let mut normal = move || rng.sample::<f64, _>(StandardNormal);
        let mut called = 0;
        for _ in 0..TRIALS {
            let pairs = (0..rounds).map(|_| {
                let drift = 0.5 * normal();
                let own = drift + NOISE * (lead + normal());
                let theirs = drift + NOISE * normal();
                (own.exp(), theirs.exp())
            });
            let verdict = Ratio::of_pairs(pairs).unwrap().verdict(true);
            called += usize::from(wanted.contains(&verdict));
        }
        called as f64 / TRIALS as f64
    }

    #[test]
    fn a_policy_is_seldom_called_different_from_itself_however_many_rounds_there_are() {
        for rounds in [2, 3, 5, 10, 30, 100] {
            let share = share_called(&[Verdict::Better, Verdict::Worse], 0.0, rounds);
            assert!(
                (0.003..0.016).contains(&share),
                "{share} in {rounds} rounds"
            );
        }
    }

    #[test]
    fn more_rounds_find_a_lead_more_often() {
        let found = [3, 10, 20].map(|rounds| share_called(&[Verdict::Better], 2.0, rounds));

        assert!(found[0] < found[1], "{found:?}");
        assert!(found[1] > 0.8, "{found:?}");
        assert!(found[2] > 0.99, "{found:?}");
    }

    #[test]
    fn each_verdict_has_its_case() {
        for (ratios, expected) in [
            (&[1.9, 2.0, 2.1][..], "×2.00 (1.50–2.66) better"),
            (&[0.49, 0.5, 0.51], "×0.50 (0.45–0.56) worse"),
            (&[0.99, 1.0, 1.01], "×1.00 (0.94–1.06) the same within 6 %"),
            (&[1.018; 3], "×1.02 (1.02–1.02) the same within 2 %"),
            (
                &[0.9, 1.2, 1.5],
                "×1.17 (0.27–5.09) not enough rounds to say",
            ),
            (&[5.0], "×5.00 not enough rounds to say"),
        ] {
            let ratio = Ratio::of_pairs(ratios.iter().map(|&own| (own, 1.0))).unwrap();

            assert_eq!(format!("{ratio} {}", ratio.verdict(true)), expected);
        }
    }
}
