//! `calb plan`.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use calb_appserver::database::{class_sizes, connect};
use calb_appserver::seed::Scale;
use calb_appserver::states::{State, transaction_types};
use calb_balancer::policy::calb::packing;
use calb_balancer::policy::{Catalog, WorkingSet};
use calb_balancer::status::{GroupStatus, Status};
use calb_cache::__internals::budget_bytes;
use calb_cache::Budget;
use calb_support::outln;
use calb_wire::Token;
use calb_wire::client::{AdminClient, authority};

use crate::flags;
use crate::mix::Mix;
use crate::stack::{self, Database};

/// The flags of `calb plan`.
#[derive(Clone, clap::Args)]
pub struct PlanOptions {
    /// App servers
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = flags::count(1024))]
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
    #[arg(long, value_name = "URL", conflicts_with_all = ["servers", "cache_size", "scale", "mix", "database_url"])]
    balancer: Option<String>,
}

/// Prints the transaction groups that CALB forms, with their sizes and overlaps.
pub async fn plan(options: PlanOptions) -> Result<()> {
    if let Some(url) = &options.balancer {
        let url = format!(
            "http://{}/status",
            authority(url).map_err(anyhow::Error::msg)?
        );
        let status: Status = AdminClient::new(Token::random(), stack::ADMIN_TIMEOUT)
            .get(&url)
            .await?;
        ensure!(
            !status.groups.is_empty(),
            "that balancer has no groups: its policy is {}, and only calb forms any",
            status.policy
        );
        print_groups(&status.groups, status.cache_capacity, &[]);
        return Ok(());
    }
    let mix = Mix::load(&options.mix)?;
    let measure = async |database: &Database| {
        database.seed(options.scale, 1).await?;
        class_sizes(&database.pool).await
    };
    let sizes: BTreeMap<_, _> = match &options.database_url {
        Some(url) => class_sizes(&connect(url, 1).await?).await?,
        None => Database::with(None, 0, measure)
            .await?
            .context("interrupted")?,
    };
    let whole = sizes.values().sum();
    let catalog = Catalog::new(
        &transaction_types()
            .into_iter()
            .map(calb_wire::TypeSpec::from)
            .collect::<Vec<_>>(),
        &sizes,
        [].iter(),
        budget_bytes(options.cache_size, whole),
    );

    outln!("The data would take {} in cache.\n", size(whole));
    let items = catalog
        .types
        .iter()
        .map(|profile| profile.tables.clone())
        .enumerate()
        .filter(|(_, set)| !set.0.is_empty());
    let (busy, idle): (Vec<_>, Vec<_>) =
        items.partition(|(position, _)| mix.reaches(|state| state == State::ALL[*position]));
    for (position, working_set) in busy.iter().chain(&idle) {
        outln!(
            "{:<26}{:>10}   {}",
            catalog.types[*position].name,
            size(working_set.bytes()),
            classes(working_set.0.iter())
        );
    }
    outln!("");
    let groups = packing::plan(&busy, &idle, catalog.capacity, options.servers as usize);
    let idle: Vec<_> = idle
        .iter()
        .map(|(position, _)| catalog.types[*position].name.clone())
        .collect();
    print_groups(
        &groups
            .iter()
            .map(|group| GroupStatus::of(group, &catalog))
            .collect::<Vec<_>>(),
        catalog.capacity,
        &idle,
    );
    Ok(())
}

fn size(bytes: u64) -> String {
    ByteSize(bytes).display().si().to_string()
}

/// The largest first. Queries have no size of their own and are left out.
fn classes<'a>(classes: impl Iterator<Item = (&'a String, &'a u64)>) -> String {
    let mut classes: Vec<_> = classes.filter(|(_, bytes)| **bytes > 0).collect();
    classes.sort_by_key(|(_, bytes)| std::cmp::Reverse(**bytes));
    classes
        .iter()
        .map(|(class, bytes)| format!("{class} {}", size(**bytes)))
        .collect::<Vec<_>>()
        .join(", ")
}

fn print_groups(groups: &[GroupStatus], capacity: u64, idle: &[String]) {
    for (group, number) in groups.iter().zip(1..) {
        let fit = if group.bytes > capacity {
            "exceeds"
        } else {
            "fits"
        };
        outln!(
            "Group {number}: {}, which {fit} a cache of {}",
            size(group.bytes),
            size(capacity)
        );
        let (idle, busy): (Vec<_>, Vec<_>) = group
            .types
            .iter()
            .cloned()
            .partition(|name| idle.contains(name));
        let lines = [
            ("types", busy.join(", ")),
            ("no traffic", idle.join(", ")),
            ("classes", classes(group.classes.iter())),
            ("members", group.members.join(", ")),
        ];
        lines
            .iter()
            .filter(|(_, text)| !text.is_empty())
            .for_each(|(label, text)| outln!("  {label:<12}{text}"));
    }
    for (right, left) in
        (0..groups.len()).flat_map(|right| (0..right).map(move |left| (right, left)))
    {
        let [first, second] =
            [left, right].map(|position| WorkingSet(groups[position].classes.clone()));
        let shared = classes(
            first
                .0
                .iter()
                .filter_map(|(class, bytes)| Some((class, bytes.min(second.0.get(class)?)))),
        );
        let shared = if shared.is_empty() {
            "nothing".to_owned()
        } else {
            format!("{} ({shared})", size(first.shared_with(&second)))
        };
        outln!("Groups {} and {} overlap in {shared}", left + 1, right + 1);
    }
}
