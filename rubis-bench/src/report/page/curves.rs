//! Line charts across the cases of a sweep.
//!
//! Cases may differ in the offered rate, the clients, the cache size and the servers. Each of these
//! has a section, in which it is the x axis. A chart there joins the cases that belong to one
//! *sweep*: those that are alike in the other things, and have the same limit on the database.

use anyhow::Result;
use calb_cache::__internals::budget_bytes;
use calb_cache::Budget;
use maud::{Markup, html};

use super::canvas::captioned;
use super::lines::{self, Line, Point, XAxis, YScale};
use super::palette::Palette;
use crate::flags::distinct;
use crate::report::case::{Case, clients_follow_cluster};
use crate::report::metric::{HIT_RATE, MEAN, Metric, P99, THROUGHPUT};

/// What a chart shows, given one of its cases, with its caption and its scale.
type Chart = (fn(&Case<'_>) -> Metric, &'static str, YScale);

/// One of the things that differ between cases.
struct Axis {
    name: &'static str,
    /// What follows a value of it in a caption.
    unit: &'static str,
    /// A case's label on this axis. None if it has no place there.
    step: fn(&Case<'_>) -> Option<String>,
    /// A case's place on this axis, given the size of the data. None if the results do not tell.
    place: fn(&Case<'_>, Option<u64>) -> Option<f64>,
    /// The charts of each sweep.
    charts: &'static [Chart],
}

const CLIENTS: &str = "Clients";

const CLUSTER_CHARTS: &[Chart] = &[
    (
        |case| case.statements(),
        "Database statements",
        YScale::FromZero,
    ),
    (|_| THROUGHPUT, "Throughput", YScale::FromZero),
    (|_| HIT_RATE, "Hit rate", YScale::FromZero),
    (|_| MEAN, "Response time", YScale::FromZero),
];

const AXES: [Axis; 4] = [
    Axis {
        name: "Servers",
        unit: "servers",
        step: |case| Some(case.servers.to_string()),
        place: |case, _| Some(case.servers.into()),
        charts: CLUSTER_CHARTS,
    },
    Axis {
        name: "Cache per server",
        unit: "cache each",
        step: |case| Some(case.cache_size.to_owned()),
        place: cache_bytes,
        charts: CLUSTER_CHARTS,
    },
    Axis {
        name: CLIENTS,
        unit: "clients",
        step: |case| Some(case.clients.to_string()),
        place: |case, _| Some(case.clients.into()),
        charts: &[
            (
                |_| MEAN,
                "Response time (thesis figure 4-6)",
                YScale::FromZero,
            ),
            (
                |_| THROUGHPUT,
                "Throughput (thesis figure 4-7)",
                YScale::FromZero,
            ),
        ],
    },
    Axis {
        name: "Offered requests/s",
        unit: "requests/s offered",
        step: |case| Some(case.rate?.to_string()),
        place: |case, _| case.rate.map(f64::from),
        charts: &[
            (|_| MEAN, "Response time", YScale::Logarithmic),
            (
                |_| P99,
                "The slowest 1 % of the responses",
                YScale::Logarithmic,
            ),
            (|_| THROUGHPUT, "Requests served", YScale::FromZero),
        ],
    },
];

fn cache_bytes(case: &Case<'_>, data_bytes: Option<u64>) -> Option<f64> {
    let bytes = match case.cache_size.parse().ok()? {
        Budget::Bytes(bytes) => bytes,
        share => budget_bytes(share, data_bytes?),
    };
    Some(bytes as f64)
}

/// A section for each axis along which `cases` differ.
pub(super) fn render(
    cases: &[Case<'_>],
    data_bytes: Option<u64>,
    palette: &Palette<'_>,
) -> Result<Markup> {
    // Shares stand in the same proportions whatever the size of the data is.
    const ANY_SIZE: u64 = 1 << 30;
    let are_all_shares = cases.iter().all(|case| case.cache_size.ends_with('%'));
    let data_bytes = data_bytes.or(are_all_shares.then_some(ANY_SIZE));
    Ok(html! {
        @for axis in &AXES {
            (section(axis, cases, data_bytes, palette)?)
        }
    })
}

fn section(
    axis: &Axis,
    cases: &[Case<'_>],
    data_bytes: Option<u64>,
    palette: &Palette<'_>,
) -> Result<Markup> {
    let others = || AXES.iter().filter(|other| other.name != axis.name);
    let ignores_clients = clients_follow_cluster(cases);
    let sweep_of = |case: &Case<'_>| {
        let fixed = others().filter(|other| !(ignores_clients && other.name == CLIENTS));
        (
            Vec::from_iter(fixed.map(|other| (other.step)(case))),
            case.limit_clause(),
        )
    };

    let mut charts = Vec::new();
    for key in distinct(cases.iter().map(sweep_of)) {
        let members = cases.iter().filter(|case| sweep_of(case) == key);
        let placed = members.filter_map(|case| Some(((axis.place)(case, data_bytes)?, case)));
        let mut sweep: Vec<_> = placed.collect();
        sweep.sort_by(|(left, _), (right, _)| left.total_cmp(right));
        // A single point makes no curve.
        let [(_, first), .., (_, last)] = sweep[..] else {
            continue;
        };

        let range = |other: &Axis| {
            let ends = distinct([(other.step)(first)?, (other.step)(last)?].into_iter());
            Some(format!("{} {}", ends.join(" to "), other.unit))
        };
        let point = Vec::from_iter(others().filter_map(range)).join(", ") + &first.limit_clause();
        for &(metric, caption, scale) in axis.charts {
            let svg = line_chart(axis, &sweep, metric(first), scale, palette)?;
            let legend = Some(palette.legend(&palette.names));
            charts.push(captioned(&point, caption, svg, legend));
        }
    }
    Ok(html! {
        @if !charts.is_empty() {
            h2 { "By " (axis.name.to_lowercase()) }
            div.charts { @for chart in charts { (chart) } }
        }
    })
}

/// A line for each policy, through the cases of `sweep` at their places, as SVG.
fn line_chart(
    axis: &Axis,
    sweep: &[(f64, &Case<'_>)],
    metric: Metric,
    scale: YScale,
    palette: &Palette<'_>,
) -> Result<String> {
    let mut lines = Vec::new();
    for policy in &palette.names {
        let mut points = Vec::new();
        for &(x, case) in sweep {
            if let Some(figure) = case.figure(policy, metric) {
                points.push(Point { x, figure });
            }
        }
        let colour = palette.colour(policy);
        lines.push(Line { colour, points });
    }

    let label = |&(place, case): &(f64, &Case<'_>)| (place, (axis.step)(case).unwrap_or_default());
    let x_axis = XAxis {
        title: axis.name,
        labels: sweep.iter().map(label).collect(),
    };
    lines::draw(&lines, &x_axis, metric.name, scale)
}
