//! The member's own admin listener, off the public port.

mod metrics;

use std::sync::Arc;

use axum::extract::State;
use axum::routing::{get, post};
use axum::serve::ListenerExt;
use axum::{Json, Router};
use calb_wire::Usage;
use calb_wire::cpu_seconds;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, StatusCode};
use tokio::net::TcpListener;

use crate::member::Shared;

pub(crate) async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    let metrics = async |State(shared): State<Arc<Shared>>| {
        (
            [(CONTENT_TYPE, calb_wire::metrics::CONTENT_TYPE)],
            metrics::render(&usage(&shared)),
        )
    };
    let routes = Router::new()
        .route(
            "/usage",
            get(async |State(shared): State<Arc<Shared>>| Json(usage(&shared))),
        )
        .route("/metrics", get(metrics))
        .route("/cache/clear", post(clear_cache));
    #[cfg(feature = "cache")]
    let routes = routes.route(calb_wire::PEER_PATH, get(greet_peer).post(answer_peer));
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    if let Err(error) = axum::serve(listener, routes.with_state(shared)).await {
        tracing::error!(%error, "the member's admin listener stopped");
    }
}

type Failure = (StatusCode, &'static str);

fn authorize(shared: &Shared, headers: &HeaderMap) -> Result<(), Failure> {
    calb_wire::is_authorized(headers, &shared.token)
        .then_some(())
        .ok_or((
            StatusCode::UNAUTHORIZED,
            "the token is missing, or is not this cluster's\n",
        ))
}

#[cfg(feature = "cache")]
fn cache_for_peer<'a>(
    shared: &'a Shared,
    headers: &HeaderMap,
) -> Result<&'a calb_cache::Cache, Failure> {
    authorize(shared, headers)?;
    let cooperating = shared
        .caching
        .as_ref()
        .filter(|caching| caching.peers.is_some());
    cooperating
        .map(|caching| &caching.cache)
        .ok_or((StatusCode::NOT_FOUND, "this member does not cooperate\n"))
}

#[cfg(feature = "cache")]
async fn greet_peer(
    State(shared): State<Arc<Shared>>,
    headers: HeaderMap,
) -> Result<Json<String>, Failure> {
    cache_for_peer(&shared, &headers).map(|_| Json(shared.identity.name.clone()))
}

/// axum limits the question to 2 MB.
#[cfg(feature = "cache")]
async fn answer_peer(
    State(shared): State<Arc<Shared>>,
    headers: HeaderMap,
    question: bytes::Bytes,
) -> Result<Vec<u8>, Failure> {
    let cache = cache_for_peer(&shared, &headers)?;
    Ok(calb_cache::__internals::answer_peer(cache, &question).await)
}

async fn clear_cache(
    State(shared): State<Arc<Shared>>,
    headers: HeaderMap,
) -> Result<Json<Usage>, Failure> {
    authorize(&shared, &headers)?;
    let cleared = tokio::task::spawn_blocking(move || {
        shared.clear_cache();
        Json(usage(&shared))
    });
    cleared
        .await
        .map_err(|_| (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n"))
}

fn usage(shared: &Shared) -> Usage {
    let load = *shared.load.lock();
    Usage {
        requests: shared.activity.requests(),
        cpu_seconds: cpu_seconds(),
        load,
        cache: shared.cache_usage(),
        counters: (shared.counters)()
            .into_iter()
            .map(|(name, count)| (name.to_owned(), count))
            .collect(),
    }
}
