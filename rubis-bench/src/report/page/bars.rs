//! Bar charts. A bar shows a figure, with a whisker from the lowest round to the highest. The axis
//! starts at zero, so that a small difference looks small.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, VPos};

use super::canvas::{
    Area, Chart, FONT, FONT_SIZE, GRID_OPACITY, MARGIN, TICKS, X_AXIS_HEIGHT, axis_end, draw_svg,
    format_tick, text_style,
};
use super::palette::Palette;
use crate::report::figure::Figure;
use crate::report::metric::Metric;
use crate::report::sheet::Part;

/// The axis is so many times as long as the longest whisker, to leave room for its number.
const BAR_HEADROOM: f64 = 1.16;
/// As a share of its row's height.
const HALF_BAR_THICKNESS: f64 = 0.4;
/// With more rows than this, a bar chart uses compact ones, or it would be taller than a screen.
const MAX_ROOMY_ROWS: usize = 20;
const ROOMY_ROWS: RowStyle = RowStyle {
    height: 26,
    number_font_size: FONT_SIZE,
};
const COMPACT_ROWS: RowStyle = RowStyle {
    height: 16,
    number_font_size: 15,
};

struct RowStyle {
    height: u32,
    number_font_size: i32,
}

/// One row of a bar chart.
pub(super) struct Bar {
    /// Stands to the left of the bar, and may be empty.
    label: String,
    /// The length and the colour of each part, from the left.
    parts: Vec<(f64, RGBColor)>,
    /// None leaves the row without a bar.
    figure: Option<Figure>,
    /// Whether the label is about the rows below, and may run across the chart.
    is_heading: bool,
}

impl Bar {
    /// A row that sets groups of bars apart.
    pub(super) fn heading(label: &str) -> Self {
        Self {
            is_heading: true,
            ..Self::plain(label, WHITE, None)
        }
    }

    pub(super) fn plain(label: &str, colour: RGBColor, figure: Option<Figure>) -> Self {
        Self {
            label: label.to_owned(),
            parts: Vec::from_iter(figure.map(|figure| (figure.centre, colour))),
            figure,
            is_heading: false,
        }
    }

    /// A bar of several `parts`, whose number is their sum. It has no whisker.
    pub(super) fn stacked(label: &str, parts: Vec<(f64, RGBColor)>) -> Self {
        let total = parts.iter().map(|(length, _)| length).sum();
        Self {
            label: label.to_owned(),
            parts,
            figure: Figure::of(std::iter::once(total)),
            is_heading: false,
        }
    }
}

/// A bar for each policy of each of the `parts`, as SVG.
pub(super) fn by_policy(
    parts: &[Part<'_>],
    metric: Metric,
    palette: &Palette<'_>,
) -> Result<String> {
    let mut bars = Vec::new();
    for (heading, case) in parts {
        bars.extend((!heading.is_empty()).then(|| Bar::heading(heading)));
        for policy in case.policies() {
            let figure = case.figure(policy, metric);
            bars.push(Bar::plain(
                case.name_of(policy),
                palette.colour(policy),
                figure,
            ));
        }
    }
    draw(&bars, metric.name, metric.decimals)
}

/// Horizontal bars, from the top down, each with its value written beside it.
pub(super) fn draw(bars: &[Bar], axis_title: &str, decimals: usize) -> Result<String> {
    let style = if bars.len() > MAX_ROOMY_ROWS {
        COMPACT_ROWS
    } else {
        ROOMY_ROWS
    };
    let height = style.height * bars.len() as u32 + X_AXIS_HEIGHT + 2 * MARGIN;
    let x_end = axis_end(
        bars.iter().filter_map(|bar| Some(bar.figure?.max)),
        BAR_HEADROOM,
    );
    // The y axis points up, so the rows count down from zero.
    let rows = bars.len().max(1) as f64;

    draw_svg(height, |area| {
        let mut chart = ChartBuilder::on(area)
            .margin(MARGIN)
            // The last number of the axis may reach beyond its end.
            .margin_right(2 * MARGIN)
            .margin_left(label_width(bars))
            .x_label_area_size(X_AXIS_HEIGHT)
            .build_cartesian_2d(0.0..x_end, -rows..0.0)?;
        chart
            .configure_mesh()
            .disable_y_mesh()
            .x_labels(TICKS)
            .x_label_formatter(&format_tick)
            .x_desc(axis_title)
            .label_style((FONT, FONT_SIZE))
            .light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(GRID_OPACITY))
            .draw()?;

        for (row, bar) in bars.iter().enumerate() {
            let middle = -(row as f64) - 0.5;
            draw_row(area, &mut chart, bar, middle, &style, decimals)?;
        }
        Ok(())
    })
}

/// The room for the longest label. It is an estimate, since the browser chooses the font.
fn label_width(bars: &[Bar]) -> u32 {
    const MAX_CHARACTERS: u32 = 30;
    const CHARACTER_WIDTH: u32 = 7;
    const PADDING: u32 = 30;

    let labelled = bars.iter().filter(|bar| !bar.is_heading);
    let longest = labelled.map(|bar| bar.label.len() as u32).max();
    longest.unwrap_or(0).min(MAX_CHARACTERS) * CHARACTER_WIDTH + PADDING
}

/// Draws the label, the bar, the whisker and the number of the row whose y is `middle`.
fn draw_row(
    area: &Area<'_>,
    chart: &mut Chart<'_, '_>,
    bar: &Bar,
    middle: f64,
    style: &RowStyle,
    decimals: usize,
) -> Result<()> {
    const GAP_AFTER_LABEL: i32 = 6;
    const GAP_BEFORE_NUMBER: i32 = 5;

    let (axis_x, y) = chart.backend_coord(&(0.0, middle));
    if bar.is_heading {
        let mut heading_style = text_style(FONT_SIZE, HPos::Left, VPos::Center);
        heading_style.font = heading_style.font.style(FontStyle::Bold);
        return Ok(area.draw_text(&bar.label, &heading_style, (0, y))?);
    }
    let label_style = text_style(FONT_SIZE, HPos::Right, VPos::Center);
    area.draw_text(&bar.label, &label_style, (axis_x - GAP_AFTER_LABEL, y))?;
    let Some(figure) = bar.figure else {
        return Ok(());
    };

    let mut start = 0.0;
    for (length, colour) in &bar.parts {
        let corners = [
            (start, middle - HALF_BAR_THICKNESS),
            (start + length, middle + HALF_BAR_THICKNESS),
        ];
        chart.draw_series([Rectangle::new(corners, colour.filled())])?;
        start += length;
    }

    let whisker = [(figure.min, middle), (figure.max, middle)];
    chart.draw_series([PathElement::new(whisker, BLACK)])?;

    let (whisker_end, _) = chart.backend_coord(&(figure.max, middle));
    let number = format!("{:.decimals$}", figure.centre);
    let number_style = text_style(style.number_font_size, HPos::Left, VPos::Center);
    area.draw_text(&number, &number_style, (whisker_end + GAP_BEFORE_NUMBER, y))?;
    Ok(())
}
