//! Bar charts and line charts, as SVG text.
//!
//! Both show medians, with whiskers from the lowest round to the highest. Their value axes start
//! at zero, so that a small difference looks small. Sizes are in pixels.

use anyhow::Result;
use maud::{Markup, PreEscaped, html};
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::report::figure::Figure;

const WIDTH: u32 = 540;
const MARGIN: u32 = 10;
/// The room for the numbers and the title of each axis.
const X_AXIS_HEIGHT: u32 = 44;
const Y_AXIS_WIDTH: u32 = 70;
const TICKS: usize = 6;
const GRID_OPACITY: f64 = 0.1;
const FONT: &str = "sans-serif";
const FONT_SIZE: i32 = 15;

// Stored results may hold any number, and an axis cannot be drawn over just any range.
const MIN_AXIS_END: f64 = 1e-6;
const MAX_AXIS_END: f64 = 1e15;

/// The axis is so many times as long as the longest whisker, to leave room for its number.
const BAR_HEADROOM: f64 = 1.16;
/// As a share of its row's height.
const HALF_BAR_THICKNESS: f64 = 0.4;
/// With more rows than this, a bar chart uses compact ones, or it would be taller than a screen.
const MAX_ROOMY_ROWS: usize = 14;
const ROOMY_ROWS: RowStyle = RowStyle {
    height: 28,
    number_font_size: FONT_SIZE,
};
const COMPACT_ROWS: RowStyle = RowStyle {
    height: 11,
    number_font_size: 11,
};

const LINE_CHART_HEIGHT: u32 = 320;
/// Keeps the highest point off the chart's upper edge.
const LINE_HEADROOM: f64 = 1.05;
const LINE_WIDTH: u32 = 2;
const POINT_RADIUS: i32 = 4;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

struct RowStyle {
    height: u32,
    number_font_size: i32,
}

/// One row of a bar chart.
pub(super) struct Bar {
    /// Stands to the left of the bar, and may be empty.
    pub(super) label: String,
    pub(super) colour: RGBColor,
    /// None leaves the row without a bar.
    pub(super) figure: Option<Figure>,
}

impl Bar {
    /// An empty row, to set groups of bars apart.
    pub(super) fn gap() -> Self {
        Self {
            label: String::new(),
            colour: WHITE,
            figure: None,
        }
    }
}

pub(super) struct Line {
    pub(super) colour: RGBColor,
    pub(super) points: Vec<Point>,
}

pub(super) struct Point {
    /// Its position among the steps of the x axis.
    pub(super) step: usize,
    pub(super) figure: Figure,
}

/// Puts a chart on the page, under a caption.
pub(super) fn captioned(caption: &str, svg: String) -> Markup {
    html! {
        figure {
            figcaption { (caption) }
            (PreEscaped(svg))
        }
    }
}

/// Horizontal bars, from the top down, each with its median written beside it.
pub(super) fn bars(bars: &[Bar], axis_title: &str, decimals: usize) -> Result<String> {
    let style = if bars.len() > MAX_ROOMY_ROWS {
        COMPACT_ROWS
    } else {
        ROOMY_ROWS
    };
    let height = style.height * bars.len() as u32 + X_AXIS_HEIGHT + 2 * MARGIN;
    let x_end = axis_end(bars.iter().filter_map(|bar| bar.figure), BAR_HEADROOM);
    // The y axis points up, so the rows count down from zero.
    let rows = bars.len().max(1) as f64;

    draw_svg(height, |area| {
        let mut chart = ChartBuilder::on(area)
            .margin(MARGIN)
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
    const CHARACTER_WIDTH: u32 = 6;
    const PADDING: u32 = 30;

    let longest = bars.iter().map(|bar| bar.label.len() as u32).max();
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
    let label_style = text_style(FONT_SIZE, HPos::Right, VPos::Center);
    area.draw_text(&bar.label, &label_style, (axis_x - GAP_AFTER_LABEL, y))?;
    let Some(figure) = bar.figure else {
        return Ok(());
    };

    let corners = [
        (0.0, middle - HALF_BAR_THICKNESS),
        (figure.median, middle + HALF_BAR_THICKNESS),
    ];
    chart.draw_series([Rectangle::new(corners, bar.colour.filled())])?;

    let whisker = [(figure.min, middle), (figure.max, middle)];
    chart.draw_series([PathElement::new(whisker, BLACK)])?;

    let (whisker_end, _) = chart.backend_coord(&(figure.max, middle));
    let number = format!("{:.decimals$}", figure.median);
    let number_style = text_style(style.number_font_size, HPos::Left, VPos::Center);
    area.draw_text(&number, &number_style, (whisker_end + GAP_BEFORE_NUMBER, y))?;
    Ok(())
}

/// Lines over `steps`, which are spaced evenly whatever their values are.
pub(super) fn lines(
    lines: &[Line],
    steps: &[String],
    x_title: &str,
    y_title: &str,
) -> Result<String> {
    let points = lines.iter().flat_map(|line| &line.points);
    let y_end = axis_end(points.map(|point| point.figure), LINE_HEADROOM);
    // The steps are at 0, 1, 2 and so on. This leaves 0.3 of a step free at both ends.
    let x_range = -0.3..steps.len() as f64 - 0.7;

    draw_svg(LINE_CHART_HEIGHT, |area| {
        let mut chart = ChartBuilder::on(area)
            .margin(MARGIN)
            .x_label_area_size(X_AXIS_HEIGHT)
            .y_label_area_size(Y_AXIS_WIDTH)
            .build_cartesian_2d(x_range, 0.0..y_end)?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .x_labels(0)
            .y_labels(TICKS)
            .y_label_formatter(&format_tick)
            .x_desc(x_title)
            .y_desc(y_title)
            .label_style((FONT, FONT_SIZE))
            .light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(GRID_OPACITY))
            .draw()?;

        draw_step_labels(area, &chart, steps)?;
        for line in lines {
            draw_line(&mut chart, line)?;
        }
        Ok(())
    })
}

fn draw_step_labels(area: &Area<'_>, chart: &Chart<'_, '_>, steps: &[String]) -> Result<()> {
    const GAP_BELOW_AXIS: i32 = 8;

    let style = text_style(FONT_SIZE, HPos::Center, VPos::Top);
    for (position, step) in steps.iter().enumerate() {
        let (x, axis_y) = chart.backend_coord(&(position as f64, 0.0));
        area.draw_text(step, &style, (x, axis_y + GAP_BELOW_AXIS))?;
    }
    Ok(())
}

/// Draws the line through the medians, then a dot on each, and then the whiskers.
fn draw_line(chart: &mut Chart<'_, '_>, line: &Line) -> Result<()> {
    let Line { colour, points } = line;
    let median = |point: &Point| (point.step as f64, point.figure.median);
    let dot = |point: &Point| Circle::new(median(point), POINT_RADIUS, colour.filled());
    let whisker = |point: &Point| {
        let x = point.step as f64;
        PathElement::new([(x, point.figure.min), (x, point.figure.max)], colour)
    };

    let stroke = colour.stroke_width(LINE_WIDTH);
    chart.draw_series(LineSeries::new(points.iter().map(median), stroke))?;
    chart.draw_series(points.iter().map(dot))?;
    chart.draw_series(points.iter().map(whisker))?;
    Ok(())
}

/// Has `paint` draw on a white area, and returns the result.
fn draw_svg(height: u32, paint: impl FnOnce(&Area<'_>) -> Result<()>) -> Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
    area.fill(&WHITE)?;
    paint(&area)?;
    area.present()?;
    // The area borrows the string.
    drop(area);
    Ok(svg)
}

/// Where a value axis ends: at `headroom` times the highest value, or at 1 if none is above zero.
fn axis_end(figures: impl Iterator<Item = Figure>, headroom: f64) -> f64 {
    figures
        .map(|figure| figure.max * headroom)
        .filter(|&end| end > 0.0)
        .reduce(f64::max)
        .unwrap_or(1.0)
        .clamp(MIN_AXIS_END, MAX_AXIS_END)
}

/// Rounds to four decimals, or a tick could read 0.30000000000000004.
fn format_tick(value: &f64) -> String {
    ((value * 1e4).round() / 1e4).to_string()
}

fn text_style(size: i32, horizontal: HPos, vertical: VPos) -> TextStyle<'static> {
    TextStyle::from((FONT, size)).pos(Pos::new(horizontal, vertical))
}
