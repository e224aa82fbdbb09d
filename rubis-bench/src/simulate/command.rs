//! `calb simulate`: gets the trace, runs every combination of the flags, and writes the report.

use std::collections::BTreeMap;
use std::thread;

use anyhow::{Context, Result, anyhow, ensure};
use calb_cache::Eviction;
use calb_support::command::CommandFuture;
use calb_support::{errln, outln};
use tokio::sync::mpsc;

use super::cluster::Storage;
use super::input;
use super::options::SimulateOptions;
use super::runs;
use super::trace::Trace;
use crate::report::{Folder, progress_bar};
use crate::results::{Results, Run};
use crate::{report, stack};

/// Simulates each policy on each cluster, prints the tables, and writes the report.
pub fn simulate(options: SimulateOptions) -> CommandFuture<Result<()>> {
    Box::pin(run(options))
}

async fn run(options: SimulateOptions) -> Result<()> {
    ensure!(
        matches!(options.eviction(), Eviction::Lru | Eviction::ClockPro),
        "the simulator has only the evictions lru and clock-pro"
    );
    let has_database = options.costs().storage == Storage::Database;
    ensure!(
        has_database || options.database_limits().is_empty(),
        "--database-cpu needs --costs calb, since the others have disks and no database"
    );
    let left_out = explain_left_out(&options)?;

    // Getting the trace can take minutes, so a directory that was named is tried first. One of our
    // own is made only afterwards, so that a bad input leaves none behind.
    let named_folder = options.out.as_deref().map(Folder::prepare).transpose()?;
    let input = input::load(&options).await?;
    let mut folder = match named_folder {
        Some(folder) => folder,
        None => Folder::prepare(&report::new_directory())?,
    };

    let interrupted = stack::interruption()?;
    let mut settings = input.source;
    options.describe(&input.trace, &mut settings);
    if let Some(explanation) = left_out {
        settings["left_out"] = explanation.into();
    }
    warn_of_few_clients(&options, &input.trace);
    let mut runs = BTreeMap::new();
    let ending = tokio::select! {
        ending = run_all(options, input.trace, &mut runs) => ending,
        () = interrupted => Err(anyhow!("interrupted")),
    };

    let results = Results::new(settings, runs.into_values().collect());
    report::deliver(results, ending, report::text::comparison, Some(&mut folder))?;
    if let Some(types) = input.learnt_types {
        outln!("\n{}", types.trim_end());
    }
    Ok(())
}

/// Says which policies the trace cannot show, and why. It is an error if no other policy is left.
fn explain_left_out(options: &SimulateOptions) -> Result<Option<String>> {
    let names = options.left_out();
    if names.is_empty() {
        return Ok(None);
    }
    let names = names.join(" or ");
    let explanation = if options.config.is_some() {
        format!(
            "a log cannot show how {names} would do, since that depends on the cache's declarations"
        )
    } else if options.log.is_empty() {
        format!(
            "a paper's trace cannot show how {names} would do, since it has no types. Use --mix"
        )
    } else {
        format!(
            "a log cannot show how {names} would do, since it does not say which transaction type \
             a request has or which entities it reads. Give a balancer's file with --config"
        )
    };
    ensure!(!options.policies().is_empty(), "{explanation}");
    errln!("Left out: {explanation}.");
    Ok(Some(explanation))
}

fn warn_of_few_clients(options: &SimulateOptions, trace: &Trace) {
    let most = runs::most_clients(options, trace);
    let largest_cluster = options.cluster_sizes().pop().unwrap_or(1);
    if most < runs::wanted_clients(options, largest_cluster) {
        errln!(
            "The trace limits the clients to {most}, which may not saturate large clusters. \
             See --clients and --no-keep-alive."
        );
    }
}

/// Adds each run to `runs` as soon as it has finished, under its position.
///
/// They run on a thread of their own. A blocking task would not do, because the runtime would
/// wait for it after Ctrl-C.
async fn run_all(
    options: SimulateOptions,
    trace: Trace,
    runs: &mut BTreeMap<usize, Run>,
) -> Result<()> {
    let count = runs::count(&options);
    let (sender, mut finished) = mpsc::channel(1);
    thread::Builder::new().spawn(move || {
        runs::run_all(&options, &trace, |position, run| {
            // After Ctrl-C nobody is left to receive it.
            _ = sender.blocking_send((position, run));
        });
    })?;

    let progress = progress_bar(count);
    while runs.len() < count {
        progress.set_message(format!("{} of {count} runs", runs.len()));
        let (position, run) = finished.recv().await.context("a simulation crashed")?;
        runs.insert(position, run?);
        progress.inc(1);
    }
    Ok(())
}
