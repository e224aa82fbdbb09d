//! The end of a command that measures. However it ends, what has finished is shown and kept.

use anyhow::{Result, anyhow, ensure};
use calb_support::{errln, outln};

use super::files::Folder;
use super::prose::printable;
use crate::results::{Results, Run};

/// Prints the `results` as `tables` lays them out, and writes them to `folder`. The printing is
/// first, so that a disk which has filled up does not take the figures with it.
///
/// `ending` is the error that cut the measuring short, if there was one. It is returned, with a
/// word on what was kept.
pub(crate) fn deliver(
    mut results: Results,
    ending: Result<()>,
    tables: fn(&Results) -> String,
    folder: Option<&mut Folder>,
) -> Result<()> {
    if results.all_runs().next().is_none() {
        return ending;
    }
    results.is_partial = ending.is_err();
    print(&tables(&results));
    for run in results.all_runs() {
        for (cause, count) in &run.error_causes {
            let cause = printable(cause);
            match results.site() {
                Some(_) => errln!("{count} × {cause}"),
                None => errln!("{}, round {}: {count} × {cause}", run.policy, run.round),
            }
        }
    }

    match folder {
        Some(folder) => keep(&results, ending, folder)?,
        None => ending?,
    }
    let has_only_errors = |run: &Run| run.errors > 0 && run.errors >= run.requests;
    ensure!(
        !results.all_runs().all(has_only_errors),
        "every request failed"
    );
    Ok(())
}

pub(super) fn print(report: &str) {
    let lines = report.trim_end().split('\n').map(printable);
    outln!("{}", Vec::from_iter(lines).join("\n"));
}

fn keep(results: &Results, ending: Result<()>, folder: &mut Folder) -> Result<()> {
    let written = folder.write(results);
    if written.is_ok() {
        errln!("\nThe report is {}", folder.page().display());
    }
    let Err(cause) = ending else {
        return written;
    };
    Err(match written {
        Ok(()) => anyhow!(
            "{cause:#}; what had finished is in {}",
            folder.path().display()
        ),
        Err(unwritten) => anyhow!("{cause:#}; and {unwritten:#}"),
    })
}
