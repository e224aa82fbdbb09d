//! Charts, as SVG text.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::summary::Figure;

const WIDTH: u32 = 540;
const FONT: &str = "sans-serif";
/// Okabe and Ito's colours, which stay apart for colour-blind readers, and then some.
const COLOURS: [RGBColor; 10] = [
    RGBColor(0x99, 0x99, 0x99),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0x33, 0x33, 0x33),
    RGBColor(0x88, 0x22, 0x55),
    RGBColor(0x99, 0x99, 0x33),
];

pub(super) fn colour(series: usize) -> RGBColor {
    COLOURS[series % COLOURS.len()]
}

pub(super) struct Bar {
    /// Empty for a further bar of the same group.
    pub(super) label: String,
    pub(super) series: usize,
    /// None leaves a gap.
    pub(super) figure: Option<Figure>,
}

/// With a series' position, and its points.
pub(super) type Line = (usize, Vec<(usize, Figure)>);

fn draw(
    height: u32,
    paint: impl FnOnce(&DrawingArea<SVGBackend<'_>, Shift>) -> Result<()>,
) -> Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
    area.fill(&WHITE)?;
    paint(&area)?;
    area.present()?;
    drop(area);
    Ok(svg)
}

fn upper_limit(figures: impl Iterator<Item = Figure>, headroom: f64) -> f64 {
    figures
        .map(|figure| figure.max * headroom)
        .filter(|limit| *limit > 0.0)
        .reduce(f64::max)
        .unwrap_or(1.0)
        .clamp(1e-6, 1e15)
}

fn tick(value: &f64) -> String {
    ((value * 1e4).round() / 1e4).to_string()
}

/// Bars of the medians, from zero, with whiskers over the rounds.
pub(super) fn bars(bars: &[Bar], axis: &str, decimals: usize) -> Result<String> {
    let (row_height, font_size) = if bars.len() > 14 { (11, 11) } else { (28, 15) };
    let (rows, limit) = (
        bars.len().max(1) as f64,
        upper_limit(bars.iter().filter_map(|bar| bar.figure), 1.16),
    );
    let label_width = bars
        .iter()
        .map(|bar| bar.label.len() as u32)
        .max()
        .unwrap_or(0)
        .min(30)
        * 6
        + 30;
    draw(row_height * bars.len() as u32 + 64, |area| {
        let mut chart = ChartBuilder::on(area)
            .margin(10)
            .margin_left(label_width)
            .x_label_area_size(44)
            .build_cartesian_2d(0.0..limit, -rows..0.0)?;
        let mut mesh = chart.configure_mesh();
        mesh.disable_y_mesh()
            .x_labels(6)
            .x_label_formatter(&tick)
            .x_desc(axis)
            .label_style((FONT, 15));
        mesh.light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(0.1))
            .draw()?;
        let text =
            |size: i32, side| TextStyle::from((FONT, size)).pos(Pos::new(side, VPos::Center));
        for (row, bar) in bars.iter().enumerate() {
            let middle = -(row as f64) - 0.5;
            let (left, y) = chart.backend_coord(&(0.0, middle));
            area.draw_text(&bar.label, &text(15, HPos::Right), (left - 6, y))?;
            let Some(Figure {
                median, min, max, ..
            }) = bar.figure
            else {
                continue;
            };
            chart.draw_series([Rectangle::new(
                [(0.0, middle - 0.4), (median, middle + 0.4)],
                colour(bar.series).filled(),
            )])?;
            chart.draw_series([PathElement::new([(min, middle), (max, middle)], BLACK)])?;
            area.draw_text(
                &format!("{median:.decimals$}"),
                &text(font_size, HPos::Left),
                (chart.backend_coord(&(max, middle)).0 + 5, y),
            )?;
        }
        Ok(())
    })
}

/// Lines through the medians, over evenly spaced `steps`.
pub(super) fn lines(
    lines: &[Line],
    steps: &[String],
    x_axis: &str,
    y_axis: &str,
) -> Result<String> {
    let limit = upper_limit(
        lines
            .iter()
            .flat_map(|(_, points)| points)
            .map(|(_, figure)| *figure),
        1.05,
    );
    draw(320, |area| {
        let x_range = -0.3..steps.len() as f64 - 0.7;
        let mut chart = ChartBuilder::on(area)
            .margin(10)
            .x_label_area_size(44)
            .y_label_area_size(70)
            .build_cartesian_2d(x_range, 0.0..limit)?;
        let mut mesh = chart.configure_mesh();
        mesh.disable_x_mesh()
            .x_labels(0)
            .y_labels(6)
            .y_label_formatter(&tick)
            .x_desc(x_axis)
            .y_desc(y_axis)
            .label_style((FONT, 15));
        mesh.light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(0.1))
            .draw()?;
        for (position, step) in steps.iter().enumerate() {
            let (x, y) = chart.backend_coord(&(position as f64, 0.0));
            area.draw_text(
                step,
                &TextStyle::from((FONT, 15)).pos(Pos::new(HPos::Center, VPos::Top)),
                (x, y + 8),
            )?;
        }
        for (series, points) in lines {
            let (colour, points) = (
                colour(*series),
                points.iter().map(|(step, figure)| (*step as f64, *figure)),
            );
            chart.draw_series(LineSeries::new(
                points.clone().map(|(x, figure)| (x, figure.median)),
                colour.stroke_width(2),
            ))?;
            chart.draw_series(
                points
                    .clone()
                    .map(|(x, figure)| Circle::new((x, figure.median), 4, colour.filled())),
            )?;
            chart.draw_series(
                points.map(|(x, figure)| {
                    PathElement::new([(x, figure.min), (x, figure.max)], colour)
                }),
            )?;
        }
        Ok(())
    })
}
