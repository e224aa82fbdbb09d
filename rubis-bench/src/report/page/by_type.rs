//! A case's response times for each transaction type, as a table and a chart.

use anyhow::Result;
use maud::{Markup, html};

use super::bars::{self, Bar};
use super::canvas::captioned;
use super::palette::Palette;
use super::table;
use crate::flags::distinct;
use crate::report::case::Case;
use crate::report::figure::Figure;
use crate::report::metric::MEAN;
use crate::results::TypeFigures;

/// Returns nothing if the runs have no figures by type.
pub(super) fn render(case: &Case<'_>, palette: &Palette<'_>) -> Result<Markup> {
    let types = type_names(case);
    if types.is_empty() {
        return Ok(Markup::default());
    }

    let svg = bars::draw(
        &grouped_bars(case, &types, palette),
        MEAN.name,
        MEAN.decimals,
    )?;
    Ok(html! {
        h3 { "Response time by transaction type (thesis tables 2 to 4)" }
        p.quiet { "The mean in ms, with the fastest and the slowest single request beneath." }
        (times_table(case, &types, palette))
        (captioned("Response time by type (thesis figure 4-2)", svg))
        (palette.legend())
    })
}

/// The types that were requested under any policy.
fn type_names<'a>(case: &Case<'a>) -> Vec<&'a str> {
    let names = case
        .policies()
        .into_iter()
        .flat_map(|policy| case.runs_of(policy))
        .flat_map(|run| &run.types)
        .map(|figures| figures.name.as_str());
    distinct(names)
}

/// One of the response times of a type, over the rounds of `policy`.
fn over_rounds(
    case: &Case<'_>,
    policy: &str,
    type_name: &str,
    time: fn(&TypeFigures) -> f64,
) -> Option<Figure> {
    let times = case
        .runs_of(policy)
        .flat_map(|run| &run.types)
        .filter(|figures| figures.name == type_name)
        .map(time);
    Figure::of(times)
}

/// A row for each type, and a column for each policy.
fn times_table(case: &Case<'_>, types: &[&str], palette: &Palette<'_>) -> Markup {
    let policies = case.policies();
    let rows = types.iter().map(|type_name| {
        let cell_of = |policy| cell(case, policy, type_name).unwrap_or_default();
        (type_name, policies.iter().copied().map(cell_of).collect())
    });
    let labels = policies.iter().map(|policy| palette.label(policy));
    table::render("Type", labels, rows)
}

/// Returns None if the type was never requested under `policy`.
fn cell(case: &Case<'_>, policy: &str, type_name: &str) -> Option<Markup> {
    let mean = over_rounds(case, policy, type_name, |figures| figures.mean_ms)?.centre;
    let fastest = over_rounds(case, policy, type_name, |figures| figures.min_ms)?.min;
    let slowest = over_rounds(case, policy, type_name, |figures| figures.max_ms)?.max;
    Some(html! {
        (format!("{mean:.2}"))
        small { (format!("{fastest:.2} – {slowest:.1}")) }
    })
}

/// A group of bars for each type, with a bar for each policy. The middle one has the type's name.
fn grouped_bars(case: &Case<'_>, types: &[&str], palette: &Palette<'_>) -> Vec<Bar> {
    let policies = case.policies();
    let middle = policies.len() / 2;

    let mut bars = Vec::new();
    for &type_name in types {
        for (position, policy) in policies.iter().enumerate() {
            let label = if position == middle { type_name } else { "" };
            let mean = over_rounds(case, policy, type_name, |figures| figures.mean_ms);
            bars.push(Bar::plain(label, palette.colour(policy), mean));
        }
        bars.push(Bar::gap());
    }
    bars
}
