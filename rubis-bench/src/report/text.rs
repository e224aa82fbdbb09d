//! Tables for the terminal.

use comfy_table::{CellAlignment, Table, presets};

use super::capacity::capacities;
use super::case::{Case, cases};
use super::conclusion::Focus;
use super::figure::Figure;
use super::metric::HEADLINE;
use super::verdict::{ASPECTS, Finding, PARTIAL, POOLED, cautions, contrasts, remarks};
use crate::results::{Results, Run};

type Row = Vec<String>;

/// The tables and the cautions of each case. The conclusion comes last, where a terminal shows it.
pub(crate) fn comparison(results: &Results) -> String {
    let cases = cases(results);
    let mut text = String::new();
    for case in &cases {
        text += &format!("\n{}\n\n{}", case.title(), headline_table(case));
        text += &verdict_table(case);
        text += &paragraph(&[remarks(case), cautions(case)].concat());
    }
    for capacities in capacities(&cases) {
        text += &format!("\n{}\n", capacities.title);
        text += &paragraph(&capacities.sentences);
    }
    text += &paragraph(&legend(&cases));
    if results.is_partial {
        text += &paragraph(&[PARTIAL.to_owned()]);
    }
    if let Some(conclusion) = Focus::of(&cases).and_then(Focus::conclusion) {
        text += "\nConclusion\n";
        text += &paragraph(&conclusion);
    }
    text
}

/// What the tables' short names and signs mean.
fn legend(cases: &[Case<'_>]) -> Vec<String> {
    if cases.is_empty() {
        return Vec::new();
    }
    let mut sentences = vec![
        "A heading begins with the number of servers, and the size of each one's cache.".to_owned(),
        "Busiest/mean is the requests of the busiest server over those of the average one."
            .to_owned(),
    ];
    let runs = || cases.iter().flat_map(|case| &case.runs);
    if runs().any(|run| run.round > 1) {
        let sentence = "After ± comes half the range of the rounds. \
            A ratio has its 99 % confidence interval in brackets.";
        sentences.push(sentence.to_owned());
    }
    if runs().any(|run| run.policy == POOLED) {
        sentences.push(format!(
            "{POOLED} is one server with all the cache memory, which shows what routing could reach."
        ));
    }
    sentences
}

/// An empty line and then a line for each sentence, or nothing if there is none.
fn paragraph(sentences: &[String]) -> String {
    if sentences.is_empty() {
        return String::new();
    }
    format!("\n{}\n", sentences.join("\n"))
}

fn headline_table(case: &Case<'_>) -> String {
    let metrics = case.measured(HEADLINE);
    let mut heading = vec!["Policy".to_owned()];
    heading.extend(metrics.iter().map(|metric| metric.name.to_owned()));
    if case.has_bottlenecks() {
        heading.push("Bottleneck".to_owned());
    }

    let mut rows = vec![heading];
    for policy in case.policies() {
        let mut row = vec![policy.to_owned()];
        for &metric in &metrics {
            row.push(format_figure(case.figure(policy, metric), metric.decimals));
        }
        row.extend(case.bottleneck(policy));
        rows.push(row);
    }
    align(&rows)
}

fn verdict_table(case: &Case<'_>) -> String {
    let mut heading = vec![String::new()];
    heading.extend(ASPECTS.map(|aspect| aspect.name.to_owned()));

    let mut rows = vec![heading];
    for contrast in contrasts(case) {
        let row = |first: String, cell: fn(Finding) -> String| {
            let cells = contrast
                .findings
                .map(|finding| finding.map(cell).unwrap_or_default());
            [&[first], &cells[..]].concat()
        };
        let title = format!("{}:", contrast.title);
        if case.is_simulated {
            rows.push(row(title, |found| {
                format!("{} {}", found.ratio, found.verdict)
            }));
        } else {
            // With the intervals on the same line, the table would be wider than a terminal.
            rows.push(row(title, |found| found.verdict.to_string()));
            rows.push(row(String::new(), |found| found.ratio.to_string()));
        }
    }
    if rows.len() == 1 {
        return String::new();
    }
    format!("\n{}", align(&rows))
}

/// The centre, and half the spread if there were several rounds.
fn format_figure(figure: Option<Figure>, decimals: usize) -> String {
    let Some(figure) = figure else {
        return "–".to_owned();
    };
    let centre = figure.centre;
    if figure.rounds == 1 {
        return format!("{centre:.decimals$}");
    }
    let half_spread = figure.spread() / 2.0;
    format!("{centre:.decimals$} ±{half_spread:.decimals$}")
}

/// For each run, a row for each transaction type and a line with the totals.
pub(crate) fn by_type(results: &Results) -> String {
    results.all_runs().map(types_of).collect()
}

fn types_of(run: &Run) -> String {
    let heading = ["Type", "Requests", "Share %", "Min ms", "Mean ms", "Max ms"];
    let mut rows = vec![Row::from(heading.map(str::to_owned))];
    for figures in &run.types {
        let share = 100.0 * figures.requests as f64 / run.requests as f64;
        rows.push(vec![
            figures.name.clone(),
            figures.requests.to_string(),
            format!("{share:.2}"),
            format!("{:.2}", figures.min_ms),
            format!("{:.2}", figures.mean_ms),
            format!("{:.2}", figures.max_ms),
        ]);
    }
    format!("{}\n{}\n", align(&rows), totals(run))
}

fn totals(run: &Run) -> String {
    let Run {
        requests,
        seconds,
        throughput,
        errors,
        refusals,
        ..
    } = run;
    let mut line = format!("{requests} requests in {seconds:.1} s: {throughput:.1} a second, ");
    let times = [
        ("mean", run.mean_ms),
        ("p50", run.p50_ms),
        ("p99", run.p99_ms),
    ];
    for (name, time) in times {
        if let Some(time) = time {
            line += &format!("{name} {time:.2} ms, ");
        }
    }
    line + &format!("{errors} errors, {refusals} refusals")
}

/// Lays `rows` out with the first column aligned to the left, and the others to the right.
fn align(rows: &[Row]) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).add_rows(rows);
    for column in table.column_iter_mut() {
        if column.index == 0 {
            column.set_padding((0, 0));
        } else {
            column
                .set_padding((2, 0))
                .set_cell_alignment(CellAlignment::Right);
        }
    }
    format!("{table}\n")
}
