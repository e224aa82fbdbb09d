//! The directory that holds a report: making it, writing its files, and saying where it is.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use calb_support::errln;

use super::csv;
use super::page::Page;
use crate::results::{Results, Run};

const RESULTS_JSON: &str = "results.json";
const RESULTS_CSV: &str = "results.csv";
const LIMITED_CSV: &str = "limited.csv";
const REPORT_HTML: &str = "report.html";
const STATEMENTS_SVG: &str = "statements.svg";
const ALL_FILES: [&str; 5] = [
    RESULTS_JSON,
    RESULTS_CSV,
    LIMITED_CSV,
    REPORT_HTML,
    STATEMENTS_SVG,
];
/// How the names of the plans begin that a comparison makes for `ward`.
const WARD_PLAN_PREFIX: &str = "ward-plan-";

/// A path that is named after the current time, so that no earlier results are overwritten.
pub(crate) fn new_directory() -> PathBuf {
    let now = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
    // Some file systems do not allow colons.
    Path::new("calb-results").join(now.replace(':', "-"))
}

/// Makes `directory` and tries writing there, so that a mistake shows before the runs and not
/// after them.
pub(crate) fn prepare_directory(directory: &Path) -> Result<()> {
    let cannot_write = || format!("cannot write to {}", directory.display());
    fs::create_dir_all(directory).with_context(cannot_write)?;
    tempfile::tempfile_in(directory).with_context(cannot_write)?;
    Ok(())
}

/// The `results.json` that `path` stands for. It may name the directory, or another of its files.
pub(super) fn results_file(path: &Path) -> PathBuf {
    if path.is_dir() {
        return path.join(RESULTS_JSON);
    }
    let name = path.file_name().unwrap_or_default();
    if ALL_FILES.iter().any(|file| name == *file) {
        return path.with_file_name(RESULTS_JSON);
    }
    path.to_owned()
}

/// Moves any report in `directory` into a new directory within it, and says so.
pub(crate) fn move_earlier_aside(directory: &Path) -> Result<()> {
    let cannot_move = || format!("cannot move the earlier results in {}", directory.display());
    let has_report = ALL_FILES.iter().any(|name| directory.join(name).is_file());
    if !has_report {
        return Ok(());
    }

    let mut number = 1;
    let aside = loop {
        let aside = directory.join(format!("earlier-{number}"));
        if !aside.exists() {
            break aside;
        }
        number += 1;
    };
    fs::create_dir(&aside).with_context(cannot_move)?;
    for entry in fs::read_dir(directory).with_context(cannot_move)? {
        let name = entry.with_context(cannot_move)?.file_name();
        let is_ours = ALL_FILES.iter().any(|file| name == *file)
            || name.to_string_lossy().starts_with(WARD_PLAN_PREFIX);
        if is_ours {
            fs::rename(directory.join(&name), aside.join(&name)).with_context(cannot_move)?;
        }
    }
    errln!("Earlier results were moved to {}", aside.display());
    Ok(())
}

/// Writes a file whole or not at all, since another process may be reading it.
pub(crate) fn save(path: &Path, contents: &[u8]) -> Result<()> {
    let name = path.file_name().unwrap_or_default();
    let partial = path.with_file_name(format!(".{}.partial", name.display()));

    let saved = fs::write(&partial, contents).and_then(|()| fs::rename(&partial, path));
    if saved.is_err() {
        _ = fs::remove_file(&partial);
    }
    saved.with_context(|| format!("cannot write {}", path.display()))
}

/// Writes all files of the report. The JSON is first, since the others can be made from it again.
pub(crate) fn write(results: &Results, directory: &Path) -> Result<()> {
    let json = serde_json::to_vec_pretty(results)?;
    save(&directory.join(RESULTS_JSON), &json)?;

    let csv = csv::render(&results.runs)?;
    save(&directory.join(RESULTS_CSV), &csv)?;
    if !results.limited_runs.is_empty() {
        let csv = csv::render(&results.limited_runs)?;
        save(&directory.join(LIMITED_CSV), &csv)?;
    }

    let page = Page::new(results);
    save(&directory.join(REPORT_HTML), page.render()?.as_bytes())?;
    if let Some(svg) = page.statements_chart()? {
        save(&directory.join(STATEMENTS_SVG), svg.as_bytes())?;
    }
    Ok(())
}

/// Says why any requests failed, and where the report is. Returns an error if they all failed.
pub(crate) fn announce(results: &Results, directory: Option<&Path>) -> Result<()> {
    for run in results.all_runs() {
        for (cause, count) in &run.error_causes {
            errln!("{}, round {}: {count} × {cause}", run.policy, run.round);
        }
    }
    if let Some(directory) = directory {
        errln!("\nThe report is {}", directory.join(REPORT_HTML).display());
    }

    let has_only_errors = |run: &Run| run.errors > 0 && run.errors >= run.requests;
    ensure!(
        !results.all_runs().all(has_only_errors),
        "every request failed"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Lacks the fields that were added later. A browser or a spreadsheet would run its strings.
    const EARLY_RESULTS: &str = r#"{
        "version": 1,
        "settings": {"mix": "<script>"},
        "runs": [{
            "policy": "=<script>", "servers": 3, "round": 1, "clients": 8,
            "requests": 100, "errors": 0, "throughput": 50.0,
            "mean_ms": 1.0, "p50_ms": 1.0, "p99_ms": 2.0,
            "hit_rate": 0.5, "evictions": 1, "db_statements": 20, "db_rows": 30,
            "requests_per_server": [30, 30, 40]
        }]
    }"#;

    #[test]
    fn a_results_file_with_only_the_first_fields_opens_and_its_text_stays_text() {
        let results: Results = serde_json::from_str(EARLY_RESULTS).unwrap();
        let directory = tempfile::tempdir().unwrap();

        write(&results, directory.path()).unwrap();

        let html = fs::read_to_string(directory.path().join("report.html")).unwrap();
        let statements_per_request = "0.200";
        assert!(html.contains(statements_per_request));
        assert!(!html.contains("<script>"));

        let csv = fs::read_to_string(directory.path().join("results.csv")).unwrap();
        let row_with_quoted_formula = "\n'=<script>,3,1,8,100,0,50.0,";
        let requests_per_server = ",30 30 40,";
        assert!(csv.contains(row_with_quoted_formula), "{csv}");
        assert!(csv.contains(requests_per_server), "{csv}");
    }
}
