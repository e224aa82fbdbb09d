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
use crate::report::case::Case;
use crate::report::metric::{HIT_RATE, MEAN, Metric, P99, STATEMENTS, THROUGHPUT};

/// One of the things that differ between cases.
struct Axis {
    name: &'static str,
    /// Whether it is the load that changes, and not the cluster.
    is_load: bool,
    /// A case's label on this axis.
    step: fn(&Case<'_>) -> String,
    /// A case's place on this axis, given the size of the data. None if the results do not tell.
    place: fn(&Case<'_>, Option<u64>) -> Option<f64>,
    /// Names the sweep that a case belongs to, by what stays the same along this axis.
    sweep: fn(&Case<'_>) -> String,
    /// The charts of each sweep, each with its caption.
    charts: &'static [(Metric, &'static str, YScale)],
}

const CLUSTER_CHARTS: &[(Metric, &str, YScale)] = &[
    (STATEMENTS, "Database statements", YScale::FromZero),
    (THROUGHPUT, "Throughput", YScale::FromZero),
    (HIT_RATE, "Hit rate", YScale::FromZero),
    (MEAN, "Response time", YScale::FromZero),
];

const AXES: [Axis; 4] = [
    Axis {
        name: "Offered requests/s",
        is_load: true,
        step: |case| case.rate.unwrap_or_default().to_string(),
        place: |case, _| case.rate.map(f64::from),
        sweep: |case| case.cluster_and_clients(),
        charts: &[
            (MEAN, "Response time", YScale::Logarithmic),
            (P99, "The slowest 1 % of the responses", YScale::Logarithmic),
            (THROUGHPUT, "Requests served", YScale::FromZero),
        ],
    },
    Axis {
        name: "Clients",
        is_load: true,
        step: |case| case.clients.to_string(),
        place: |case, _| Some(case.clients.into()),
        sweep: |case| {
            format!(
                "{} × {} cache{}",
                case.servers,
                case.cache_size,
                case.rate_clause()
            )
        },
        charts: &[
            (MEAN, "Response time (thesis figure 4-6)", YScale::FromZero),
            (
                THROUGHPUT,
                "Throughput (thesis figure 4-7)",
                YScale::FromZero,
            ),
        ],
    },
    Axis {
        name: "Cache per server",
        is_load: false,
        step: |case| case.cache_size.to_owned(),
        place: cache_bytes,
        sweep: |case| format!("{} servers{}", case.servers, case.rate_clause()),
        charts: CLUSTER_CHARTS,
    },
    Axis {
        name: "Servers",
        is_load: false,
        step: |case| case.servers.to_string(),
        place: |case, _| Some(case.servers.into()),
        sweep: |case| format!("{} cache each{}", case.cache_size, case.rate_clause()),
        charts: CLUSTER_CHARTS,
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
    let shown = shown_cases(axis, cases);
    let sweep_of = |case: &Case<'_>| (axis.sweep)(case) + &case.limit_clause();
    let sweep_names = distinct(shown.iter().map(|case| sweep_of(case)));

    let mut charts = Vec::new();
    for sweep_name in sweep_names {
        let mut sweep = Vec::new();
        for &case in &shown {
            if sweep_of(case) == sweep_name
                && let Some(place) = (axis.place)(case, data_bytes)
            {
                sweep.push((place, case));
            }
        }
        sweep.sort_by(|(left, _), (right, _)| left.total_cmp(right));
        // A single point makes no curve.
        if sweep.len() < 2 {
            continue;
        }
        for &(metric, caption, scale) in axis.charts {
            let svg = line_chart(axis, &sweep, metric, scale, palette)?;
            charts.push(captioned(&format!("{caption}: {sweep_name}"), svg));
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
    let clusters_with_clients = distinct(cases.iter().map(Case::cluster_and_clients));
    let has_one_number_per_cluster = clusters.len() == clusters_with_clients.len();
    if axis.is_load || has_one_number_per_cluster {
        return cases.iter().collect();
    }

    let most_clients = cases.iter().map(|case| case.clients).max();
    cases
        .iter()
        .filter(|case| Some(case.clients) == most_clients)
        .collect()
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

    let label = |&(place, case): &(f64, &Case<'_>)| (place, (axis.step)(case));
    let x_axis = XAxis {
        title: axis.name,
        labels: sweep.iter().map(label).collect(),
    };
    lines::draw(&lines, &x_axis, metric.name, scale)
}
