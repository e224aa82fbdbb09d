//! A report for the terminal.

use comfy_table::{CellAlignment, Table, presets};

use super::capacity::capacities;
use super::case::{Case, cases};
use super::conclusion::conclusion;
use super::lineup::{Lineup, UNPAIRED};
use super::prose::Paragraph;
use super::sheet::{self, Cell, Sheet};
use super::verdict::{PARTIAL, cautions, legend, remarks};
use crate::results::{Results, Run};

/// A longer heading is broken after its first word.
const MAX_HEADING_CHARS: usize = 14;
/// A longer list is given a line for each item.
const MAX_LIST_CHARS: usize = 40;

/// The tables and the cautions of each case. The conclusion comes last, where a terminal shows it.
pub(crate) fn comparison(results: &Results) -> String {
    let cases = cases(results);
    let mut text = String::new();
    for case in &cases {
        text += &format!("\n{}\n", case.title());
        text.extend(
            sheet::main_figures(&[(String::new(), case)])
                .iter()
                .map(table),
        );
        text += &table(&sheet::verdicts(case));
        text += &lines(&[remarks(case), cautions(case)].concat());
    }
    text += &paragraphs(&capacities(&cases));
    text += &explanations(&cases);
    text + &partial(results) + &paragraphs(&conclusion(&cases))
}

/// For each run, a row for each transaction type and a line with the totals.
pub(crate) fn by_type(results: &Results) -> String {
    let of_run = |run| table(&sheet::types_of(run)) + &lines(&[totals(run)]);
    String::from_iter(results.all_runs().map(of_run)) + &partial(results)
}

/// `paths` are those that the entries were read from.
pub(super) fn side_by_side(lineup: &Lineup<'_>, paths: &[String]) -> String {
    let entries = lineup.entries.iter().zip(paths);
    let sources = entries.map(|(entry, path)| format!("{} ({path})", entry.label));
    let mut text = lines(&Vec::from_iter(sources)) + &table(&lineup.differences());
    text += &paragraphs(&lineup.conclusions());
    for (title, parts) in lineup.tables() {
        text += &format!("\n{title}\n");
        text.extend(sheet::main_figures(&parts).iter().map(table));
    }
    text + &explanations(&lineup.cases) + &lines(&[UNPAIRED.to_owned()])
}

fn explanations(cases: &[Case<'_>]) -> String {
    let mut sentences = legend(cases);
    if cases
        .iter()
        .flat_map(|case| &case.runs)
        .any(|run| run.round > 1)
    {
        let sentence = "After ± comes half the range of the rounds. \
            A ratio has its 99 % confidence interval in brackets.";
        sentences.push(sentence.to_owned());
    }
    lines(&sentences)
}

fn partial(results: &Results) -> String {
    lines(results.is_partial.then(|| PARTIAL.to_owned()).as_slice())
}

fn paragraphs(all: &[Paragraph]) -> String {
    let paragraph = |each: &Paragraph| format!("\n{}\n{}", each.heading, lines(&each.sentences));
    all.iter().map(paragraph).collect()
}

/// An empty line and then a line for each sentence, or nothing if there is none.
fn lines(sentences: &[String]) -> String {
    if sentences.is_empty() {
        return String::new();
    }
    format!("\n{}\n", sentences.join("\n"))
}

fn totals(run: &Run) -> String {
    let mut line = format!(
        "{} requests in {:.1} s: {:.1} a second, ",
        run.requests, run.seconds, run.throughput
    );
    for (name, time) in [
        ("mean", run.mean_ms),
        ("p50", run.p50_ms),
        ("p99", run.p99_ms),
    ] {
        if let Some(time) = time {
            line += &format!("{name} {time:.2} ms, ");
        }
    }
    line + &format!("{} errors, {} refusals", run.errors, run.refusals)
}

/// An empty line and then the table, or nothing if it has no rows.
fn table(sheet: &Sheet) -> String {
    if sheet.rows.is_empty() {
        return String::new();
    }
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    table.add_row(sheet.headings.iter().map(|heading| {
        let breaks = usize::from(heading.chars().count() > MAX_HEADING_CHARS);
        heading.replacen(' ', "\n", breaks)
    }));
    for (label, cells) in &sheet.rows {
        // A heading would widen the first column, so it is put into its empty row afterwards.
        let label = if cells.is_empty() { "" } else { label };
        table.add_row([label.to_owned()].into_iter().chain(cells.iter().map(cell)));
    }
    for column in table.column_iter_mut() {
        if column.index == 0 {
            column.set_padding((0, 0));
        } else {
            column
                .set_padding((2, 0))
                .set_cell_alignment(CellAlignment::Right);
        }
    }

    let mut headings = sheet.rows.iter().filter(|(_, cells)| cells.is_empty());
    let mut text = "\n".to_owned();
    for line in table.lines() {
        let line = line.trim_end();
        if line.is_empty()
            && let Some((heading, _)) = headings.next()
        {
            text += &format!("\n{heading}\n");
        } else {
            text += &format!("{line}\n");
        }
    }
    text
}

fn cell(cell: &Cell) -> String {
    match *cell {
        Cell::Text(ref text) if text.chars().count() > MAX_LIST_CHARS => text.replace(", ", ",\n"),
        Cell::Text(ref text) => text.clone(),
        Cell::Figure(figure, decimals) if figure.rounds == 1 => {
            format!("{:.decimals$}", figure.centre)
        }
        Cell::Figure(figure, decimals) => {
            let half_range = (figure.max - figure.min) / 2.0;
            format!("{:.decimals$} ±{half_range:.decimals$}", figure.centre)
        }
        Cell::Finding(found) if found.ratio.is_exact() => {
            format!("{} {}", found.ratio, found.verdict)
        }
        // With the intervals on the same line, the table would be wider than a terminal.
        Cell::Finding(found) => format!("{}\n{}", found.verdict, found.ratio),
        Cell::Unmeasured => "–".to_owned(),
    }
}
