//! The `calb compare` command, from its flags to its printed verdict.

use anyhow::{Context, Result};
use calb_support::command::CommandFuture;
use calb_support::errln;

use super::cluster::RunningCluster;
use super::comparison::Comparison;
use super::experiment::Experiment;
use super::options::CompareOptions;
use super::{limit_check, local, running};
use crate::report::{self, Folder};
use crate::results::Results;
use crate::stack::Database;

/// Runs the comparison, prints its table and verdict, and writes its report.
pub fn compare(options: CompareOptions) -> CommandFuture<Result<()>> {
    Box::pin(run(options))
}

async fn run(options: CompareOptions) -> Result<()> {
    let experiment = options.experiment()?;
    let out = options.out.clone().unwrap_or_else(report::new_directory);
    let mut folder = Folder::prepare(&out)?;
    // The usual limit of 1024 open files is too low for many clients.
    _ = rlimit::increase_nofile_limit(u64::MAX);
    if options.leaves_out_the_limit() {
        errln!(
            "The database is not one that calb starts, so the runs that limit its CPU are left out."
        );
    }

    let (results, ending) = match (&options.cluster, &options.url) {
        (Some(admin_url), Some(site_url)) => {
            let cluster = RunningCluster::find(admin_url, site_url, options.token.clone()).await?;
            run_on_cluster(experiment, &cluster, &mut folder).await?
        }
        _ => run_locally(&experiment, options.database_url.as_deref(), &mut folder).await,
    };
    report::deliver(results, ending, report::text::comparison, Some(&mut folder))
}

/// Returns the runs that finished, and the error that kept the others from it.
async fn run_locally(
    experiment: &Experiment,
    database_url: Option<&str>,
    folder: &mut Folder,
) -> (Results, Result<()>) {
    let mut comparison = Comparison::new(experiment, folder);
    let work = async |database: &Database| local::compare(&mut comparison, database).await;
    let outcome = Database::with(database_url, experiment.max_servers(), work).await;
    let ending = outcome.and_then(|finished| finished.context("interrupted"));
    (comparison.results, ending)
}

/// As [`run_locally`], but it fails before any run if the cluster is unfit to be measured.
async fn run_on_cluster(
    mut experiment: Experiment,
    cluster: &RunningCluster,
    folder: &mut Folder,
) -> Result<(Results, Result<()>)> {
    cluster.check_site(&experiment.workload).await?;
    let limits = limit_check::try_limits(cluster, &experiment).await?;
    experiment.database_limits = limits.effective;

    let mut comparison = Comparison::new(&experiment, folder);
    if !limits.left_out.is_empty() {
        comparison.results.settings["left_out"] = limits.left_out.join("; ").into();
    }
    let ending = running::compare(&mut comparison, cluster).await;
    let ending = ending.and(limits.failure.map_or(Ok(()), Err));
    Ok((comparison.results, ending))
}
