//! The charts of the status page, drawn as SVG.

use std::fmt::Write;

use maud::{Markup, html};

use super::history::{History, POINTS, Point, STEP};
use crate::cluster::status::Status;

/// Only so many servers get charts. Each takes some kilobytes of a page that reloads all the time.
const SERVERS_SHOWN: usize = 100;

/// The height of a chart in its own units. Its width is `POINTS`.
const HEIGHT: f32 = 40.0;

/// A column of charts.
struct Measure {
    heading: &'static str,
    unit: &'static str,
    class: &'static str,
    of: fn(&Point) -> Option<f32>,
    /// The scale goes at least this far, so that a trickle does not look like a flood.
    least_top: f32,
}

const MEASURES: [Measure; 5] = [
    Measure {
        heading: "Requests",
        unit: "/s",
        class: "requests",
        of: |point| Some(point.requests_per_second),
        least_top: 1.0,
    },
    Measure {
        heading: "Errors",
        unit: "/s",
        class: "errors",
        of: |point| Some(point.errors_per_second),
        least_top: 1.0,
    },
    Measure {
        heading: "Response time",
        unit: " ms",
        class: "response-time",
        of: |point| point.mean_response_ms,
        least_top: 1.0,
    },
    Measure {
        heading: "Hit rate",
        unit: " %",
        class: "hit-rate",
        of: |point| point.hit_percent,
        least_top: 100.0,
    },
    Measure {
        heading: "Statements per request",
        unit: "",
        class: "statements",
        of: |point| point.statements_per_request,
        least_top: 0.1,
    },
];

/// A row of charts for each server. Those of one column share a scale, so they can be compared.
pub(super) fn render(status: &Status, history: &History) -> Markup {
    let members = &status.members;
    let shown = &members[..members.len().min(SERVERS_SHOWN)];
    let rows: Vec<_> = shown
        .iter()
        .map(|member| history.points_of(&status.pool, &member.name))
        .collect();
    let tops = MEASURES.each_ref().map(|measure| {
        let values = rows.iter().flatten().filter_map(measure.of);
        values.fold(measure.least_top, f32::max)
    });
    let minutes = STEP.as_secs() * POINTS as u64 / 60;

    html! {
        section.charts {
            h2 { "The last " (minutes) " minutes" }
            table {
                thead {
                    tr {
                        th { "Name" }
                        @for (measure, top) in MEASURES.iter().zip(tops) {
                            th { (measure.heading) ", 0 to " (measure.format(top)) }
                        }
                    }
                }
                tbody {
                    @for (member, points) in shown.iter().zip(&rows) {
                        tr {
                            td { (member.name) }
                            @for (measure, top) in MEASURES.iter().zip(tops) {
                                td { (measure.chart(&member.name, points, top)) }
                            }
                        }
                    }
                }
            }
            @if members.len() > shown.len() {
                p.quiet { "Only the first " (SERVERS_SHOWN) " servers are drawn." }
            }
        }
    }
}

impl Measure {
    fn format(&self, value: f32) -> String {
        let decimals = match value {
            ..1.0 if self.unit.is_empty() => 3,
            ..100.0 => 1,
            _ => 0,
        };
        format!("{value:.decimals$}{}", self.unit)
    }

    /// The chart of one server, and its latest value.
    fn chart(&self, server: &str, points: &[Point], top: f32) -> Markup {
        let latest = points.last().and_then(self.of);
        html! {
            svg.(self.class) role="img" viewBox=(format!("0 0 {POINTS} {HEIGHT}"))
                preserveAspectRatio="none" {
                title { (self.heading) " of " (server) }
                path d=(self.path(points, top)) {}
            }
            span.number {
                @if let Some(latest) = latest { (self.format(latest)) } @else { "–" }
            }
        }
    }

    /// The line through `points`, with the latest at the right edge. It has a gap wherever nothing
    /// was measured.
    fn path(&self, points: &[Point], top: f32) -> String {
        let mut path = String::new();
        let mut is_drawing = false;
        for (x, point) in (POINTS + 1 - points.len()..).zip(points) {
            let Some(value) = (self.of)(point) else {
                is_drawing = false;
                continue;
            };
            let y = HEIGHT * (1.0 - value / top);
            if !is_drawing {
                // A point by itself would not be seen, so each line begins a step earlier.
                _ = write!(path, "M{} {y:.0}", x - 1);
            }
            _ = write!(path, "L{x} {y:.0}");
            is_drawing = true;
        }
        path
    }
}
