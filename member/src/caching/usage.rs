//! Publishes the cache's statistics: as JSON for other processes of ours, and as metrics.

use calb_cache::__internals::{Figure, FigureKind};
use calb_cache::Stats;
use calb_wire::CacheUsage;
use calb_wire::metrics::{Page, Sample};

/// `peer_count` is `None` for a member that does not cooperate.
///
/// The two types are separate because the cache knows nothing of the protocol, and a balancer knows
/// nothing of the cache. The protocol takes the figures that it needs by their names.
pub(super) fn of_cache(stats: &Stats, peer_count: Option<u64>) -> CacheUsage {
    let by_name = serde_json::to_value(stats).and_then(serde_json::from_value);
    CacheUsage {
        peers: peer_count,
        ..by_name.unwrap_or_default()
    }
}

pub(super) fn add_metrics(page: &mut Page, stats: &Stats, peer_count: Option<u64>) {
    let peers = Sample::Gauge(peer_count.unwrap_or(0) as f64);
    page.add("cache_peers", "Cooperating members it knows", &[], peers);
    add_figures(page, stats.figures(), &[]);

    for region in &stats.regions {
        add_figures(page, region.figures(), &[("region", region.name)]);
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
