//! The `calb compare` command, from its flags to its printed verdict.

use anyhow::{Result, bail};
use calb_support::command::CommandFuture;
use calb_support::{descriptors, errln, outln};

use super::comparison::Comparison;
use super::options::CompareOptions;
use super::{local, running};
use crate::report;
use crate::stack::Database;

/// Runs the comparison, prints its table and verdict, and writes its report.
pub fn compare(options: CompareOptions) -> CommandFuture<Result<()>> {
    Box::pin(run(options))
}

async fn run(options: CompareOptions) -> Result<()> {
    let experiment = options.experiment()?;
    let out = options.out.clone().unwrap_or_else(report::new_directory);
    report::prepare_directory(&out)?;
    descriptors::raise_limit();
    if options.leaves_out_the_limit() {
        errln!(
            "The database is not one that calb starts, so the runs that limit its CPU are left out."
        );
    }

    let mut comparison = Comparison::new(&experiment, &out);
    let outcome = run_all(&mut comparison, &options).await;
    let written = comparison.finish();

    let has_runs = written
        .as_ref()
        .is_ok_and(|results| !results.runs.is_empty());
    if !has_runs {
        // This fails, as it should, if the directory holds anything.
        _ = std::fs::remove_dir(&out);
    }
    let was_interrupted = outcome?.is_none();
    let results = written?;
    if was_interrupted {
        match results.all_runs().count() {
            0 => bail!("interrupted"),
            runs => bail!(
                "interrupted; the {runs} runs that ended are in {}",
                out.display()
            ),
        }
    }

    outln!("{}", report::text::comparison(&results).trim_end());
    report::announce(&results, Some(&out))
}

/// Runs on the user's cluster if there is one, and otherwise on local stacks. Returns None if it
/// was interrupted.
async fn run_all(comparison: &mut Comparison<'_>, options: &CompareOptions) -> Result<Option<()>> {
    if let Some(admin_url) = &options.cluster
        && let Some(site_url) = &options.url
    {
        return running::compare(comparison, admin_url, site_url, options.token.clone()).await;
    }

    let database_url = options.database_url.as_deref();
    let max_servers = comparison.experiment.max_servers();
    let work = async |database: &Database| local::compare(comparison, database).await;
    Database::with(database_url, max_servers, work).await
}
