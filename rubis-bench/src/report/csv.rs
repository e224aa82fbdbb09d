//! `results.csv`, which has a row for each run.

use anyhow::Result;
use serde_json::Value;

use crate::results::Run;

/// These columns come first. The other fields of a run follow in the order of their names.
const LEADING_COLUMNS: [&str; 14] = [
    "policy",
    "servers",
    "round",
    "clients",
    "requests",
    "errors",
    "throughput",
    "mean_ms",
    "p50_ms",
    "p99_ms",
    "hit_rate",
    "evictions",
    "db_statements",
    "db_rows",
];

/// These are lists of objects, which does not show in an empty one.
const NESTED_FIELDS: [&str; 2] = ["types", "cached_bytes_per_server"];

/// A spreadsheet would run a text that starts with one of these as a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

pub(super) fn render(runs: &[Run]) -> Result<Vec<u8>> {
    let columns = columns()?;
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(&columns)?;
    for run in runs {
        let fields = serde_json::to_value(run)?;
        writer.write_record(columns.iter().map(|column| cell(&fields[column])))?;
    }
    Ok(writer.into_inner()?)
}

/// The columns are taken from a run's JSON, so a field that is added to [`Run`] appears by itself.
fn columns() -> Result<Vec<String>> {
    let Value::Object(fields) = serde_json::to_value(Run::default())? else {
        unreachable!("a struct becomes a JSON object");
    };
    let mut columns = Vec::from(LEADING_COLUMNS.map(str::to_owned));
    for (name, value) in fields {
        let fits_in_a_cell = !value.is_object() && !NESTED_FIELDS.contains(&name.as_str());
        if fits_in_a_cell && !columns.contains(&name) {
            columns.push(name);
        }
    }
    Ok(columns)
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) if text.starts_with(FORMULA_STARTS) => format!("'{text}"),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(" "),
        other => other.to_string(),
    }
}
