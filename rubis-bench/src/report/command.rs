//! `calb report`: shows stored results again.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use calb_support::outln;

use super::{files, text};
use crate::results::{Results, VERSION};

/// Keeps a wrong path, to some huge file, from filling the memory.
const MAX_RESULTS_BYTES: u64 = 64 << 20;

/// The flags of `calb report`.
#[derive(Clone, clap::Args)]
pub struct ReportOptions {
    /// A results.json, its directory, or the report.html beside it
    results: PathBuf,
    /// Where to write the report again
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// Prints the table and the verdict of stored results.
pub fn report(options: ReportOptions) -> Result<()> {
    let path = files::results_file(&options.results);
    let results = read_results(&path)?;

    outln!("{}", text::comparison(&results).trim_end());
    if let Some(directory) = &options.out {
        files::Folder::prepare(directory)?.write(&results)?;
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
    Ok(results)
}
