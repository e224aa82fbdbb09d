//! The handler that cooperating members call.

use std::io;
use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use calb_cache::{__internals, Cache};
use http::StatusCode;
use http::header::{CONNECTION, UPGRADE};
use hyper::upgrade::{self, OnUpgrade};
use hyper_util::rt::TokioIo;

use super::access::{Refusal, authorize};
use crate::caching::{MemberCache, link};
use crate::shared::Shared;

/// Opens a link for a peer that asks for one. Any other is told this member's name.
pub(super) async fn greet(
    State(shared): State<Arc<Shared>>,
    request: Request,
) -> Result<Response, Refusal> {
    authorize(&shared, request.headers())?;
    let caching = shared.caching.as_ref();
    let Some(cache) = caching.and_then(MemberCache::cache_for_peers) else {
        return Err((StatusCode::NOT_FOUND, "this member does not cooperate\n"));
    };
    let wanted_protocol = request.headers().get(UPGRADE);
    if wanted_protocol.is_none_or(|protocol| protocol != link::PROTOCOL) {
        return Ok(Json(&shared.identity.name).into_response());
    }

    // The peer may be new. Until we hear of it, we would load its entities ourselves. So the
    // heartbeats are woken, and ask the balancers now.
    shared.deployment.send_modify(|_| {});

    let connection = upgrade::on(request);
    tokio::spawn(async move {
        if let Err(error) = serve_link(connection, cache).await {
            // A peer that loses a question by this logs that itself.
            tracing::debug!(%error, "a peer's link has ended");
        }
    });
    let headers = [(CONNECTION, "upgrade"), (UPGRADE, link::PROTOCOL)];
    Ok((StatusCode::SWITCHING_PROTOCOLS, headers).into_response())
}

async fn serve_link(connection: OnUpgrade, cache: Cache) -> io::Result<()> {
    let connection = connection.await.map_err(io::Error::other)?;
    let cache = &cache;
    let answer = |question: Bytes| async move { __internals::answer_peer(cache, &question).await };
    link::serve(TokioIo::new(connection), answer).await
}
