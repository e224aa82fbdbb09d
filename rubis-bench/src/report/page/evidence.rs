//! The charts that follow the conclusion, and show what it rests on.

use std::collections::BTreeMap;
use std::iter;

use anyhow::Result;
use maud::{Markup, html};
use plotters::coord::ranged1d::Ranged;
use plotters::coord::types::RangedCoordf64;

use super::bars::{self, Bar};
use super::canvas::{captioned, format_tick, with_legend};
use super::case_section::bar_chart;
use super::lines::{self, Line, Point, XAxis, YScale};
use super::palette::Palette;
use crate::report::case::{Case, format_cores};
use crate::report::conclusion::Focus;
use crate::report::figure::Figure;
use crate::report::metric::{CPU_PER_REQUEST, STATEMENTS, THROUGHPUT};
use crate::results::WarmUpCurve;

/// The smaller classes are shown together, since their colours could not be told apart.
const MAX_CLASSES: usize = 6;
const OTHER_CLASSES: &str = "others";
/// Of a larger cluster, only the first servers are shown.
const MAX_SERVERS: usize = 8;

/// Leaves out each chart whose figures the results do not have.
pub(super) fn render(
    focus: Focus<'_>,
    warm_ups: &[WarmUpCurve],
    palette: &Palette<'_>,
) -> Result<Markup> {
    let case = focus.unlimited;
    Ok(html! {
        div.charts {
            (warm_up(case, warm_ups, palette)?)
            @if case.has(STATEMENTS) {
                (captioned("Database statements", bar_chart(case, palette, STATEMENTS)?))
            }
            @if let Some(limited) = focus.limited {
                @let cores = format_cores(limited.database_cpu.unwrap_or_default());
                @let caption = format!("Throughput with the database limited to {cores}");
                (captioned(&caption, bar_chart(limited, palette, THROUGHPUT)?))
            }
            (captioned("Throughput with no limit", bar_chart(case, palette, THROUGHPUT)?))
            (cpu_by_tier(case)?)
            (cache_contents(case)?)
        }
    })
}

fn warm_up(case: &Case<'_>, curves: &[WarmUpCurve], palette: &Palette<'_>) -> Result<Markup> {
    let mut lines = Vec::new();
    let mut most_requests = 0;
    for curve in curves {
        if curve.cluster_servers != case.servers || curve.cache_size != case.cache_size {
            continue;
        }
        let mut points = Vec::new();
        for sample in &curve.samples {
            most_requests = most_requests.max(sample.requests);
            if let Some(figure) = Figure::of(iter::once(100.0 * sample.hit_rate)) {
                let x = sample.requests as f64;
                points.push(Point { x, figure });
            }
        }
        let colour = palette.colour(&curve.policy);
        lines.push(Line { colour, points });
    }
    if most_requests == 0 {
        return Ok(Markup::default());
    }

    let x_axis = XAxis {
        title: "Thousands of requests",
        labels: round_thousands(most_requests),
    };
    let svg = lines::draw(&lines, &x_axis, "Hit rate %", YScale::Percent)?;
    Ok(with_legend(
        "Hit rate over the warm-up",
        svg,
        palette.legend(),
    ))
}

/// At most ten labels from 0 to `end`, at round numbers, in thousands.
fn round_thousands(end: u64) -> Vec<(f64, String)> {
    let places = RangedCoordf64::from(0.0..end as f64).key_points(10);
    let label = |requests: f64| (requests, format_tick(&(requests / 1000.0)));
    places.into_iter().map(label).collect()
}

fn cpu_by_tier(case: &Case<'_>) -> Result<Markup> {
    let tiers = case.measured(CPU_PER_REQUEST);
    if tiers.is_empty() {
        return Ok(Markup::default());
    }
    let names = tiers.iter().map(|tier| tier.name).collect();
    let palette = Palette { names };

    let mut rows = Vec::new();
    for policy in case.policies() {
        let parts = tiers.iter().filter_map(|&tier| {
            let microseconds = case.figure(policy, tier)?.centre;
            Some((microseconds, palette.colour(tier.name)))
        });
        rows.push(Bar::stacked(policy, parts.collect()));
    }
    let svg = bars::draw(&rows, "µs for each request", 0)?;
    Ok(with_legend(
        "Where the CPU time goes",
        svg,
        palette.legend(),
    ))
}

/// A bar for each server of each policy, as its cache was after the last round.
fn cache_contents(case: &Case<'_>) -> Result<Markup> {
    let names = largest_classes(case);
    if names.is_empty() {
        return Ok(Markup::default());
    }
    let palette = Palette { names };

    let mut rows = Vec::new();
    for policy in case.policies() {
        let Some(run) = case.runs_of(policy).last() else {
            continue;
        };
        let servers = run.cached_bytes_per_server.iter().take(MAX_SERVERS);
        for (position, cached) in servers.enumerate() {
            let label = if position == 0 { policy } else { "" };
            let part = |&name: &&str| (megabytes_of(name, cached, &palette), palette.colour(name));
            rows.push(Bar::stacked(
                label,
                palette.names.iter().map(part).collect(),
            ));
        }
        rows.push(Bar::gap());
    }
    rows.pop();
    let svg = bars::draw(&rows, "MB in each server's cache", 1)?;
    Ok(with_legend(
        "Which server holds which class",
        svg,
        palette.legend(),
    ))
}

/// The classes that take the most room in all caches together, and then a name for the rest.
fn largest_classes<'a>(case: &Case<'a>) -> Vec<&'a str> {
    let mut totals = BTreeMap::<&str, f64>::new();
    for cached in case
        .runs
        .iter()
        .flat_map(|run| &run.cached_bytes_per_server)
    {
        for (class, &bytes) in cached {
            *totals.entry(class).or_default() += bytes as f64;
        }
    }
    let mut names: Vec<_> = totals.keys().copied().collect();
    names.sort_by(|left, right| totals[right].total_cmp(&totals[left]));
    if names.len() > MAX_CLASSES {
        names.truncate(MAX_CLASSES);
        names.push(OTHER_CLASSES);
    }
    names
}

/// How much of `cached` is shown under `name`.
fn megabytes_of(name: &str, cached: &BTreeMap<String, u64>, palette: &Palette<'_>) -> f64 {
    let mut megabytes = 0.0;
    for (class, &bytes) in cached {
        let has_own_colour = palette.names.contains(&class.as_str());
        let shown_as = if has_own_colour { class } else { OTHER_CLASSES };
        if shown_as == name {
            megabytes += bytes as f64 / 1e6;
        }
    }
    megabytes
}
