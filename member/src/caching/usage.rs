//! Publishes the cache's statistics: as JSON for other processes of ours, and as metrics.

use std::cmp::Reverse;

use calb_cache::__internals::{Figure, FigureKind};
use calb_cache::Stats;
use calb_wire::metrics::{Page, Sample};
use calb_wire::{CacheUsage, RegionUsage};

/// Every report has the usage. So it has only this many statements by themselves, and the sum of all
/// others. With the limits on their texts, they take at most a third of what a balancer accepts.
const MAX_STATEMENTS: usize = 100;
const MAX_DEPENDENCIES: usize = 12;
const MAX_DEPENDENCY_BYTES: usize = 200;

/// `peer_count` is `None` for a member that does not cooperate.
///
/// The two types are separate because the cache knows nothing of the protocol, and a balancer knows
/// nothing of the cache. The protocol takes the figures that it needs by their names.
pub(super) fn of_cache(stats: &Stats, peer_count: Option<u64>) -> CacheUsage {
    let by_name = serde_json::to_value(stats).and_then(serde_json::from_value);
    let mut usage = CacheUsage {
        peers: peer_count,
        ..by_name.unwrap_or_default()
    };
    keep_most_read_statements(&mut usage.regions);
    usage
}

fn keep_most_read_statements(regions: &mut Vec<RegionUsage>) {
    // The statements come last.
    let first = regions.partition_point(|region| region.statement.is_none());
    regions[first..].sort_by_key(|region| Reverse(region.hits + region.misses));
    if regions.len() > first + MAX_STATEMENTS {
        let mut others = RegionUsage {
            name: "other statements".to_owned(),
            ..RegionUsage::default()
        };
        for region in regions.drain(first + MAX_STATEMENTS..) {
            others.hits += region.hits;
            others.misses += region.misses;
            others.evictions += region.evictions;
            others.invalidations += region.invalidations;
            others.entries += region.entries;
            others.bytes += region.bytes;
        }
        regions.push(others);
    }

    for region in regions {
        region.depends_on.truncate(MAX_DEPENDENCIES);
        for text in &mut region.depends_on {
            text.truncate(text.floor_char_boundary(MAX_DEPENDENCY_BYTES));
        }
    }
}

pub(super) fn add_metrics(page: &mut Page, stats: &Stats, peer_count: Option<u64>) {
    let peers = Sample::Gauge(peer_count.unwrap_or(0) as f64);
    page.add("cache_peers", "Cooperating members it knows", &[], peers);
    add_figures(page, stats.figures(), &[]);

    for region in &stats.regions {
        add_figures(page, region.figures(), &[("region", region.name)]);
        if let Some(statement) = &region.statement {
            let depends_on = region.depends_on.join("; ");
            let labels = [
                ("region", region.name),
                ("sql", statement),
                ("depends_on", &depends_on),
            ];
            let help = "1 for each statement, with its SQL and the changes that drop its results";
            page.add("cache_statement", help, &labels, Sample::Gauge(1.0));
        }
        if let Some(finding) = &region.read_through {
            let labels = [("region", region.name), ("cause", finding.code)];
            let help = "1 for each region that is read from the database, with the cause";
            page.add("cache_read_through", help, &labels, Sample::Gauge(1.0));
        }
    }
}

fn add_figures(page: &mut Page, figures: Vec<Figure>, labels: &[(&'static str, &str)]) {
    for figure in figures {
        let sample = match figure.kind {
            FigureKind::Total => Sample::Counter(figure.value as f64),
            FigureKind::Level => Sample::Gauge(figure.value as f64),
        };
        // The page adds a full stop of its own.
        let help = figure.help.trim_matches([' ', '.']);
        page.add(figure.name, help, labels, sample);
    }
}
