//! What all charts share. They are SVG text, and sizes are in pixels.

use anyhow::Result;
use maud::{Markup, PreEscaped, html};
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const WIDTH: u32 = 540;
pub(super) const MARGIN: u32 = 10;
/// The room for the numbers and the title of the x axis.
pub(super) const X_AXIS_HEIGHT: u32 = 44;
pub(super) const TICKS: usize = 6;
pub(super) const GRID_OPACITY: f64 = 0.1;
pub(super) const FONT: &str = "sans-serif";
pub(super) const FONT_SIZE: i32 = 17;

// Stored results may hold any number, and an axis cannot be drawn over just any range.
const MIN_AXIS_END: f64 = 1e-6;
const MAX_AXIS_END: f64 = 1e15;

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Chart<'a, 'b> =
    ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// Puts a chart on the page. `point` says which cluster and load it is about.
pub(super) fn captioned(point: &str, caption: &str, svg: String, legend: Option<Markup>) -> Markup {
    html! {
        figure {
            figcaption { small { (point) } (caption) }
            (PreEscaped(svg))
            (legend.unwrap_or_default())
        }
    }
}

/// Has `paint` draw on a white area, and returns the result.
pub(super) fn draw_svg(height: u32, paint: impl FnOnce(&Area<'_>) -> Result<()>) -> Result<String> {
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
pub(super) fn axis_end(values: impl Iterator<Item = f64>, headroom: f64) -> f64 {
    values
        .map(|value| value * headroom)
        .filter(|&end| end > 0.0)
        .reduce(f64::max)
        .unwrap_or(1.0)
        .clamp(MIN_AXIS_END, MAX_AXIS_END)
}

/// Rounds to four decimals, or a tick could read 0.30000000000000004.
pub(super) fn format_tick(value: &f64) -> String {
    ((value * 1e4).round() / 1e4).to_string()
}

pub(super) fn text_style(size: i32, horizontal: HPos, vertical: VPos) -> TextStyle<'static> {
    TextStyle::from((FONT, size)).pos(Pos::new(horizontal, vertical))
}
