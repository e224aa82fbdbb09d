//! The charts that follow the conclusion, and show what it rests on.

use std::collections::BTreeMap;
use std::iter;

use anyhow::Result;
use maud::{Markup, html};
use plotters::coord::ranged1d::Ranged;
use plotters::coord::types::RangedCoordf64;

use super::bars::{self, Bar};
use super::canvas::{captioned, format_tick};
use super::lines::{self, Line, Point, XAxis, YScale};
use super::palette::{CLASSES, Palette, TIERS};
use crate::report::case::Case;
use crate::report::conclusion::Focus;
use crate::report::figure::Figure;
use crate::report::metric::{CPU_PER_REQUEST, DATABASE_CPU, HIT_RATE, Metric, THROUGHPUT};

/// The smaller classes are shown together, since their colours could not be told apart.
const MAX_CLASSES: usize = 6;
const OTHER_CLASSES: &str = "others";
/// Of a larger cluster, only the first servers are shown.
const MAX_SERVERS: usize = 8;

/// Leaves out each chart whose figures the results do not have.
pub(super) fn render(focus: Focus<'_>, palette: &Palette<'_>) -> Result<Markup> {
    let case = focus.unlimited;
    Ok(html! {
        div.charts {
            (bar_chart(case, case.statements(), "Database statements", palette)?)
            (bar_chart(case, DATABASE_CPU, "The database's CPU time", palette)?)
            (bar_chart(case, THROUGHPUT, "Throughput with no limit", palette)?)
            @if let Some(limited) = focus.limited {
                (bar_chart(limited, THROUGHPUT, "Throughput with a limited database", palette)?)
            }
            (warm_up(case, palette)?)
            (cpu_by_tier(case)?)
            (cache_contents(case)?)
        }
    })
}

/// Returns nothing if `metric` was not measured.
pub(super) fn bar_chart(
    case: &Case<'_>,
    metric: Metric,
    caption: &str,
    palette: &Palette<'_>,
) -> Result<Markup> {
    if !case.has(metric) {
        return Ok(Markup::default());
    }
    let svg = bars::by_policy(&[(String::new(), case)], metric, palette)?;
    Ok(captioned(&case.title(), caption, svg, None))
}

pub(super) fn warm_up(case: &Case<'_>, palette: &Palette<'_>) -> Result<Markup> {
    let mut lines = Vec::new();
    let mut policies = Vec::new();
    let mut most_requests = 0;
    for curve in &case.results.warm_ups {
        let is_of_case =
            curve.cluster_servers == case.servers && curve.cache_size == case.cache_size;
        if !is_of_case || case.figure(&curve.policy, HIT_RATE).is_none() {
            continue;
        }
        policies.push(curve.policy.as_str());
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
    let cluster = format!("{} × {} cache", case.servers, case.cache_size);
    let legend = Some(palette.legend(&policies));
    Ok(captioned(
        &cluster,
        "Hit rate over the warm-up",
        svg,
        legend,
    ))
}

/// At most ten labels from 0 to `end`, at round numbers, in thousands.
fn round_thousands(end: u64) -> Vec<(f64, String)> {
    let places = RangedCoordf64::from(0.0..end as f64).key_points(10);
    let label = |requests: f64| (requests, format_tick(&(requests / 1000.0)));
    places.into_iter().map(label).collect()
}

fn cpu_by_tier(case: &Case<'_>) -> Result<Markup> {
    let mut tiers = CPU_PER_REQUEST.to_vec();
    tiers.retain(|&tier| case.has(tier));
    if tiers.is_empty() {
        return Ok(Markup::default());
    }
    let palette = Palette::new(CPU_PER_REQUEST.map(|tier| tier.name).into(), &TIERS);

    let mut rows = Vec::new();
    for policy in case.policies() {
        let part = |&tier: &Metric| Some((case.centre(policy, tier)?, palette.colour(tier.name)));
        let parts = tiers.iter().filter_map(part);
        rows.push(Bar::stacked(policy, parts.collect()));
    }
    let svg = bars::draw(&rows, "µs for each request", 0)?;
    let legend = Some(palette.legend(&Vec::from_iter(tiers.iter().map(|tier| tier.name))));
    Ok(captioned(
        &case.title(),
        "Where the CPU time goes",
        svg,
        legend,
    ))
}

/// A bar for each server of each policy, as its cache was after the last round.
fn cache_contents(case: &Case<'_>) -> Result<Markup> {
    let names = largest_classes(case);
    if names.is_empty() {
        return Ok(Markup::default());
    }
    let palette = Palette::new(names, &CLASSES);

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
        rows.extend((!run.cached_bytes_per_server.is_empty()).then(|| Bar::heading("")));
    }
    rows.pop();
    let svg = bars::draw(&rows, "MB in each server's cache", 1)?;
    let legend = Some(palette.legend(&palette.names));
    Ok(captioned(
        &case.title(),
        "Which server holds which class",
        svg,
        legend,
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
