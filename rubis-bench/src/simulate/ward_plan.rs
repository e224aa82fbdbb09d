//! `calb ward-plan`: works out from an access log which member should serve each target.
//!
//! The most popular targets form the core, which every member serves itself. Each other target
//! belongs to one member. The analysis is the balancer's, and this file turns it into a plan.

use std::cmp::Reverse;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use calb_balancer::policy::ward::analysis::{self, File};
use calb_balancer::ward_plan::render;
use calb_cache::__internals::budget_bytes;
use calb_cache::Budget;
use calb_support::outln;
use calb_wire::check_name;

use super::cluster::{CostFlags, CostPreset, Costs};
use super::trace::log_format::Layout;
use super::trace::{Files, access_log};
use crate::{flags, report};

const MAX_MEMBERS: usize = 1024;
/// A spreadsheet would take a name that starts so for a formula, or the balancer would take it for
/// the core or a comment, or would trim it.
const FORBIDDEN_STARTS: [char; 7] = ['=', '+', '-', '@', '*', '#', ' '];

/// The flags of `calb ward-plan`.
#[derive(Clone, clap::Args)]
pub struct WardPlanOptions {
    /// An earlier access log, in any format that `calb simulate` reads
    #[arg(long, value_name = "FILE")]
    log: PathBuf,
    /// How to read a log in any other format, written as nginx's log_format
    #[arg(long, value_name = "FORMAT")]
    layout: Option<Layout>,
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
    let members = flags::distinct(options.members.iter().cloned());
    check_members(&members)?;
    ensure!(
        !is_same_file(&options.out, &options.log),
        "--out would overwrite the log"
    );

    let preset = options.costs.preset.unwrap_or(CostPreset::Calb);
    let summary = write_by_layout(
        &options.log,
        options.layout.as_ref(),
        &members,
        options.cache_size,
        options.core,
        &options.costs.applied_to(preset),
        &options.out,
    )?;
    outln!("{summary}");
    Ok(())
}

fn check_members(members: &[String]) -> Result<()> {
    ensure!(
        members.len() <= MAX_MEMBERS,
        "there are more than {MAX_MEMBERS} members"
    );
    for name in members {
        check_name("a member's name", name).map_err(anyhow::Error::msg)?;
        ensure!(
            !name.starts_with(FORBIDDEN_STARTS),
            "a plan cannot name the member {name:?}"
        );
    }
    Ok(())
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    match (one.canonicalize(), other.canonicalize()) {
        (Ok(one), Ok(other)) => one == other,
        _ => false,
    }
}

/// Writes the plan for `log` to `out`, and returns a line that sums it up.
///
/// `cache_size` is that of each member. `core` replaces the computed size of the core.
pub(crate) fn write(
    log: &Path,
    members: &[String],
    cache_size: Budget,
    core: Option<Budget>,
    costs: &Costs,
    out: &Path,
) -> Result<String> {
    write_by_layout(log, None, members, cache_size, core, costs, out)
}

fn write_by_layout(
    log: &Path,
    layout: Option<&Layout>,
    members: &[String],
    cache_size: Budget,
    core: Option<Budget>,
    costs: &Costs,
    out: &Path,
) -> Result<String> {
    let trace = access_log::read(&[log.to_owned()], layout, None, None)?.trace;
    let files = trace.files();

    let cache_bytes = budget_bytes(cache_size, trace.data_bytes);
    let core_bytes = core.map(|core| budget_bytes(core, cache_bytes));
    let cluster = costs.for_ward(members.len() as u32, cache_bytes);
    let places = analysis::place(&files.figures, &cluster, core_bytes);

    let paths = paths_by_popularity(&files);
    ensure!(
        !paths.is_empty(),
        "{} has no successful GET of a path",
        log.display()
    );
    // If the plan has no room for all, the rarest are left out, and so are served locally.
    let rows = paths.into_iter().map(|position| {
        let member = places[position].map(|member| members[member].as_str());
        (files.targets[position], member)
    });
    report::save(out, &render(rows)?)?;

    Ok(summarise(&files.figures, &places, trace.request_count()))
}

/// The positions of the targets that are paths, the most requested first. No request can have a
/// control character in its target, and no plan may.
fn paths_by_popularity(files: &Files<'_>) -> Vec<usize> {
    let is_path = |target: &str| target.starts_with('/') && !target.contains(char::is_control);
    let mut paths: Vec<_> = (0..files.targets.len())
        .filter(|&position| is_path(files.targets[position]))
        .collect();
    paths.sort_by_key(|&position| Reverse(files.figures[position].requests));
    paths
}

/// `places` has the member of each of `files`, or `None` for those in the core.
fn summarise(files: &[File], places: &[Option<usize>], all_requests: usize) -> String {
    let core: Vec<_> = files
        .iter()
        .zip(places)
        .filter(|(_, member)| member.is_none())
        .map(|(file, _)| file)
        .collect();
    let core_bytes = core.iter().map(|file| file.bytes).sum();
    let core_requests: u64 = core.iter().map(|file| file.requests).sum();
    let share = core_requests as f64 / all_requests as f64;
    format!(
        "WARD's core has {} of {} targets, {} and {:.0} % of the requests.",
        core.len(),
        files.len(),
        ByteSize(core_bytes).display().si(),
        100.0 * share
    )
}
