//! The original's transition tables, as they are or as a spreadsheet saved them again.
//!
//! After a heading there are 29 rows, one for each step: the 27 states, Back and End. Each row has
//! a label, 27 chances and a wait in milliseconds. A column holds the chances of the steps that
//! follow one state, whatever the table's own heading says. Rows are known by their order, and
//! whatever follows the last is ignored.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use calb_support::text::table::{self, Row};

use super::matrix::{BACK, Mix, STATES, STEPS};

/// What spreadsheets put between groups of digits or before a fraction, in one locale or another.
const DIGIT_SEPARATORS: [char; 6] = ['.', ',', ' ', '\'', '\u{a0}', '\u{202f}'];
/// A label, a chance for each state, and a wait.
const CELLS_IN_ROW: usize = STATES + 2;
/// The original's fullest column adds up to 1.208. A sum far beyond that means that the cells are
/// not where they belong.
const MAX_COLUMN_SUM: f32 = 1.5;

pub(super) fn parse(text: &str) -> Result<Mix> {
    let rows = table::rows(text, holds_numbers)
        .context("it has no rows of numbers separated by tabs, semicolons or commas")?;
    let step_rows: Vec<_> = rows.filter(|row| !row.is_comment()).take(STEPS).collect();

    let mut mix = Mix::EMPTY;
    for (step, row) in step_rows.iter().enumerate() {
        read_step(row, step, &mut mix)?;
    }

    let found = step_rows.len();
    ensure!(
        found == STEPS,
        "it has {found} rows of chances; expected {STEPS}"
    );
    check_column_sums(&mix)?;
    Ok(mix)
}

/// The original passes over empty cells too.
fn filled_cells(row: &Row) -> impl Iterator<Item = &str> {
    let cells = row.cells.iter().map(|cell| cell.trim_matches('"').trim());
    cells.filter(|cell| !cell.is_empty())
}

/// Tells a row of chances from the heading. Over half of the numbers are enough, so that a damaged
/// row is reported instead of being taken for more heading.
fn holds_numbers(row: &Row) -> bool {
    filled_cells(row).filter_map(parse_number).count() > STATES / 2
}

/// Copies the chances and the wait of the step with the number `step` from its row into `mix`.
fn read_step(row: &Row, step: usize, mix: &mut Mix) -> Result<()> {
    let line = row.line;
    let cells: Vec<_> = filled_cells(row).collect();
    ensure!(
        cells.len() >= CELLS_IN_ROW,
        "line {line} has {} cells; expected a label, {STATES} chances and a wait",
        cells.len()
    );
    let label = cells[0];
    let chances = &cells[1..=STATES];
    let wait = cells[STATES + 1];

    // The original's own tables go on with a row of notes, which would make up for a missing row.
    // So counting the rows is not enough, and we check that Back is in its place.
    let is_back = label.to_lowercase().starts_with("back");
    ensure!(
        !is_back || step == BACK,
        "line {line}: {label:?} is row {}, not 28; a row is missing or extra",
        step + 1
    );

    for (from, cell) in chances.iter().enumerate() {
        let column = column_of(from);
        mix.chances[from][step] = parse_chance(cell).with_context(|| {
            format!("line {line}, cell {column}: {cell:?} is not a chance from 0 to 1")
        })?;
    }

    let milliseconds = parse_milliseconds(wait).with_context(|| {
        format!("line {line}: the wait {wait:?} is not a whole number of milliseconds")
    })?;
    // Back and End have no wait.
    if step < STATES {
        mix.waits[step] = Duration::from_millis(milliseconds.into());
    }
    Ok(())
}

fn check_column_sums(mix: &Mix) -> Result<()> {
    for (from, chances) in mix.chances.iter().enumerate() {
        let sum: f32 = chances.iter().sum();
        ensure!(
            sum <= MAX_COLUMN_SUM,
            "the chances in column {} add up to more than {MAX_COLUMN_SUM}; \
             columns are the state left",
            column_of(from)
        );
    }
    Ok(())
}

/// A state's column as a spreadsheet's user counts: from 1, and with the labels.
fn column_of(state: usize) -> usize {
    state + 2
}

fn parse_chance(cell: &str) -> Option<f32> {
    parse_number(cell).filter(|chance| (0.0..=1.0).contains(chance))
}

/// Reads `0.25`, `0,25` or `25 %`. A chance is at most 1, so a comma in it cannot mark thousands.
fn parse_number(cell: &str) -> Option<f32> {
    let parse_decimal = |digits: &str| digits.replace(',', ".").parse::<f64>().ok();
    let number = match cell.strip_suffix('%') {
        Some(percent) => parse_decimal(percent.trim())? / 100.0,
        None => parse_decimal(cell)?,
    };
    Some(number as f32)
}

/// Reads `7000`, `7.000` or `7,000.00`.
///
/// A wait is a whole number, so exactly three digits after a separator can only be thousands. Any
/// other number of digits is a fraction, which must come last and be zero.
fn parse_milliseconds(cell: &str) -> Option<u32> {
    let is_thousands = |group: &str| group.len() == 3;

    let mut groups: Vec<_> = cell.split(DIGIT_SEPARATORS).collect();
    if let [_, .., last] = groups[..]
        && !is_thousands(last)
        && last.bytes().all(|digit| digit == b'0')
    {
        groups.pop();
    }
    if !groups[1..].iter().all(|group| is_thousands(group)) {
        return None;
    }
    groups.concat().parse().ok()
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::mix::readable;

    fn bidding() -> Mix {
        readable::parse(Path::new("bidding"), readable::BIDDING).unwrap()
    }

    /// The bidding mix, laid out as the original's tables are: a heading, the rows, and notes.
    fn bidding_table(
        delimiter: &str,
        write_chance: impl Fn(f32) -> String,
        write_wait: impl Fn(u64) -> String,
    ) -> String {
        let mix = bidding();
        let mut table = format!("Title{delimiter}Name\n\n\"To\nFrom\"{delimiter}Home\n");
        for step in 0..STEPS {
            let label = match step {
                BACK => "Back probability".to_owned(),
                _ => format!("row {step}"),
            };
            let chances = mix.chances.map(|column| write_chance(column[step]));
            let seconds = mix.waits.get(step).map_or(0, Duration::as_secs);

            let cells = [label, chances.join(delimiter), write_wait(seconds)];
            table += &cells.join(delimiter);
            table.push('\n');
        }
        let notes = ["1"; STEPS].join(delimiter);
        format!("{table}{notes}\nMore notes\n")
    }

    fn plain_table() -> String {
        bidding_table(
            "\t",
            |chance| chance.to_string(),
            |seconds| (seconds * 1000).to_string(),
        )
    }

    #[test]
    fn spreadsheet_exports_read_as_the_plain_table_does() {
        let decimal_comma = |chance: f32| chance.to_string().replace('.', ",");
        let commas_and_blank_rows = plain_table()
            .replace('\t', ",")
            .replace("row 3,", "\n,,,\nrow 3,");
        let semicolons = bidding_table(";", decimal_comma, |seconds| format!("{seconds}.000"));
        let quoted_cells = bidding_table(
            ",",
            |chance| format!("\"{}\"", decimal_comma(chance)),
            |seconds| format!("\"{seconds},000.00\""),
        );
        let percentages = bidding_table(
            "\t",
            |chance| format!(" {:.2} %", chance * 100.0),
            |seconds| format!("{seconds}000.0"),
        );

        for text in [
            plain_table(),
            commas_and_blank_rows,
            format!("sep=;\nMy own title\n{semicolons}"),
            quoted_cells,
            percentages,
        ] {
            assert_eq!(parse(&text).unwrap(), bidding());
        }
    }

    #[test]
    fn damage_is_named_by_line() {
        let table = plain_table();
        let bad_chance = table.replacen("row 1\t0.07", "row 1\tx", 1);
        let missing_cell = table.replacen("row 1\t0.07", "row 1", 1);
        let bad_wait = table.replacen("\t10000\n", "\t1.5\n", 1);
        let missing_row = table
            .lines()
            .filter(|line| !line.starts_with("row 5\t"))
            .collect::<Vec<_>>()
            .join("\n");
        let cut_short = table.lines().take(10).collect::<Vec<_>>().join("\n");

        for (text, expected) in [
            (bad_chance, "line 6, cell 2: \"x\" is not a chance"),
            (missing_cell, "line 6 has 28 cells"),
            (bad_wait, "line 6: the wait \"1.5\""),
            (missing_row, "line 31: \"Back probability\" is row 27"),
            (cut_short, "it has 6 rows"),
            ("hello".to_owned(), "no rows of numbers"),
        ] {
            let error = parse(&text).unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
