//! The member's own admin listener, off the public port.

use std::sync::Arc;

use axum::extract::State;
use axum::routing::{get, post};
use axum::serve::ListenerExt;
use axum::{Json, Router};
use http::header::CONTENT_TYPE;
use http::{HeaderMap, StatusCode};
use tokio::net::TcpListener;

use crate::member::Shared;
use crate::metrics::Sample::{Counter, Gauge};
use crate::metrics::{self, Page};
use crate::process::cpu_seconds;
use crate::wire::Usage;

pub(crate) async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    let metrics = async |State(shared): State<Arc<Shared>>| {
        ([(CONTENT_TYPE, metrics::CONTENT_TYPE)], page(&usage(&shared)))
    };
    let routes = Router::new()
        .route("/usage", get(async |State(shared): State<Arc<Shared>>| Json(usage(&shared))))
        .route("/metrics", get(metrics))
        .route("/cache/clear", post(clear_cache));
    #[cfg(feature = "cache")]
    let routes = routes.route(crate::wire::PEER_PATH, get(greet_peer).post(answer_peer));
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    if let Err(error) = axum::serve(listener, routes.with_state(shared)).await {
        tracing::error!(%error, "the member's admin listener stopped");
    }
}

type Failure = (StatusCode, &'static str);

fn authorize(shared: &Shared, headers: &HeaderMap) -> Result<(), Failure> {
    shared
        .token
        .authorizes(headers)
        .then_some(())
        .ok_or((StatusCode::UNAUTHORIZED, "this needs the cluster's token\n"))
}

#[cfg(feature = "cache")]
fn cache_for_peer<'a>(shared: &'a Shared, headers: &HeaderMap) -> Result<&'a calb_cache::Cache, Failure> {
    authorize(shared, headers)?;
    let cooperating = shared.caching.as_ref().filter(|caching| caching.peers.is_some());
    cooperating
        .map(|caching| &caching.cache)
        .ok_or((StatusCode::NOT_FOUND, "this member does not cooperate\n"))
}

#[cfg(feature = "cache")]
async fn greet_peer(State(shared): State<Arc<Shared>>, headers: HeaderMap) -> Result<Json<String>, Failure> {
    cache_for_peer(&shared, &headers).map(|_| Json(shared.identity.name.clone()))
}

/// axum limits the question to 2 MB.
#[cfg(feature = "cache")]
async fn answer_peer(
    State(shared): State<Arc<Shared>>,
    headers: HeaderMap,
    question: bytes::Bytes,
) -> Result<Vec<u8>, Failure> {
    Ok(cache_for_peer(&shared, &headers)?.answer_peer(&question).await)
}

async fn clear_cache(State(shared): State<Arc<Shared>>, headers: HeaderMap) -> Result<Json<Usage>, Failure> {
    authorize(&shared, &headers)?;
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
        ("cache_refresh_statements", "Those that renewed entries", counter(cache.refresh_statements)),
        ("cache_db_queue", "Reads at the database or waiting for it", gauge(cache.database_queue)),
        ("cache_peers", "Cooperating members it knows", gauge(cache.peers.unwrap_or(0))),
        ("cache_peer_calls", "Batches of misses that belonged to a peer", counter(cache.peer_calls)),
        ("cache_peer_failures", "Those that went to the database", counter(cache.peer_failures)),
        ("cache_copy_bytes", "What copies of peers' entries take", gauge(cache.copy_bytes)),
        ("cache_db_rows", "Rows that statements returned", counter(cache.rows)),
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
            ("cache_from_peers", "Misses that a peer answered", counter(region.from_peers)),
            ("cache_freshness_misses", "Loads of an expired entry", counter(region.freshness_misses)),
            ("cache_refreshed", "Entries renewed before they expired", counter(region.refreshed)),
            ("cache_revalidated", "Entries found unchanged by their version", counter(region.revalidated)),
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
