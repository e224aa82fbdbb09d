//! The directory that holds a report: making it, and writing its files.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use calb_support::errln;

use super::lineup::Lineup;
use super::{csv, page};
use crate::results::Results;

const RESULTS_JSON: &str = "results.json";
const RESULTS_CSV: &str = "results.csv";
const LIMITED_CSV: &str = "limited.csv";
const REPORT_HTML: &str = "report.html";
const STATEMENTS_SVG: &str = "statements.svg";
const TYPES_CSV: &str = "types.csv";
const WARM_UPS_CSV: &str = "warm-ups.csv";
const GROUPS_CSV: &str = "groups.csv";
const ALL_FILES: [&str; 8] = [
    TYPES_CSV,
    WARM_UPS_CSV,
    GROUPS_CSV,
    RESULTS_JSON,
    RESULTS_CSV,
    LIMITED_CSV,
    REPORT_HTML,
    STATEMENTS_SVG,
];
/// How the names of the plans begin that a comparison makes for `ward`.
const WARD_PLAN_PREFIX: &str = "ward-plan-";
/// A disk that lacks this much room could not take even a small report.
const LEAST_ROOM_BYTES: usize = 64 << 10;

/// A path that is named after the current time, so that no earlier results are overwritten.
pub(crate) fn new_directory() -> PathBuf {
    let now = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
    // Some file systems do not allow colons.
    Path::new("calb-results").join(now.replace(':', "-"))
}

/// The directory for one command's report. If it was made for that and stays empty, it is removed.
pub(crate) struct Folder {
    path: PathBuf,
    is_new: bool,
    is_claimed: bool,
}

impl Folder {
    /// Makes the directory and tries writing there, so that a mistake or a full disk shows before
    /// the runs and not after them.
    pub(crate) fn prepare(path: &Path) -> Result<Self> {
        let folder = Self {
            path: path.to_owned(),
            is_new: !path.exists(),
            is_claimed: false,
        };
        let try_writing = || {
            fs::create_dir_all(path)?;
            let mut file = tempfile::tempfile_in(path)?;
            file.write_all(&vec![b'.'; LEAST_ROOM_BYTES])?;
            // A network file system may tell of a full disk only now.
            file.sync_data()
        };
        try_writing().with_context(|| format!("cannot write to {}", path.display()))?;
        Ok(folder)
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn page(&self) -> PathBuf {
        self.path.join(REPORT_HTML)
    }

    /// Returns the path, once any earlier results have been moved out of the way.
    pub(crate) fn claim(&mut self) -> Result<&Path> {
        if !self.is_claimed {
            move_earlier_aside(&self.path)?;
            self.is_claimed = true;
        }
        Ok(&self.path)
    }

    /// Writes only `results.json`, from which the other files can be made again.
    pub(crate) fn write_json(&mut self, results: &Results) -> Result<()> {
        let json = serde_json::to_vec_pretty(results)?;
        save(&self.claim()?.join(RESULTS_JSON), &json)
    }

    /// Writes all files of the report.
    pub(crate) fn write(&mut self, results: &Results) -> Result<()> {
        self.write_json(results)?;

        let limited = Some(&results.limited_runs).filter(|runs| !runs.is_empty());
        let files = [
            (RESULTS_CSV, Some(csv::runs(&results.runs)?)),
            (
                LIMITED_CSV,
                limited.map(|runs| csv::runs(runs)).transpose()?,
            ),
            (TYPES_CSV, csv::types(results)?),
            (WARM_UPS_CSV, csv::warm_ups(results)?),
            (GROUPS_CSV, csv::groups(results)?),
            (REPORT_HTML, Some(page::render(results)?.into())),
            (
                STATEMENTS_SVG,
                page::statements_chart(results)?.map(Vec::from),
            ),
        ];
        for (name, contents) in files {
            if let Some(contents) = contents {
                save(&self.path.join(name), &contents)?;
            }
        }
        Ok(())
    }

    /// Writes the page and the CSV file of several results.
    pub(super) fn write_side_by_side(&mut self, lineup: &Lineup<'_>) -> Result<()> {
        // They would be moved aside, and no results.json would take their place.
        ensure!(
            !self.path.join(RESULTS_JSON).exists(),
            "{} holds results of its own; give --out another directory",
            self.path.display()
        );
        let entries = lineup.entries.iter();
        let csv = csv::labelled_runs(entries.map(|entry| (entry.label.as_str(), entry.results)))?;
        save(&self.claim()?.join(RESULTS_CSV), &csv)?;
        save(&self.page(), page::side_by_side(lineup)?.as_bytes())
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        if self.is_new {
            // This fails, as it should, if the directory holds anything.
            _ = fs::remove_dir(&self.path);
        }
    }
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
fn move_earlier_aside(directory: &Path) -> Result<()> {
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
