//! The original's transition tables, as they are or as a spreadsheet saved them again.
//!
//! There are 29 rows: the 27 states, Back and End. Each has a label, 27 chances and a wait in
//! milliseconds. Columns are the state left, whatever the table's own heading says.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::{Mix, STATES, STEPS};

const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];
/// The original's fullest column adds up to 1.208. Far beyond that, cells have slipped.
const MAX_COLUMN_SUM: f32 = 1.5;

struct Record {
    line: u64,
    cells: Vec<String>,
}

impl Record {
    fn holds_numbers(&self) -> bool {
        self.cells
            .iter()
            .filter(|cell| number(cell).is_some())
            .count()
            > STATES / 2
    }
}

/// Empty cells are passed over, as in the original.
fn records(text: &str, delimiter: u8) -> Vec<Record> {
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());
    let records = reader.records().map_while(Result::ok).map(|record| Record {
        line: record.position().map_or(0, csv::Position::line),
        cells: record
            .iter()
            .map(|cell| cell.trim().trim_matches('"').trim())
            .filter(|cell| !cell.is_empty())
            .map(str::to_owned)
            .collect(),
    });
    records
        .filter(|record| {
            record
                .cells
                .first()
                .is_some_and(|first| !first.starts_with('#'))
        })
        .collect()
}

/// A chance is at most 1, so a comma in it can only be a decimal comma.
fn number(cell: &str) -> Option<f32> {
    let (digits, divisor) = cell
        .strip_suffix('%')
        .map_or((cell, 1.0), |digits| (digits.trim(), 100.0));
    digits
        .replace(',', ".")
        .parse::<f64>()
        .ok()
        .map(|number| (number / divisor) as f32)
}

/// A wait is whole, so exactly three digits after a separator can only be thousands.
fn milliseconds(cell: &str) -> Option<u32> {
    let mut groups: Vec<_> = cell
        .split(['.', ',', ' ', '\'', '\u{a0}', '\u{202f}'])
        .collect();
    if groups.len() > 1
        && groups
            .last()
            .is_some_and(|last| last.len() != 3 && last.bytes().all(|digit| digit == b'0'))
    {
        groups.pop();
    }
    groups[1..]
        .iter()
        .all(|group| group.len() == 3)
        .then(|| groups.concat().parse().ok())?
}

pub(super) fn parse(text: &str) -> Result<Mix> {
    let readings = DELIMITERS.map(|delimiter| records(text, delimiter));
    let rows_found = |records: &&Vec<Record>| {
        records
            .iter()
            .filter(|record| record.holds_numbers())
            .count()
    };
    // `max_by_key` takes the last of equals, and a tab is the likeliest.
    let records = readings
        .iter()
        .rev()
        .max_by_key(rows_found)
        .filter(|records| rows_found(records) > 0);
    let records =
        records.context("it has no rows of numbers separated by tabs, semicolons or commas")?;

    let (mut mix, mut rows) = (Mix::EMPTY, 0);
    for Record { line, cells } in records
        .iter()
        .skip_while(|record| !record.holds_numbers())
        .take(STEPS)
    {
        ensure!(
            cells.len() >= STATES + 2,
            "line {line} has {} cells; expected a label, {STATES} chances and a wait",
            cells.len()
        );
        // The original's own tables go on with a row of notes, which would hide a missing row.
        let (label, is_back) = (&cells[0], cells[0].to_lowercase().starts_with("back"));
        ensure!(
            !is_back || rows == STATES,
            "line {line}: {label:?} is row {}, not 28; a row is missing or extra",
            rows + 1
        );
        for (from, cell) in cells[1..=STATES].iter().enumerate() {
            let chance = number(cell).filter(|chance| (0.0..=1.0).contains(chance));
            mix.chances[from][rows] = chance.with_context(|| {
                format!(
                    "line {line}, cell {}: {cell:?} is not a chance from 0 to 1",
                    from + 2
                )
            })?;
        }
        let wait = &cells[STATES + 1];
        let wait = milliseconds(wait).with_context(|| {
            format!("line {line}: the wait {wait:?} is not a whole number of milliseconds")
        })?;
        mix.waits
            .get_mut(rows)
            .into_iter()
            .for_each(|slot| *slot = Duration::from_millis(wait.into()));
        rows += 1;
    }
    ensure!(
        rows == STEPS,
        "it has {rows} rows of chances; expected {STEPS}"
    );
    if let Some(column) = mix
        .chances
        .iter()
        .position(|column| column.iter().sum::<f32>() > MAX_COLUMN_SUM)
    {
        bail!(
            "the chances in column {} add up to more than {MAX_COLUMN_SUM}; columns are the state left",
            column + 2
        );
    }
    Ok(mix)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The bidding mix, laid out as the original's tables are.
    fn saved(
        delimiter: &str,
        chance: impl Fn(f32) -> String,
        wait: impl Fn(u64) -> String,
    ) -> String {
        let mix = Mix::load("bidding").unwrap();
        let rows = (0..STEPS).map(|row| {
            let label = if row == STATES {
                "Back probability".to_owned()
            } else {
                format!("row {row}")
            };
            let chances = mix.chances.iter().map(|column| chance(column[row]));
            let wait = wait(mix.waits.get(row).map_or(0, Duration::as_secs));
            [label]
                .into_iter()
                .chain(chances)
                .chain([wait])
                .collect::<Vec<_>>()
                .join(delimiter)
        });
        let notes = vec!["1"; STEPS].join(delimiter);
        format!(
            "Title{delimiter}Name\n\n\"To\nFrom\"{delimiter}Home\n{}\n{notes}\nMore notes\n",
            rows.collect::<Vec<_>>().join("\n")
        )
    }

    fn plain() -> String {
        saved(
            "\t",
            |chance| chance.to_string(),
            |seconds| (seconds * 1000).to_string(),
        )
    }

    #[test]
    fn spreadsheet_exports_read_as_the_plain_table_does() {
        let comma = |chance: f32| chance.to_string().replace('.', ",");
        for text in [
            plain(),
            plain()
                .replace('\t', ",")
                .replace("row 3,", "\n,,,\nrow 3,"),
            format!(
                "sep=;\nMy own title\n{}",
                saved(";", comma, |seconds| format!("{seconds}.000"))
            ),
            saved(
                ",",
                |chance| format!("\"{}\"", comma(chance)),
                |seconds| format!("\"{seconds},000.00\""),
            ),
            saved(
                "\t",
                |chance| format!(" {:.2} %", chance * 100.0),
                |seconds| format!("{seconds}000.0"),
            ),
        ] {
            assert_eq!(parse(&text).unwrap(), Mix::load("bidding").unwrap());
        }
    }

    #[test]
    fn damage_is_named_by_line() {
        let without_row = plain()
            .lines()
            .filter(|line| !line.starts_with("row 5\t"))
            .collect::<Vec<_>>()
            .join("\n");
        for (text, expected) in [
            (
                plain().replacen("row 1\t0.07", "row 1\tx", 1),
                "line 6, cell 2: \"x\" is not a chance",
            ),
            (
                plain().replacen("row 1\t0.07", "row 1", 1),
                "line 6 has 28 cells",
            ),
            (
                plain().replacen("\t10000\n", "\t1.5\n", 1),
                "line 6: the wait \"1.5\"",
            ),
            (without_row, "line 31: \"Back probability\" is row 27"),
            (
                plain().lines().take(10).collect::<Vec<_>>().join("\n"),
                "it has 6 rows",
            ),
            ("hello".to_owned(), "no rows of numbers"),
        ] {
            let error = parse(&text).unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
