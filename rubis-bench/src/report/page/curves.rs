//! Line charts across the cases of a sweep.
//!
//! Cases differ in three things: clients, cache size and servers. Each of them has a section, in
//! which it is the x axis. A chart there joins the cases that belong to one *sweep*: those that
//! are alike in the other things, and so differ along that axis.

use anyhow::Result;
use maud::{Markup, html};

use super::chart::{self, Line, Point};
use super::palette::Palette;
use crate::flags::distinct;
use crate::report::case::Case;
use crate::report::metric::{HIT_RATE, MEAN, Metric, STATEMENTS, THROUGHPUT};

/// One of the three things that differ between cases.
struct Axis {
    name: &'static str,
    is_clients: bool,
    /// A case's label on this axis.
    step: fn(&Case<'_>) -> String,
    /// Names the sweep that a case belongs to, by what stays the same along this axis.
    sweep: fn(&Case<'_>) -> String,
    /// The charts of each sweep, each with its caption.
    charts: &'static [(Metric, &'static str)],
}

const CLUSTER_CHARTS: &[(Metric, &str)] = &[
    (STATEMENTS, "Database statements"),
    (THROUGHPUT, "Throughput"),
    (HIT_RATE, "Hit rate"),
    (MEAN, "Response time"),
];

const AXES: [Axis; 3] = [
    Axis {
        name: "Clients",
        is_clients: true,
        step: |case| case.clients.to_string(),
        sweep: |case| format!("{} × {} cache", case.servers, case.cache_size),
        charts: &[
            (MEAN, "Response time (thesis figure 4-6)"),
            (THROUGHPUT, "Throughput (thesis figure 4-7)"),
        ],
    },
    Axis {
        name: "Cache per server",
        is_clients: false,
        step: |case| case.cache_size.to_owned(),
        sweep: |case| format!("{} servers", case.servers),
        charts: CLUSTER_CHARTS,
    },
    Axis {
        name: "Servers",
        is_clients: false,
        step: |case| case.servers.to_string(),
        sweep: |case| format!("{} cache each", case.cache_size),
        charts: CLUSTER_CHARTS,
    },
];

/// A section for each axis along which `cases` differ.
pub(super) fn render(cases: &[Case<'_>], palette: &Palette<'_>) -> Result<Markup> {
    Ok(html! {
        @for axis in &AXES {
            (section(axis, cases, palette)?)
        }
    })
}

fn section(axis: &Axis, cases: &[Case<'_>], palette: &Palette<'_>) -> Result<Markup> {
    let shown = shown_cases(axis, cases);
    let sweep_names = distinct(shown.iter().map(|case| (axis.sweep)(case)));

    let mut charts = Vec::new();
    for sweep_name in sweep_names {
        let mut sweep = shown.clone();
        sweep.retain(|case| (axis.sweep)(case) == sweep_name);
        // A single point makes no curve.
        if sweep.len() < 2 {
            continue;
        }
        for &(metric, caption) in axis.charts {
            let svg = line_chart(axis, &sweep, metric, palette)?;
            charts.push(chart::captioned(&format!("{caption}: {sweep_name}"), svg));
        }
    }
    if charts.is_empty() {
        return Ok(Markup::default());
    }

    Ok(html! {
        h2 { "By " (axis.name.to_lowercase()) }
        (palette.legend())
        div.charts {
            @for chart in charts {
                (chart)
            }
        }
    })
}

/// The cases that the charts along `axis` are drawn from.
///
/// If a cluster ran with several numbers of clients, the charts by cache size and by servers show
/// only the highest number. If each cluster ran with just one number, they show all cases, even
/// though that number may differ: the simulator gives a larger cluster more clients.
fn shown_cases<'a>(axis: &Axis, cases: &'a [Case<'a>]) -> Vec<&'a Case<'a>> {
    let clusters = distinct(cases.iter().map(|case| (case.servers, case.cache_size)));
    let has_one_case_per_cluster = clusters.len() == cases.len();
    if axis.is_clients || has_one_case_per_cluster {
        return cases.iter().collect();
    }

    let most_clients = cases.iter().map(|case| case.clients).max();
    cases
        .iter()
        .filter(|case| Some(case.clients) == most_clients)
        .collect()
}

/// A line for each policy, through the cases of `sweep`, as SVG.
fn line_chart(
    axis: &Axis,
    sweep: &[&Case<'_>],
    metric: Metric,
    palette: &Palette<'_>,
) -> Result<String> {
    let mut lines = Vec::new();
    for policy in &palette.policies {
        let mut points = Vec::new();
        for (step, case) in sweep.iter().enumerate() {
            if let Some(figure) = case.figure(policy, metric) {
                points.push(Point { step, figure });
            }
        }
        let colour = palette.colour(policy);
        lines.push(Line { colour, points });
    }

    let steps: Vec<_> = sweep.iter().map(|case| (axis.step)(case)).collect();
    chart::lines(&lines, &steps, axis.name, metric.name)
}
