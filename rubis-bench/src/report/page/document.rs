//! Each kind of page as a whole: a comparison, one site, and several results side by side.

use anyhow::Result;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::bars::{self, Bar};
use super::canvas::captioned;
use super::palette::{POLICIES, Palette};
use super::{case_section, curves, evidence, table};
use crate::report::capacity::capacities;
use crate::report::case::{Case, cases, policies_of};
use crate::report::conclusion::{Focus, conclusion};
use crate::report::facts::{NONE, facts};
use crate::report::lineup::{Lineup, UNPAIRED};
use crate::report::metric::{
    ALL_STATEMENTS, DATABASE_CPU, MEAN, RESPONSES, STATEMENTS, THROUGHPUT,
};
use crate::report::prose::Paragraph;
use crate::report::sheet;
use crate::report::verdict::{PARTIAL, cautions, legend};
use crate::results::Results;

const STYLE_SHEET: &str = include_str!("page.css");

pub(crate) fn render(results: &Results) -> Result<String> {
    let cases = cases(results);
    let palette = Palette::new(policies_of(results.all_runs()), &POLICIES);
    let title = match results.site() {
        Some(site) => format!("RUBiS visitors at {site}"),
        None if results.is_simulated() => "Load balancing policies, simulated".to_owned(),
        None => "Load balancing policies under RUBiS".to_owned(),
    };
    let body = html! {
        @if results.is_partial { p.caution { (PARTIAL) } }
        @if results.site().is_some() {
            @for case in &cases { (site(case, &palette)?) }
        } @else {
            (comparison(results, &cases, &palette)?)
        }
        h2 { "Settings" }
        dl {
            @for (name, value) in facts(results) {
                @if value != NONE { dt.quiet { (name) } dd { (value) } }
            }
        }
    };
    Ok(document(&title, body))
}

/// The first case's statements per request, as SVG for use on its own. None if it has none.
pub(crate) fn statements_chart(results: &Results) -> Result<Option<String>> {
    let palette = Palette::new(policies_of(results.all_runs()), &POLICIES);
    let cases = cases(results);
    let case = cases.first().filter(|case| case.has(case.statements()));
    case.map(|case| bars::by_policy(&[(String::new(), case)], case.statements(), &palette))
        .transpose()
}

pub(crate) fn side_by_side(lineup: &Lineup<'_>) -> Result<String> {
    let runs = lineup
        .entries
        .iter()
        .flat_map(|entry| entry.results.all_runs());
    let palette = Palette::new(policies_of(runs), &POLICIES);
    // One chart must not mix the two counts.
    let all_count_all = lineup.cases.iter().all(|case| case.has(ALL_STATEMENTS));
    let charts = [
        (THROUGHPUT, "Throughput"),
        (MEAN, "Response time"),
        if all_count_all {
            (ALL_STATEMENTS, "Database statements")
        } else {
            (STATEMENTS, "Database statements for pages")
        },
        (DATABASE_CPU, "The database's CPU time"),
    ];
    let body = html! {
        p { (UNPAIRED) }
        div.lists { (table::render("", &lineup.differences(), &palette)) }
        @for (title, parts) in lineup.tables() {
            h2 { (title) }
            @for sheet in sheet::main_figures(&parts) { div.dense { (table::render("", &sheet, &palette)) } }
            div.charts {
                @for (metric, caption) in charts {
                    @if parts.iter().any(|(_, case)| case.has(metric)) {
                        (captioned(&title, caption, bars::by_policy(&parts, metric, &palette)?, None))
                    }
                }
            }
        }
        (explanations(&lineup.cases))
        h2 { "Each by itself" }
        (paragraphs(&lineup.conclusions()))
        h2 { "Commands" }
        dl {
            @for entry in &lineup.entries {
                dt { (entry.label) }
                dd { (entry.facts.get("command line").map_or("not recorded", String::as_str)) }
            }
        }
    };
    Ok(document("Results side by side", body))
}

fn document(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                style { (PreEscaped(STYLE_SHEET)) }
            }
            body {
                h1 { (title) }
                (body)
                p.quiet { "Made by calb. RUBiS is by E. Cecchet and J. Marguerite, Rice University." }
            }
        }
    };
    page.into_string()
}

fn comparison(results: &Results, cases: &[Case<'_>], palette: &Palette<'_>) -> Result<Markup> {
    let has_one_point = cases.iter().all(|case| case.point() == cases[0].point());
    Ok(html! {
        (paragraphs(&conclusion(cases)))
        @if let Some(focus) = Focus::of(cases) { (evidence::render(focus, palette)?) }
        (explanations(cases))
        (paragraphs(&capacities(cases)))
        (curves::render(cases, results.settings["data_bytes"].as_u64(), palette)?)
        @for (position, case) in cases.iter().enumerate() {
            (case_section::render(case, palette, has_one_point && position == 0)?)
        }
        @if has_one_point && !results.is_simulated() {
            h2 { "Curves" }
            p {
                "One number of clients was run. For the thesis's figures 4-6 and 4-7, give several: "
                code { "--clients 8,32,128" }
                ". For response time against offered load, give several rates: "
                code { "--rate 1000,2000,4000,8000" } "."
            }
        }
    })
}

/// What the visitors of `calb emulate` saw.
fn site(case: &Case<'_>, palette: &Palette<'_>) -> Result<Markup> {
    let mut body = html! {
        h2 { (case.title()) }
        @for caution in cautions(case) { p.caution { (caution) } }
        (table::render("", &sheet::figures(&[(String::new(), case)], RESPONSES), palette))
    };
    for run in case.runs.iter().filter(|run| !run.types.is_empty()) {
        let colour = palette.colour(&run.policy);
        let bars = run
            .types
            .iter()
            .map(|each| Bar::stacked(&each.name, vec![(each.mean_ms, colour)]));
        let svg = bars::draw(&Vec::from_iter(bars), MEAN.name, MEAN.decimals)?;
        body = html! {
            (body)
            @for (cause, count) in &run.error_causes { p.caution { (count) " × " (cause) } }
            (table::render("Response time by transaction type", &sheet::types_of(run), palette))
            (captioned(&case.title(), "Response time by type", svg, None))
        };
    }
    Ok(body)
}

fn paragraphs(all: &[Paragraph]) -> Markup {
    html! {
        @for paragraph in all {
            div.conclusion {
                h3 { (paragraph.heading) }
                @for sentence in &paragraph.sentences { p { (sentence) } }
            }
        }
    }
}

fn explanations(cases: &[Case<'_>]) -> Markup {
    html! {
        p.quiet {
            @if cases.iter().any(|case| case.results.is_simulated()) {
                "Simulated figures are predictions, from a trace and the costs in the settings. "
                "A statement stands for any read of the storage. "
            }
            @if cases.iter().any(|case| !case.results.is_simulated()) {
                "Figures are medians over the rounds. A range runs from the lowest round to the highest. "
                @if cases.iter().all(|case| case.results.averages_misses) {
                    "The statements, the hit rate and the stale pages are means. "
                }
                "A verdict rests on the ratio of two policies' figures within each round, "
                "and gives that ratio with its 99 % confidence interval. "
            }
            (legend(cases).join(" "))
        }
    }
}
