//! The routes of the admin listener, and their handlers.

use std::sync::Arc;

use axum::extract::State;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Json, Router};
use calb_wire::listener::{self, TlsAcceptor};
use calb_wire::{Usage, cpu_seconds};
use http::header::CONTENT_TYPE;
use http::{HeaderMap, StatusCode};
use tokio::net::TcpListener;
use tokio::task::spawn_blocking;

use super::access::{Refusal, authorize};
#[cfg(feature = "cache")]
use super::for_peers;
use super::metrics;
use crate::caching::MemberCache;
use crate::shared::Shared;

/// Serves the admin routes until its task is aborted.
pub(crate) async fn serve(socket: TcpListener, acceptor: Option<TlsAcceptor>, shared: Arc<Shared>) {
    let routes = Router::new()
        .route("/usage", get(show_usage))
        .route("/metrics", get(show_metrics))
        .route("/cache/clear", post(clear_cache));
    #[cfg(feature = "cache")]
    let routes = routes.route(calb_wire::PEER_PATH, get(for_peers::greet));

    listener::serve(&socket, || acceptor.clone(), routes.with_state(shared)).await;
}

async fn show_usage(State(shared): State<Arc<Shared>>) -> Json<Usage> {
    Json(usage(&shared))
}

async fn show_metrics(State(shared): State<Arc<Shared>>) -> impl IntoResponse {
    let headers = [(CONTENT_TYPE, calb_wire::metrics::CONTENT_TYPE)];
    (headers, metrics::render(&shared))
}

/// Empties the cache, and returns the figures from just after that.
async fn clear_cache(
    State(shared): State<Arc<Shared>>,
    headers: HeaderMap,
) -> Result<Json<Usage>, Refusal> {
    authorize(&shared, &headers)?;

    // Freeing a large cache takes long enough to delay the requests on this thread.
    let cleared = spawn_blocking(move || {
        if let Some(caching) = &shared.caching {
            caching.clear();
        }
        usage(&shared)
    });
    match cleared.await {
        Ok(usage) => Ok(Json(usage)),
        Err(_) => Err((StatusCode::SERVICE_UNAVAILABLE, "shutting down\n")),
    }
}

fn usage(shared: &Shared) -> Usage {
    let load = *shared.load.lock();
    Usage {
        requests: shared.activity.requests(),
        cpu_seconds: cpu_seconds(),
        load,
        cache: shared.caching.as_ref().map(MemberCache::usage),
        counters: (shared.counters)()
            .into_iter()
            .map(|(name, count)| (name.to_owned(), count))
            .collect(),
    }
}
