//! Turning results into files, and `calb report`.

mod chart;
mod csv;
mod metric;
mod page;
pub(crate) mod progress;
mod summary;
pub(crate) mod text;

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use calb_support::{errln, outln};

use self::page::Page;
use crate::results::{Results, VERSION};

const MAX_RESULTS_BYTES: u64 = 64 << 20;

/// The flags of `calb report`.
#[derive(Clone, clap::Args)]
pub struct ReportOptions {
    /// A results.json, or its directory
    results: PathBuf,
    /// Where to write the report again
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// Prints the table and the verdict of stored results.
pub fn report(options: ReportOptions) -> Result<()> {
    let path = if options.results.is_dir() {
        options.results.join("results.json")
    } else {
        options.results
    };
    let (text, name) = (
        calb_support::text::read(&path, MAX_RESULTS_BYTES)?,
        path.display(),
    );
    let results: Results =
        serde_json::from_str(&text).with_context(|| format!("{name} is not a results.json"))?;
    ensure!(
        results.version <= VERSION,
        "{name} is of version {}, which needs a newer calb",
        results.version
    );
    outln!("{}", text::comparison(&results).trim_end());
    options
        .out
        .iter()
        .try_for_each(|directory| prepare(directory).and_then(|()| write(&results, directory)))
}

/// Named for now, so that no earlier results are overwritten.
pub(crate) fn new_directory() -> PathBuf {
    Path::new("calb-results").join(
        humantime::format_rfc3339_seconds(SystemTime::now())
            .to_string()
            .replace(':', "-"),
    )
}

/// Fails now if writing would fail after the runs.
pub(crate) fn prepare(directory: &Path) -> Result<()> {
    let probe = std::fs::create_dir_all(directory).and_then(|()| tempfile::tempfile_in(directory));
    probe
        .map(drop)
        .with_context(|| format!("cannot write to {}", directory.display()))
}

/// Whole or not at all, since another process may be reading it.
pub(crate) fn save(path: &Path, contents: &[u8]) -> Result<()> {
    let partial = path.with_file_name(format!(
        ".{}.partial",
        path.file_name().unwrap_or_default().display()
    ));
    let written = std::fs::write(&partial, contents).and_then(|()| std::fs::rename(&partial, path));
    written
        .inspect_err(|_| drop(std::fs::remove_file(&partial)))
        .with_context(|| format!("cannot write {}", path.display()))
}

pub(crate) fn write(results: &Results, directory: &Path) -> Result<()> {
    let save = |name: &str, contents: &[u8]| save(&directory.join(name), contents);
    save("results.json", &serde_json::to_vec_pretty(results)?)?;
    save("results.csv", &csv::render(&results.runs)?)?;
    let page = Page::new(results);
    save("report.html", page.render()?.as_bytes())?;
    page.headline_chart()?
        .map_or(Ok(()), |svg| save("statements.svg", svg.as_bytes()))
}

/// Says where the report is, and why any requests failed.
pub(crate) fn announce(results: &Results, directory: Option<&Path>) -> Result<()> {
    for run in &results.runs {
        run.error_causes.iter().for_each(|(cause, count)| {
            errln!("{}, round {}: {count} × {cause}", run.policy, run.round)
        });
    }
    directory.iter().for_each(|directory| {
        errln!(
            "\nThe report is {}",
            directory.join("report.html").display()
        )
    });
    ensure!(
        results
            .runs
            .iter()
            .any(|run| run.errors == 0 || run.errors < run.requests),
        "every request failed"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_results_file_with_only_the_first_fields_opens_and_its_text_stays_text() {
        let stored = r#"{"version": 1, "settings": {"mix": "<script>"}, "runs": [{"policy": "=<script>", "servers": 3, "round": 1,
            "clients": 8, "requests": 100, "errors": 0, "throughput": 50.0, "mean_ms": 1.0, "p50_ms": 1.0, "p99_ms": 2.0,
            "hit_rate": 0.5, "evictions": 1, "db_statements": 20, "db_rows": 30, "requests_per_server": [30, 30, 40]}]}"#;
        let (results, directory): (Results, _) = (
            serde_json::from_str(stored).unwrap(),
            tempfile::tempdir().unwrap(),
        );
        write(&results, directory.path()).unwrap();
        let read = |name| std::fs::read_to_string(directory.path().join(name)).unwrap();
        assert!(read("report.html").contains("0.200") && !read("report.html").contains("<script>"));
        assert!(
            read("results.csv").contains("\n'=<script>,3,1,8,100,0,50.0,")
                && read("results.csv").contains(",30 30 40,")
        );
    }
}
