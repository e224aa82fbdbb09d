//! `calb simulate`: the balancer's own policies over a trace, on clusters larger than we can run.

mod cache;
mod cases;
pub(crate) mod costs;
mod dispatch;
mod engine;
mod node;
mod options;
#[cfg(test)]
mod tests;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use calb_appserver::recorder::Recorder;
use calb_appserver::seed::Scale;
use calb_cache::Eviction;
use calb_support::{errln, outln};
use serde_json::{Value, json};

use self::cases::{CLIENTS_PER_SERVER, most_clients, run_all};
pub use self::options::SimulateOptions;
use self::options::name_of;
use crate::emulator::workload::ThinkTime;
use crate::report;
use crate::results::Results;
use crate::stack::{self, Database};
use crate::trace::{self, Trace};

/// Simulates each policy on each cluster, prints the tables, and writes the report.
pub async fn simulate(options: SimulateOptions) -> Result<()> {
    ensure!(
        matches!(options.eviction(), Eviction::Lru | Eviction::ClockPro),
        "the simulator has only the evictions lru and clock-pro"
    );
    options
        .out
        .iter()
        .try_for_each(|directory| report::prepare(directory))?;
    let (trace, mut settings) = load(&options).await?;
    let out = options.out.clone().unwrap_or_else(report::new_directory);
    report::prepare(&out)?;
    let (interrupted, (sender, finished)) =
        (stack::interruption()?, tokio::sync::oneshot::channel());
    options.describe(&trace, &mut settings);
    let (most, largest) = (
        most_clients(&trace),
        options.cluster_sizes().pop().unwrap_or(1) as usize,
    );
    if options.clients.is_none() && most < CLIENTS_PER_SERVER * largest {
        errln!(
            "The trace limits the clients to {most}, which may not saturate large clusters. See --clients and --no-keep-alive."
        );
    }
    // Not a blocking task, for which the runtime would wait after Ctrl-C.
    std::thread::Builder::new().spawn(move || sender.send(run_all(&options, &trace)))?;
    let runs = tokio::select! {
        runs = finished => runs?,
        () = interrupted => anyhow::bail!("interrupted"),
    };
    let results = Results::new(settings, runs?);
    report::write(&results, &out)?;
    outln!("{}", report::text::comparison(&results).trim_end());
    report::announce(&results, Some(&out))
}

/// With the settings that say where it came from.
async fn load(options: &SimulateOptions) -> Result<(Trace, Value)> {
    let seed = options.workload.seed;
    let (mut trace, source) = if let Some(path) = &options.log {
        let (trace, unreadable) = trace::access_log::read(path)?;
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        (
            trace,
            json!({ "log": name, "unreadable_lines": unreadable.count }),
        )
    } else if let Some(paper) = options.paper {
        (
            paper.trace(options.paper_scale(), seed)?,
            json!({ "paper": name_of(paper), "seed": seed }),
        )
    } else {
        let scale = options.scale.unwrap_or(Scale::Small);
        let workload = options
            .workload
            .workload(scale, ThinkTime::Mean(Duration::ZERO))?;
        let source = json!({
            "mix": options.workload.mix_name(), "scale": scale.to_string(), "seed": seed,
            "skew": workload.skew, "flash_crowd": workload.flash_crowd,
        });
        errln!("Recording what the pages read of the {scale} data set…");
        let record = async |database: &Database| {
            database.seed(scale, seed).await?;
            let recorder = Recorder::new(&database.pool, options.eviction()).await?;
            trace::rubis::record(
                &recorder,
                workload,
                options.requests.unwrap_or(200_000) as usize,
            )
            .await
        };
        (
            Database::with(None, 1, record)
                .await?
                .context("interrupted")?,
            source,
        )
    };
    if options.no_keep_alive {
        trace.close_after_each_request();
    }
    Ok((trace, source))
}
