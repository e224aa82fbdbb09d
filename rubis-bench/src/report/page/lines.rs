//! Line charts. A point shows a figure's centre, with a whisker from the lowest round to the highest.

use std::ops::Range;

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, VPos};

use super::canvas::{
    Area, Chart, FONT, FONT_SIZE, GRID_OPACITY, MARGIN, TICKS, X_AXIS_HEIGHT, axis_end, draw_svg,
    format_tick, text_style,
};
use crate::report::figure::Figure;

const HEIGHT: u32 = 320;
/// The room for the numbers and the title of the y axis.
const Y_AXIS_WIDTH: u32 = 70;
/// Keeps the highest point off the chart's upper edge.
const HEADROOM: f64 = 1.05;
/// This share of the x axis is left free at both ends.
const X_PADDING: f64 = 0.05;
const LINE_WIDTH: u32 = 2;
const POINT_RADIUS: i32 = 3;
/// The powers of ten that a logarithmic axis may span, whatever stored results hold.
const POWERS: Range<f64> = -3.0..12.0;

pub(super) struct Line {
    pub(super) colour: RGBColor,
    pub(super) points: Vec<Point>,
}

pub(super) struct Point {
    pub(super) x: f64,
    pub(super) figure: Figure,
}

/// It is linear, and runs from its first point or label to its last.
pub(super) struct XAxis<'a> {
    pub(super) title: &'a str,
    /// Each with its place, in ascending order.
    pub(super) labels: Vec<(f64, String)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum YScale {
    /// The usual one, on which a small difference looks small.
    FromZero,
    /// From the lowest percentage up to 100.
    Percent,
    /// For response times, which grow a thousandfold when a cluster gives way.
    Logarithmic,
}

impl YScale {
    fn height_of(self, value: f64) -> f64 {
        match self {
            Self::FromZero | Self::Percent => value,
            Self::Logarithmic => value.max(0.0).log10().clamp(POWERS.start, POWERS.end),
        }
    }

    fn range(self, figures: &[Figure]) -> Range<f64> {
        let lowest = figures.iter().map(|figure| figure.min).reduce(f64::min);
        let highest = figures.iter().map(|figure| figure.max);
        let start = self.height_of(lowest.unwrap_or(0.0)).floor();
        match self {
            Self::FromZero => 0.0..axis_end(highest, HEADROOM),
            Self::Percent => start.clamp(0.0, 99.0)..100.0,
            Self::Logarithmic => start..self.height_of(highest.fold(0.0, f64::max)).floor() + 1.0,
        }
    }

    fn format_tick(self, height: f64) -> String {
        match self {
            Self::FromZero | Self::Percent => format_tick(&height),
            Self::Logarithmic if height.fract() == 0.0 => format_tick(&10_f64.powf(height)),
            Self::Logarithmic => String::new(),
        }
    }
}

pub(super) fn draw(
    lines: &[Line],
    x_axis: &XAxis<'_>,
    y_title: &str,
    scale: YScale,
) -> Result<String> {
    let points = lines.iter().flat_map(|line| &line.points);
    let figures: Vec<_> = points.clone().map(|point| point.figure).collect();
    let label_places = x_axis.labels.iter().map(|(x, _)| *x);
    let places = points.map(|point| point.x).chain(label_places);
    let x_end = axis_end(places.clone(), 1.0);
    let x_start = places.fold(x_end, f64::min);
    let padding = (x_end - x_start).max(1.0) * X_PADDING;
    let y_range = scale.range(&figures);

    draw_svg(HEIGHT, |area| {
        let mut chart = ChartBuilder::on(area)
            .margin(MARGIN)
            .x_label_area_size(X_AXIS_HEIGHT)
            .y_label_area_size(Y_AXIS_WIDTH)
            .build_cartesian_2d(x_start - padding..x_end + padding, y_range)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .x_labels(0)
            .y_labels(TICKS)
            .y_label_formatter(&|height| scale.format_tick(*height))
            .x_desc(x_axis.title)
            .y_desc(y_title)
            .label_style((FONT, FONT_SIZE))
            .light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(GRID_OPACITY))
            .draw()?;

        draw_x_labels(area, &chart, x_axis)?;
        for line in lines {
            draw_line(&mut chart, line, scale)?;
        }
        Ok(())
    })
}

/// Leaves out a label that would run into the one before it.
fn draw_x_labels(area: &Area<'_>, chart: &Chart<'_, '_>, x_axis: &XAxis<'_>) -> Result<()> {
    const GAP_BELOW_AXIS: i32 = 8;
    const CHARACTER_WIDTH: i32 = 8;

    let style = text_style(FONT_SIZE, HPos::Center, VPos::Top);
    let mut taken_up_to = i32::MIN;
    for (place, label) in &x_axis.labels {
        let (x, axis_y) = chart.backend_coord(&(*place, chart.y_range().start));
        let half_width = CHARACTER_WIDTH * label.chars().take(100).count() as i32 / 2;
        if x.saturating_sub(half_width) <= taken_up_to {
            continue;
        }
        taken_up_to = x.saturating_add(half_width);
        area.draw_text(label, &style, (x, axis_y + GAP_BELOW_AXIS))?;
    }
    Ok(())
}

/// Draws the line through the centres, then a dot on each, and then the whiskers.
fn draw_line(chart: &mut Chart<'_, '_>, line: &Line, scale: YScale) -> Result<()> {
    let Line { colour, points } = line;
    let at = |point: &Point, value: f64| (point.x, scale.height_of(value));
    let centre = |point: &Point| at(point, point.figure.centre);
    let dot = |point: &Point| Circle::new(centre(point), POINT_RADIUS, colour.filled());
    let whisker = |point: &Point| {
        let ends = [at(point, point.figure.min), at(point, point.figure.max)];
        PathElement::new(ends, colour)
    };

    let stroke = colour.stroke_width(LINE_WIDTH);
    chart.draw_series(LineSeries::new(points.iter().map(centre), stroke))?;
    chart.draw_series(points.iter().map(dot))?;
    chart.draw_series(points.iter().map(whisker))?;
    Ok(())
}
