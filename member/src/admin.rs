//! The member's own admin listener, off the public port.

use std::sync::Arc;

use axum::extract::State;
use axum::routing::{get, post};
use axum::{Json, Router};
use http::header::CONTENT_TYPE;
use http::{HeaderMap, StatusCode};
use tokio::net::TcpListener;

use crate::load::cpu_seconds;
use crate::member::Shared;
use crate::metrics::Sample::{Counter, Gauge};
use crate::metrics::{self, Page};
use crate::wire::Usage;

pub(crate) async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    let metrics = async |State(shared): State<Arc<Shared>>| {
        ([(CONTENT_TYPE, metrics::CONTENT_TYPE)], page(&usage(&shared)))
    };
    let routes = Router::new()
        .route("/usage", get(async |State(shared): State<Arc<Shared>>| Json(usage(&shared))))
        .route("/metrics", get(metrics))
        .route("/cache/clear", post(clear_cache))
        .with_state(shared);
    if let Err(error) = axum::serve(listener, routes).await {
        tracing::error!(%error, "the member's admin listener stopped");
    }
}

async fn clear_cache(
    State(shared): State<Arc<Shared>>,
    headers: HeaderMap,
) -> Result<Json<Usage>, (StatusCode, &'static str)> {
    if !shared.token.authorizes(&headers) {
        return Err((StatusCode::UNAUTHORIZED, "this needs the cluster's token\n"));
    }
    let cleared = tokio::task::spawn_blocking(move || {
        shared.clear_cache();
        Json(usage(&shared))
    });
    cleared.await.map_err(|_| (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n"))
}

fn usage(shared: &Shared) -> Usage {
    let load = *shared.load.lock();
    Usage {
        requests: shared.activity.requests(),
        cpu_seconds: cpu_seconds(),
        load,
        cache: shared.cache_usage(),
        counters: (shared.counters)().into_iter().map(|(name, count)| (name.to_owned(), count)).collect(),
    }
}

fn page(usage: &Usage) -> String {
    let mut page = Page::default();
    let (counter, gauge) = (|count: u64| Counter(count as f64), |count: u64| Gauge(count as f64));
    page.add("app_requests", "Requests begun", &[], counter(usage.requests));
    page.add("app_cpu_seconds", "CPU time of the process", &[], Counter(usage.cpu_seconds));
    page.add("app_load", "Decayed load, from 0 to 100", &[], Gauge(usage.load));
    for (name, count) in &usage.counters {
        page.add("app_counter", "The application's own counters", &[("name", name)], counter(*count));
    }
    let Some(cache) = &usage.cache else { return page.render() };
    for (name, help, sample) in [
        ("cache_budget_bytes", "The memory all regions share", gauge(cache.budget)),
        ("cache_db_statements", "Statements sent for requests", counter(cache.statements)),
        ("cache_db_rows", "Rows those statements returned", counter(cache.rows)),
        ("cache_feed_polls", "Polls of the change feed", counter(cache.feed_polls)),
        ("cache_upkeep_statements", "All other statements", counter(cache.upkeep_statements)),
        ("cache_bypassing", "1 while the change feed is late", gauge(cache.bypassing.into())),
        ("cache_resets", "Gaps in the feed that emptied the cache", counter(cache.resets)),
        ("cache_checked", "Entries compared with the database", counter(cache.checked)),
        ("cache_mismatches", "Compared entries that were wrong", counter(cache.mismatches)),
    ] {
        page.add(name, help, &[], sample);
    }
    for region in &cache.regions {
        for (name, help, sample) in [
            ("cache_hits", "Reads the second level answered", counter(region.hits)),
            ("cache_misses", "Reads it did not", counter(region.misses)),
            ("cache_evictions", "Entries dropped for space", counter(region.evictions)),
            ("cache_invalidations", "Changes that dropped something", counter(region.invalidations)),
            ("cache_entries", "Entries held", gauge(region.entries)),
            ("cache_bytes", "What they take of the budget", gauge(region.bytes)),
            ("cache_full_bytes", "What the whole table would take", gauge(region.full_bytes)),
        ] {
            page.add(name, help, &[("region", &region.name)], sample);
        }
    }
    page.render()
}
