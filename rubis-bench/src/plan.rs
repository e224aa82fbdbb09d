//! `calb plan`: prints the transaction groups that the thesis's CALB forms, or that a running balancer has.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, ensure};
use bytesize::ByteSize;
use calb_appserver::database::{class_sizes, connect};
use calb_appserver::seed::Scale;
use calb_appserver::states::{State, transaction_types};
use calb_balancer::policy::calb::packing;
use calb_balancer::policy::{Catalog, WorkingSet};
use calb_balancer::status::{GroupStatus, Status};
use calb_cache::__internals::budget_bytes;
use calb_cache::Budget;
use calb_support::command::CommandFuture;
use calb_support::outln;
use calb_wire::client::{AdminClient, admin_base};
use calb_wire::tls;
use calb_wire::{Token, TypeSpec};

use crate::flags;
use crate::mix::Mix;
use crate::stack::{ADMIN_TIMEOUT, DEFAULT_SEED, Database};

/// No server is started, so a plan may have more of them than a local stack.
const MAX_SERVERS: u32 = 1024;

/// The bytes that each class of entities takes in a cache, by the name of the class.
type ClassSizes = BTreeMap<String, u64>;

/// The flags of `calb plan`.
#[derive(Clone, clap::Args)]
pub struct PlanOptions {
    /// App servers
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = flags::count(MAX_SERVERS))]
    servers: u32,
    /// Each server's cache: a size, or a share of the whole data set
    #[arg(long, value_name = "SIZE", default_value = "33%")]
    cache_size: Budget,
    /// The data set, which is loaded into a throwaway database and measured
    #[arg(long, default_value_t = Scale::Small)]
    scale: Scale,
    /// The mix, which tells the types that have no traffic
    #[arg(long, default_value = "browsing")]
    mix: String,
    /// Measure this database, which `calb seed` loaded, instead
    #[arg(long, value_name = "URL", conflicts_with = "scale")]
    database_url: Option<String>,
    /// Show the groups that the balancer with this admin URL has now, instead
    #[arg(
        long,
        value_name = "URL",
        conflicts_with_all = ["servers", "cache_size", "scale", "mix", "database_url"]
    )]
    balancer: Option<String>,
}

/// Prints the transaction groups that CALB forms, with their sizes and overlaps.
pub fn plan(options: PlanOptions) -> CommandFuture<Result<()>> {
    Box::pin(run(options))
}

async fn run(options: PlanOptions) -> Result<()> {
    if let Some(admin_url) = &options.balancer {
        return print_groups_of_balancer(admin_url).await;
    }
    let mix = Mix::load(&options.mix)?;
    let sizes = measure_classes(&options).await?;
    print_plan(&options, &mix, &sizes);
    Ok(())
}

async fn print_groups_of_balancer(admin_url: &str) -> Result<()> {
    let base = admin_base(admin_url).map_err(anyhow::Error::msg)?;
    // Reading the status takes no secret, so any token will do.
    let client = if base.starts_with("https:") {
        let trust =
            tls::client_config(None).map_err(|phrase| anyhow!("the system's store {phrase}"))?;
        AdminClient::with_tls(Token::random(), ADMIN_TIMEOUT, trust, None)
    } else {
        AdminClient::new(Token::random(), ADMIN_TIMEOUT)
    };
    let status: Status = client.get(&format!("{base}/status")).await?;
    ensure!(
        !status.groups.is_empty(),
        "that balancer has no groups: its policy is {}, and only calb forms any",
        status.policy
    );
    print_groups(&status.groups, status.cache_capacity, &[]);
    Ok(())
}

/// Measures the user's database, or else a throwaway one that is loaded for the purpose.
async fn measure_classes(options: &PlanOptions) -> Result<ClassSizes> {
    if let Some(url) = &options.database_url {
        let db_pool = connect(url, 1).await?;
        return class_sizes(&db_pool).await;
    }
    let load_and_measure = async |database: &Database| {
        database.seed(options.scale, DEFAULT_SEED).await?;
        class_sizes(&database.db_pool).await
    };
    let sizes = Database::with(None, 0, load_and_measure).await?;
    sizes.context("interrupted")
}

/// Prints what each transaction type reads, and then the groups that the types are packed into.
fn print_plan(options: &PlanOptions, mix: &Mix, sizes: &ClassSizes) {
    let data_bytes = sizes.values().sum();
    let capacity = budget_bytes(options.cache_size, data_bytes);
    let types: Vec<_> = transaction_types()
        .into_iter()
        .map(TypeSpec::from)
        .collect();
    // No server has run, so there are no measured working sets.
    let catalog = Catalog::new(&types, sizes, std::iter::empty(), capacity);
    // The catalog has a type for each state, in the order of `State::ALL`.
    let has_traffic = |position: usize| mix.reaches(|state| state == State::ALL[position]);
    let (busy, idle): (Vec<_>, Vec<_>) = (0..)
        .zip(catalog.types.iter().map(|profile| profile.tables.clone()))
        .filter(|(_, tables)| !tables.0.is_empty())
        .partition(|(position, _)| has_traffic(*position));

    outln!(
        "The data would take {} in cache.\n",
        format_size(data_bytes)
    );
    for (position, working_set) in busy.iter().chain(&idle) {
        let name = &catalog.types[*position].name;
        let size = format_size(working_set.bytes());
        let classes = format_classes(&working_set.0);
        outln!("{name:<26}{size:>10}   {classes}");
    }
    outln!("");

    let groups: Vec<_> = packing::plan(&busy, &idle, catalog.capacity, options.servers as usize)
        .iter()
        .map(|group| GroupStatus::of(group, &catalog))
        .collect();
    let idle_names: Vec<_> = idle
        .iter()
        .map(|(position, _)| catalog.types[*position].name.clone())
        .collect();
    print_groups(&groups, catalog.capacity, &idle_names);
}

/// Prints each group, and then what each pair of groups has in common.
fn print_groups(groups: &[GroupStatus], capacity: u64, idle_types: &[String]) {
    for (position, group) in groups.iter().enumerate() {
        print_group(position + 1, group, capacity, idle_types);
    }
    for right in 0..groups.len() {
        for left in 0..right {
            let overlap = format_overlap(&groups[left], &groups[right]);
            outln!("Groups {} and {} overlap in {overlap}", left + 1, right + 1);
        }
    }
}

fn print_group(number: usize, group: &GroupStatus, capacity: u64, idle_types: &[String]) {
    let fit = if group.bytes > capacity {
        "exceeds"
    } else {
        "fits"
    };
    outln!(
        "Group {number}: {}, which {fit} a cache of {}",
        format_size(group.bytes),
        format_size(capacity)
    );

    let types = group.types.iter().cloned();
    let (idle, busy): (Vec<_>, Vec<_>) = types.partition(|name| idle_types.contains(name));
    let lines = [
        ("types", busy.join(", ")),
        ("no traffic", idle.join(", ")),
        ("classes", format_classes(&group.classes)),
        ("members", group.members.join(", ")),
    ];
    for (label, text) in lines {
        if !text.is_empty() {
            outln!("  {label:<12}{text}");
        }
    }
}

/// What both groups read. If they read different amounts of a class, the smaller amount counts.
fn format_overlap(first: &GroupStatus, second: &GroupStatus) -> String {
    let mut shared = ClassSizes::new();
    for (class, &bytes) in &first.classes {
        if let Some(&other_bytes) = second.classes.get(class) {
            shared.insert(class.clone(), bytes.min(other_bytes));
        }
    }

    let classes = format_classes(&shared);
    if classes.is_empty() {
        return "nothing".to_owned();
    }
    let size = format_size(WorkingSet(shared).bytes());
    format!("{size} ({classes})")
}

/// Lists the classes, the largest first. Queries have no size of their own and are left out.
fn format_classes(sizes: &ClassSizes) -> String {
    let mut classes: Vec<_> = sizes.iter().filter(|(_, bytes)| **bytes > 0).collect();
    classes.sort_by_key(|(_, bytes)| Reverse(**bytes));
    let entries: Vec<_> = classes
        .into_iter()
        .map(|(class, bytes)| format!("{class} {}", format_size(*bytes)))
        .collect();
    entries.join(", ")
}

fn format_size(bytes: u64) -> String {
    ByteSize(bytes).display().si().to_string()
}
