//! The `calb compare` command, from its flags to its printed verdict.

use anyhow::{Result, bail};
use calb_support::command::CommandFuture;
use calb_support::{descriptors, outln};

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

    let mut comparison = Comparison::new(&experiment, &out);
    let outcome = run_all(&mut comparison, &options).await;
    let results = comparison.finish();

    if results.runs.is_empty() {
        // This fails, as it should, if the directory holds anything.
        _ = std::fs::remove_dir(&out);
    }
    let was_interrupted = outcome?.is_none();
    if was_interrupted {
        match results.runs.len() {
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
