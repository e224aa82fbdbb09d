//! The results as flat tables for a spreadsheet.

use anyhow::Result;
use serde::Serialize;
use serde_json::{Value, json};

use crate::results::{Results, Run};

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
const NESTED_FIELDS: [&str; 3] = ["types", "groups", "cached_bytes_per_server"];

/// These say which run a row of a breakdown is about.
const RUN_COLUMNS: [&str; 7] = [
    "policy",
    "cluster_servers",
    "cache_size",
    "clients",
    "rate",
    "database_cpu",
    "round",
];

/// A spreadsheet would run a text that starts with one of these as a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

/// A row for each run.
pub(super) fn runs(runs: &[Run]) -> Result<Vec<u8>> {
    render(&columns()?, runs.iter().map(|run| json!(run)))
}

/// A row for each run of each of the results, which starts with their label.
pub(super) fn labelled_runs<'a>(
    all: impl Iterator<Item = (&'a str, &'a Results)>,
) -> Result<Vec<u8>> {
    let rows = all.flat_map(|(label, results)| {
        results
            .all_runs()
            .map(move |run| joined(json!(run), json!({ "results": label })))
    });
    render(&[vec!["results".to_owned()], columns()?].concat(), rows)
}

/// A row for each transaction type of each run.
pub(super) fn types(results: &Results) -> Result<Option<Vec<u8>>> {
    let own = ["name", "requests", "min_ms", "mean_ms", "max_ms"];
    let wholes = results.all_runs().map(|run| (run, &run.types[..]));
    breakdown(&RUN_COLUMNS, &own, wholes)
}

/// A row for each group of each run.
pub(super) fn groups(results: &Results) -> Result<Option<Vec<u8>>> {
    let wholes = results.all_runs().map(|run| (run, &run.groups[..]));
    breakdown(&RUN_COLUMNS, &["types", "servers"], wholes)
}

/// A row for each sample of each warm-up.
pub(super) fn warm_ups(results: &Results) -> Result<Option<Vec<u8>>> {
    let wholes = results
        .warm_ups
        .iter()
        .map(|curve| (curve, &curve.samples[..]));
    breakdown(&RUN_COLUMNS[..3], &["requests", "hit_rate"], wholes)
}

/// A row for each part, with the `shared` fields of its whole and then its `own`. None without rows.
fn breakdown<'a>(
    shared: &[&str],
    own: &[&str],
    wholes: impl Iterator<Item = (impl Serialize, &'a [impl Serialize + 'a])>,
) -> Result<Option<Vec<u8>>> {
    let mut rows = Vec::new();
    for (whole, parts) in wholes {
        let whole = json!(whole);
        let key = Value::from_iter(shared.iter().map(|&name| (name, whole[name].clone())));
        rows.extend(parts.iter().map(|part| joined(key.clone(), json!(part))));
    }
    let columns = [shared, own].concat();
    (!rows.is_empty())
        .then(|| render(&columns, rows.into_iter()))
        .transpose()
}

/// The fields of both objects.
fn joined(mut fields: Value, more: Value) -> Value {
    if let (Value::Object(fields), Value::Object(more)) = (&mut fields, more) {
        fields.extend(more);
    }
    fields
}

fn render(columns: &[impl AsRef<str>], rows: impl Iterator<Item = Value>) -> Result<Vec<u8>> {
    let names = || columns.iter().map(AsRef::as_ref);
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(names())?;
    for row in rows {
        writer.write_record(names().map(|name: &str| cell(&row[name])))?;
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
        Value::String(text) if text.trim_start_matches(' ').starts_with(FORMULA_STARTS) => {
            format!("'{text}")
        }
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(" "),
        other => other.to_string(),
    }
}
