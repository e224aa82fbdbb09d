//! Gets the trace that the flags ask for: from a log, from a paper's figures or from a mix.

use anyhow::{Context, Result};
use calb_appserver::recorder::Recorder;
use calb_appserver::seed::Scale;
use calb_balancer::ApplicationSettings;
use calb_support::errln;
use serde_json::{Value, json};

use super::options::{SimulateOptions, name_of};
use super::trace::synthetic::Paper;
use super::trace::{Trace, access_log, rubis};
use crate::emulator::workload::ThinkTime;
use crate::stack::Database;

/// Half of a mix's trace is not measured, and that half has to fill the caches.
fn default_mix_requests(scale: Scale) -> u32 {
    match scale {
        Scale::Empty | Scale::Tiny => 200_000,
        Scale::Small => 400_000,
        Scale::Thesis | Scale::Full => 1_200_000,
    }
}

pub(super) struct Input {
    pub(super) trace: Trace,
    /// The settings of `results.json` that say where the trace came from.
    pub(super) source: Value,
    /// What a balancer would learn from a log, as TOML.
    pub(super) learnt_types: Option<String>,
}

pub(super) async fn load(options: &SimulateOptions) -> Result<Input> {
    let mut input = if !options.log.is_empty() {
        read_logs(options)?
    } else if let Some(paper) = options.paper {
        synthesise(paper, options)?
    } else {
        record_mix(options).await?
    };
    if options.no_keep_alive {
        input.trace.close_after_each_request();
    }
    Ok(input)
}

fn read_logs(options: &SimulateOptions) -> Result<Input> {
    let declared = match &options.config {
        Some(path) => Some(ApplicationSettings::read(path, options.pool.as_deref())?),
        None => None,
    };
    let smallest_cluster = options.cluster_sizes().into_iter().find(|&size| size > 1);
    let servers = smallest_cluster.map(|size| size as usize);
    let log = access_log::read(
        &options.log,
        options.layout.as_ref(),
        declared.as_ref(),
        servers,
    )?;

    let first_name = options.log[0].file_name().unwrap_or_default();
    let mut name = first_name.to_string_lossy().into_owned();
    if options.log.len() > 1 {
        name += &format!(" and {} more", options.log.len() - 1);
    }
    let mut source = json!({ "log": name, "unreadable_lines": log.unreadable_lines });
    if log.lines_without_size > 0 {
        source["lines_with_an_assumed_size"] = log.lines_without_size.into();
    }
    if !log.unique_fields.is_empty() {
        source["query_fields_left_out"] = log.unique_fields.into();
    }
    Ok(Input {
        trace: log.trace,
        source,
        learnt_types: log.learnt_types,
    })
}

fn synthesise(paper: Paper, options: &SimulateOptions) -> Result<Input> {
    let seed = options.workload.seed;
    Ok(Input {
        trace: paper.trace(options.paper_scale(), seed)?,
        source: json!({ "paper": name_of(paper), "seed": seed }),
        learnt_types: None,
    })
}

/// Seeds a throwaway database, and records the mix on a site over it.
async fn record_mix(options: &SimulateOptions) -> Result<Input> {
    let seed = options.workload.seed;
    let scale = options.scale.unwrap_or(Scale::Small);
    let requests = options.requests.unwrap_or(default_mix_requests(scale)) as usize;
    let workload = options.workload.workload(scale, ThinkTime::NONE)?;
    let source = json!({
        "mix": options.workload.mix_name(),
        "scale": scale.to_string(),
        "seed": seed,
        "deep_links": workload.deep_links,
        "skew": workload.skew,
        "flash_crowd": workload.flash_crowd,
    });

    errln!("Recording what the pages read of the {scale} data set…");
    let record = async |database: &Database| {
        database.seed(scale, seed).await?;
        let recorder = Recorder::new(&database.db_pool, options.eviction()).await?;
        rubis::record(&recorder, workload, requests).await
    };
    let trace = Database::with(None, 1, record).await?;
    let trace = trace.context("interrupted")?;
    Ok(Input {
        trace,
        source,
        learnt_types: None,
    })
}
