//! Tables for the terminal.

use super::metric::{HEADLINE, Metric};
use super::summary::{Figure, cases};
use crate::results::{Results, Run};

/// The first column to the left, the rest to the right.
fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| Some(row.get(column)?.chars().count()))
            .max()
            .unwrap_or(0)
    };
    let cell = |(column, text): (usize, &String)| match column {
        0 => format!("{text:<0$}", width(0)),
        _ => format!("  {text:>0$}", width(column)),
    };
    rows.iter()
        .map(|row| row.iter().enumerate().map(cell).collect::<String>() + "\n")
        .collect()
}

fn cell(figure: Option<Figure>, metric: Metric) -> String {
    match figure {
        None => "–".to_owned(),
        Some(figure) if figure.rounds == 1 => format!("{:.*}", metric.decimals, figure.median),
        Some(figure) => format!(
            "{1:.0$} ±{2:.0$}",
            metric.decimals,
            figure.median,
            figure.spread() / 2.0
        ),
    }
}

pub(crate) fn comparison(results: &Results) -> String {
    let mut text = String::new();
    for case in cases(&results.runs) {
        let metrics = case.measured(HEADLINE);
        let heading = ["Policy"]
            .into_iter()
            .chain(metrics.iter().map(|metric| metric.name))
            .map(str::to_owned)
            .collect();
        let row = |policy: &str| {
            [policy.to_owned()]
                .into_iter()
                .chain(
                    metrics
                        .iter()
                        .map(|metric| cell(case.figure(policy, *metric), *metric)),
                )
                .collect()
        };
        let rows: Vec<_> = [heading]
            .into_iter()
            .chain(case.policies().into_iter().map(row))
            .collect();
        text += &format!("\n{}\n\n{}\n", case.title(), table(&rows));
        text.extend(
            case.verdict()
                .into_iter()
                .chain(case.cautions())
                .map(|line| line + "\n"),
        );
    }
    text
}

pub(crate) fn by_type(run: &Run) -> String {
    let mut rows = vec![
        ["Type", "Requests", "Share %", "Min ms", "Mean ms", "Max ms"]
            .map(str::to_owned)
            .into(),
    ];
    for figures in &run.types {
        let numbers = [
            100.0 * figures.requests as f64 / run.requests as f64,
            figures.min_ms,
            figures.mean_ms,
            figures.max_ms,
        ];
        rows.push(
            [figures.name.clone(), figures.requests.to_string()]
                .into_iter()
                .chain(numbers.map(|number| format!("{number:.2}")))
                .collect(),
        );
    }
    let Run {
        requests,
        seconds,
        throughput,
        mean_ms,
        p50_ms,
        p99_ms,
        errors,
        refusals,
        ..
    } = run;
    format!(
        "{}\n{requests} requests in {seconds:.1} s: {throughput:.1} a second, mean {mean_ms:.2} ms, p50 {p50_ms:.2} ms, \
        p99 {p99_ms:.2} ms, {errors} errors, {refusals} refusals\n",
        table(&rows)
    )
}
