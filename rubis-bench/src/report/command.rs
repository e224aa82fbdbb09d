//! `calb report`: shows stored results again, alone or side by side.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use calb_support::errln;
use serde_json::{Value, json};

use super::delivery::print;
use super::files::{self, Folder};
use super::lineup::Lineup;
use super::prose::printable;
use super::text;
use crate::results::{Results, VERSION};

/// Keeps a wrong path, to some huge file, from filling the memory.
const MAX_RESULTS_BYTES: u64 = 64 << 20;
/// Each has a column in the table of differences.
const MAX_RESULTS: usize = 12;

/// The flags of `calb report`.
#[derive(Clone, clap::Args)]
pub struct ReportOptions {
    /// A results.json, its directory, or the report.html beside it. Up to 12 are set side by side
    #[arg(required = true, num_args = 1..)]
    results: Vec<PathBuf>,
    /// Where to write the report again, or the page that has several side by side
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// Prints the tables and the conclusion of stored results.
pub fn report(options: ReportOptions) -> Result<()> {
    let paths = &options.results;
    ensure!(
        paths.len() <= MAX_RESULTS,
        "at most {MAX_RESULTS} results can be set side by side"
    );
    let all = paths
        .iter()
        .map(|path| read_results(&files::results_file(path)));
    let all = all.collect::<Result<Vec<_>>>()?;
    let prepare_folder = || options.out.as_deref().map(Folder::prepare).transpose();

    if let [results] = &all[..] {
        print(&match results.site() {
            Some(_) => text::by_type(results),
            None => text::comparison(results),
        });
        return prepare_folder()?.map_or(Ok(()), |mut folder| folder.write(results));
    }
    let lineup = Lineup::new(&all);
    let paths = Vec::from_iter(paths.iter().map(|path| path.display().to_string()));
    print(&text::side_by_side(&lineup, &paths));
    if let Some(mut folder) = prepare_folder()? {
        folder.write_side_by_side(&lineup)?;
        errln!("\nThe report is {}", folder.page().display());
    }
    Ok(())
}

fn read_results(path: &Path) -> Result<Results> {
    let name = path.display();
    let json = calb_support::text::read(path, MAX_RESULTS_BYTES)?;
    let results: Results =
        serde_json::from_str(&json).with_context(|| format!("{name} is not a results.json"))?;
    ensure!(
        results.version <= VERSION,
        "{name} is of version {}, which needs a newer calb",
        results.version
    );
    Ok(serde_json::from_value(with_printable_texts(json!(
        results
    )))?)
}

fn with_printable_texts(value: Value) -> Value {
    match value {
        Value::String(text) => printable(&text).into(),
        Value::Array(items) => items.into_iter().map(with_printable_texts).collect(),
        Value::Object(fields) => fields
            .into_iter()
            .map(|(name, value)| (printable(&name), with_printable_texts(value)))
            .collect(),
        other => other,
    }
}
