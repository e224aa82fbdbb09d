//! `calb ward-plan`.

use std::cmp::Reverse;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use calb_balancer::policy::ward::analysis;
use calb_balancer::ward_plan::{MAX_BYTES, render};
use calb_cache::__internals::budget_bytes;
use calb_cache::Budget;
use calb_support::outln;
use calb_wire::check_name;

use crate::simulate::costs::{CostFlags, Costs, Preset};
use crate::trace::access_log;
use crate::{flags, report};

/// The flags of `calb ward-plan`.
#[derive(Clone, clap::Args)]
pub struct WardPlanOptions {
    /// An earlier access log in common or combined format, plain or gzip
    #[arg(long, value_name = "FILE")]
    log: PathBuf,
    /// The names of the members or backends
    #[arg(long, value_name = "A,B", value_delimiter = ',', required = true)]
    members: Vec<String>,
    /// Each one's cache: a size, or a share of the log's distinct responses
    #[arg(long, value_name = "SIZE")]
    cache_size: Budget,
    /// The core's size or share of a cache, in place of the computed one. 0 partitions everything
    #[arg(long, value_name = "SIZE")]
    core: Option<Budget>,
    #[command(flatten)]
    costs: CostFlags,
    /// The file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

/// Writes the plan that the `ward` policy routes by.
pub fn ward_plan(options: WardPlanOptions) -> Result<()> {
    let members = flags::or(&options.members, &[]);
    ensure!(members.len() <= 1024, "there are more than 1024 members");
    for name in &members {
        check_name("a member's name", name).map_err(anyhow::Error::msg)?;
        // A spreadsheet would take it for a formula, and the balancer for the core or a comment.
        ensure!(
            !name.starts_with(['=', '+', '-', '@', '*', '#', ' ']),
            "a plan cannot name the member {name:?}"
        );
    }
    let is_the_log = options
        .out
        .canonicalize()
        .is_ok_and(|out| options.log.canonicalize().is_ok_and(|log| log == out));
    ensure!(!is_the_log, "--out would overwrite the log");
    let costs = options
        .costs
        .over(options.costs.preset.unwrap_or(Preset::Calb));
    outln!(
        "{}",
        write(
            &options.log,
            &members,
            options.cache_size,
            options.core,
            &costs,
            &options.out
        )?
    );
    Ok(())
}

/// Returns a line that sums the plan up.
pub(crate) fn write(
    log: &Path,
    members: &[String],
    cache_size: Budget,
    core: Option<Budget>,
    costs: &Costs,
    out: &Path,
) -> Result<String> {
    let (trace, _) = access_log::read(log)?;
    let (cache_bytes, (targets, files)) =
        (budget_bytes(cache_size, trace.data_bytes), trace.files());
    let cluster = costs.for_ward(members.len() as u32, cache_bytes);
    let places = analysis::place(
        &files,
        &cluster,
        core.map(|core| budget_bytes(core, cache_bytes)),
    );

    // The rarest are left out of a plan that would be too large, and so are served locally.
    let mut order: Vec<_> = (0..files.len())
        .filter(|&at| targets[at].starts_with('/'))
        .collect();
    ensure!(
        !order.is_empty(),
        "{} has no successful GET of a path",
        log.display()
    );
    order.sort_by_key(|&at| Reverse(files[at].requests));
    let mut room = MAX_BYTES as usize - 100;
    let rows = order
        .into_iter()
        .map(|at| (targets[at], places[at].map(|node| members[node].as_str())));
    let rows = rows.take_while(|(target, member)| {
        let most = 2 * (target.len() + member.map_or(1, str::len)) + 6;
        room.checked_sub(most).map(|left| room = left).is_some()
    });
    report::save(out, &render(rows).context("cannot write the plan")?)?;

    let in_core = || {
        files
            .iter()
            .zip(&places)
            .filter(|(_, node)| node.is_none())
            .map(|(file, _)| file)
    };
    let share = in_core().map(|file| file.requests).sum::<u64>() as f64 / trace.requests() as f64;
    Ok(format!(
        "WARD's core has {} of {} targets, {} and {:.0} % of the requests.",
        in_core().count(),
        files.len(),
        ByteSize(in_core().map(|file| file.bytes).sum())
            .display()
            .si(),
        100.0 * share
    ))
}
