//! `results.csv`.

use anyhow::Result;
use serde_json::Value;

use crate::results::Run;

/// These come first in `results.csv`. The other single figures follow by name.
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

pub(super) fn render(runs: &[Run]) -> Result<Vec<u8>> {
    let template = serde_json::to_value(Run::default())?;
    let is_flat = |(name, value): &(&String, &Value)| {
        !value.is_object() && *name != "types" && !LEADING_COLUMNS.contains(&name.as_str())
    };
    let others = template
        .as_object()
        .into_iter()
        .flatten()
        .filter(is_flat)
        .map(|(name, _)| name.as_str());
    let columns: Vec<_> = LEADING_COLUMNS.into_iter().chain(others).collect();
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(&columns)?;
    for run in runs {
        let run = serde_json::to_value(run)?;
        writer.write_record(columns.iter().map(|column| cell(&run[column])))?;
    }
    Ok(writer.into_inner()?)
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        // A spreadsheet would run it as a formula.
        Value::String(text) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => {
            format!("'{text}")
        }
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(" "),
        other => other.to_string(),
    }
}
