//! Reading the `results.json` that `compare`, `emulate` and `simulate` write.

use std::path::Path;

use serde_json::Value;

use super::process::{calb, succeeds};

/// The runs that a command stored in its `--out` directory.
pub(crate) fn runs(directory: &Path) -> Vec<Value> {
    results(directory)["runs"].as_array().unwrap().clone()
}

/// The whole of what a command stored in its `--out` directory.
pub(crate) fn results(directory: &Path) -> Value {
    let bytes = std::fs::read(directory.join("results.json")).unwrap();
    let results: Value = serde_json::from_slice(&bytes).unwrap();
    assert_eq!(results["version"], 1);
    results
}

/// Runs `calb LINE` with an `--out` directory of its own, and returns its runs.
pub(crate) fn runs_of(line: &str) -> Vec<Value> {
    let out = tempfile::tempdir().unwrap();
    succeeds(calb(line).arg("--out").arg(out.path()));
    runs(out.path())
}

/// A numeric field, which must be there.
pub(crate) fn number(run: &Value, field: &str) -> f64 {
    run[field]
        .as_f64()
        .unwrap_or_else(|| panic!("no {field} in {run}"))
}

/// The mean number of database statements for each request.
pub(crate) fn statements_each(run: &Value) -> f64 {
    number(run, "db_statements") / number(run, "requests")
}
