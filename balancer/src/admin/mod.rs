//! The admin listener: registration, the status page, metrics, and the operator's calls.

mod metrics;
mod page;

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, Path, Request, State};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use calb_wire::Token;
use calb_wire::{Acknowledgement, REPORT_PATH};
use http::StatusCode;
use http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, WWW_AUTHENTICATE};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::cluster::status::Status;
use crate::cluster::{Cluster, Refusal};
use crate::config::MAX_SERVERS;
use crate::proxy::Counters;

const MAX_BODY_BYTES: usize = 1 << 20;
const MAX_CONNECTIONS: usize = 2 * MAX_SERVERS;
/// For a request's head, and then for the rest of it.
const PATIENCE: Duration = Duration::from_secs(10);

struct Admin {
    cluster: Arc<Cluster>,
    token: Token,
    counters: Vec<Arc<Counters>>,
}

type Shared = State<Arc<Admin>>;
type Failure = (StatusCode, String);

pub(crate) async fn serve(
    listener: TcpListener,
    cluster: Arc<Cluster>,
    token: Token,
    counters: Vec<Arc<Counters>>,
) {
    let admin = Arc::new(Admin {
        cluster,
        token,
        counters,
    });
    let routes = Router::new()
        .route("/", get(status_page))
        .route(
            "/status",
            get(async |admin: Shared| Json(admin.cluster.status())),
        )
        .route("/metrics", get(metrics_page))
        .route(REPORT_PATH, post(report))
        .route(
            "/members/{name}/drain",
            post(async |admin: Shared, name: Path<String>| set_drained(&admin, &name, true)),
        )
        .route(
            "/members/{name}/enable",
            post(async |admin: Shared, name: Path<String>| set_drained(&admin, &name, false)),
        )
        .route("/policy", post(switch_policy))
        .layer(middleware::from_fn_with_state(admin.clone(), guard))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .with_state(admin);

    let mut connections = JoinSet::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        while connections.try_join_next().is_some() {}
        if connections.len() < MAX_CONNECTIONS {
            drop(stream.set_nodelay(true));
            let mut builder = hyper::server::conn::http1::Builder::new();
            builder
                .timer(TokioTimer::new())
                .header_read_timeout(PATIENCE);
            connections.spawn(builder.serve_connection(
                TokioIo::new(stream),
                TowerToHyperService::new(routes.clone()),
            ));
        }
    }
}

/// By method and not by route, so that no later route can be left open.
async fn guard(admin: Shared, request: Request, next: Next) -> Response {
    if !request.method().is_safe() && !calb_wire::is_authorized(request.headers(), &admin.token) {
        let reason =
            "the token is missing, or is not this cluster's; send `Authorization: Bearer TOKEN`\n";
        return (
            StatusCode::UNAUTHORIZED,
            [(WWW_AUTHENTICATE, "Bearer")],
            reason,
        )
            .into_response();
    }
    let response = tokio::time::timeout(PATIENCE, next.run(request)).await;
    response.unwrap_or_else(|_| StatusCode::REQUEST_TIMEOUT.into_response())
}

/// Whatever the `Content-Type`, so that a plain `curl -d` works.
fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Failure> {
    serde_json::from_slice(body).map_err(|error| (StatusCode::BAD_REQUEST, format!("{error}\n")))
}

async fn status_page(admin: Shared) -> impl IntoResponse {
    let only_styles = [(
        CONTENT_SECURITY_POLICY,
        "default-src 'none'; style-src 'unsafe-inline'",
    )];
    (
        only_styles,
        Html(page::render(&admin.cluster.status()).into_string()),
    )
}

async fn metrics_page(admin: Shared) -> impl IntoResponse {
    (
        [(CONTENT_TYPE, calb_wire::metrics::CONTENT_TYPE)],
        metrics::render(&admin.cluster.status(), &admin.counters),
    )
}

async fn report(admin: Shared, body: Bytes) -> Result<Json<Acknowledgement>, Failure> {
    admin
        .cluster
        .report(parse(&body)?)
        .map(Json)
        .map_err(|refusal| match refusal {
            Refusal::Malformed(_) => (StatusCode::BAD_REQUEST, format!("{refusal}\n")),
            Refusal::Conflict(_) => (StatusCode::CONFLICT, format!("{refusal}\n")),
        })
}

fn set_drained(admin: &Admin, name: &str, is_drained: bool) -> Result<Json<Status>, Failure> {
    match admin.cluster.set_drained(name, is_drained) {
        true => Ok(Json(admin.cluster.status())),
        false => Err((
            StatusCode::NOT_FOUND,
            format!("no member is named {name:?}\n"),
        )),
    }
}

async fn switch_policy(admin: Shared, body: Bytes) -> Result<Json<Status>, Failure> {
    #[derive(Deserialize)]
    struct Choice {
        policy: String,
    }
    let kind = parse::<Choice>(&body)?
        .policy
        .parse()
        .map_err(|reason| (StatusCode::BAD_REQUEST, format!("{reason}\n")))?;
    admin.cluster.switch_policy(kind);
    Ok(Json(admin.cluster.status()))
}
