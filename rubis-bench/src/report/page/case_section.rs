//! The part of the page that shows one case: its verdict, its tables and its bar charts.

use anyhow::Result;
use maud::{Markup, html};

use super::bars::{self, Bar};
use super::by_type;
use super::canvas::captioned;
use super::palette::Palette;
use super::table;
use crate::report::case::Case;
use crate::report::figure::Figure;
use crate::report::metric::{
    BYTES_TO_DATABASE, CACHE, CPU, DATABASE_TRAFFIC, HEADLINE, HIT_RATE, MEAN, Metric, RESPONSES,
    STATEMENTS, THROUGHPUT,
};
use crate::report::ratio::Verdict;
use crate::report::verdict::{ASPECTS, Finding, cautions, contrasts, remarks};

/// The bar charts, each with its caption.
const CHARTS: [(Metric, &str); 5] = [
    (THROUGHPUT, "Throughput (thesis figure 4-3)"),
    (MEAN, "Response time (thesis figure 4-4)"),
    (STATEMENTS, "Database statements"),
    (
        BYTES_TO_DATABASE,
        "Traffic to the database (thesis figure 4-5)",
    ),
    (HIT_RATE, "Hit rate"),
];

/// The columns of the tables below the charts, each with its title.
const DETAIL_TABLES: [(&[Metric], &str); 4] = [
    (RESPONSES, "Responses"),
    (CACHE, "Cache"),
    (
        DATABASE_TRAFFIC,
        "Traffic between the app servers and the database (thesis table 5)",
    ),
    (CPU, "CPU per tier, in cores"),
];

/// All but the verdict and the main table is folded away, unless it `shows_details`.
pub(super) fn render(
    case: &Case<'_>,
    palette: &Palette<'_>,
    shows_details: bool,
) -> Result<Markup> {
    Ok(html! {
        h2 { (case.title()) }
        @for caution in cautions(case) {
            p.caution { (caution) }
        }
        (figures_table(case, palette, None, HEADLINE))
        @if case.has_bottlenecks() {
            (bottlenecks(case))
        }
        (verdict_table(case))
        @for sentence in remarks(case) {
            p { (sentence) }
        }

        details open[shows_details] {
            summary { "Charts and details" }
            div.charts {
                @for (metric, caption) in CHARTS {
                    @if case.has(metric) {
                        (captioned(caption, bar_chart(case, palette, metric)?))
                    }
                }
            }
            @for (metrics, title) in DETAIL_TABLES {
                (figures_table(case, palette, Some(title), metrics))
            }
            (by_type::render(case, palette)?)
        }
    })
}

/// A bar for each policy, as SVG.
pub(super) fn bar_chart(case: &Case<'_>, palette: &Palette<'_>, metric: Metric) -> Result<String> {
    let bar =
        |policy: &str| Bar::plain(policy, palette.colour(policy), case.figure(policy, metric));
    let bars: Vec<_> = case.policies().into_iter().map(bar).collect();
    bars::draw(&bars, metric.name, metric.decimals)
}

fn bottlenecks(case: &Case<'_>) -> Markup {
    html! {
        h3 { "The bottleneck" }
        dl {
            @for policy in case.policies() {
                dt { (policy) }
                dd { (case.bottleneck(policy).unwrap_or_default()) }
            }
        }
    }
}

/// A row for each pair of policies. Returns nothing if there is no pair.
fn verdict_table(case: &Case<'_>) -> Markup {
    let contrasts = contrasts(case);
    if contrasts.is_empty() {
        return Markup::default();
    }
    let cell_of = |finding: Option<Finding>| finding.map(finding_cell).unwrap_or_default();
    let rows = contrasts
        .iter()
        .map(|contrast| (&contrast.title, contrast.findings.map(cell_of).into()));
    html! {
        div.verdicts { (table::render("Verdict", ASPECTS.map(|aspect| aspect.name), rows)) }
    }
}

fn finding_cell(Finding { ratio, verdict }: Finding) -> Markup {
    let class = match verdict {
        Verdict::Better => "better",
        Verdict::Worse => "worse",
        Verdict::Same { .. } | Verdict::Undecided => "quiet",
    };
    html! {
        span class=(class) { (verdict.to_string()) }
        small { (ratio.to_string()) }
    }
}

/// A row for each policy. Returns nothing if none of `metrics` was measured.
fn figures_table(
    case: &Case<'_>,
    palette: &Palette<'_>,
    title: Option<&str>,
    metrics: &[Metric],
) -> Markup {
    let metrics = case.measured(metrics);
    if metrics.is_empty() {
        return Markup::default();
    }

    let rows = case.policies().into_iter().map(|policy| {
        let cell_of = |&metric: &Metric| cell(case.figure(policy, metric), metric.decimals);
        (palette.label(policy), metrics.iter().map(cell_of).collect())
    });
    html! {
        @if let Some(title) = title {
            h3 { (title) }
        }
        (table::render("Policy", metrics.iter().map(|metric| metric.name), rows))
    }
}

/// The centre, with the range beneath it if there were several rounds.
fn cell(figure: Option<Figure>, decimals: usize) -> Markup {
    let Some(figure) = figure else {
        return Markup::default();
    };
    html! {
        (format!("{:.decimals$}", figure.centre))
        @if figure.rounds > 1 {
            small { (format!("{:.decimals$} – {:.decimals$}", figure.min, figure.max)) }
        }
    }
}
