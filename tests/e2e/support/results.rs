//! Reading `results.json`.

use std::path::Path;

use serde_json::Value;

pub(crate) fn runs(directory: &Path) -> Vec<Value> {
    let results: Value =
        serde_json::from_slice(&std::fs::read(directory.join("results.json")).unwrap()).unwrap();
    assert_eq!(results["version"], 1);
    results["runs"].as_array().unwrap().clone()
}

pub(crate) fn number(run: &Value, field: &str) -> f64 {
    run[field]
        .as_f64()
        .unwrap_or_else(|| panic!("no {field} in {run}"))
}

/// Runs `line` with an `--out` of its own, and returns its runs.
pub(crate) fn runs_of(line: &str) -> Vec<Value> {
    let out = tempfile::tempdir().unwrap();
    super::succeeds(super::calb(line).arg("--out").arg(out.path()));
    runs(out.path())
}

pub(crate) fn statements_each(run: &Value) -> f64 {
    number(run, "db_statements") / number(run, "requests")
}
