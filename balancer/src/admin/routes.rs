//! The admin calls, and who may make them.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, Path, RawQuery, Request, State};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use calb_wire::{
    Acknowledgement, FETCH_KEYS_PATH, LEAVE_KEYS_PATH, MAX_KEYS_BYTES, REPORT_PATH, Report, Token,
    is_authorized,
};
use http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, WWW_AUTHENTICATE};
use http::{Method, StatusCode};
use parking_lot::Mutex;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::history::History;
use super::hot_keys::{HotKeys, Owner};
use super::{metrics, page};
use crate::cluster::status::{Explanation, Status};
use crate::cluster::{Pool, Pools, ReportError};
use crate::config::DEFAULT_POOL;
use crate::proxy::{Counters, split_url};

/// A body is read whole before it is parsed, so its size must be bounded.
const MAX_BODY_BYTES: usize = 1 << 20;
/// How long a call may take after its head. Without it, a body that never ends would hold its
/// connection for ever.
const CALL_TIMEOUT: Duration = Duration::from_secs(10);

/// The status page shows names that members chose. They are escaped, and in case that ever fails,
/// the browser is told to allow nothing but the page's own styles.
const ONLY_INLINE_STYLES: &str = "default-src 'none'; style-src 'unsafe-inline'";

struct Admin {
    pools: Arc<Pools>,
    token: Token,
    counters: Vec<Arc<Counters>>,
    history: Arc<Mutex<History>>,
    hot_keys: Mutex<HotKeys>,
}

type Shared = State<Arc<Admin>>;

/// An error response, with its reason as a line of text.
type Failure = (StatusCode, String);

fn failure(status: StatusCode, reason: impl Display) -> Failure {
    (status, format!("{reason}\n"))
}

pub(super) fn router(
    pools: Arc<Pools>,
    token: Token,
    counters: Vec<Arc<Counters>>,
    history: Arc<Mutex<History>>,
) -> Router {
    let admin = Arc::new(Admin {
        pools,
        token,
        counters,
        history,
        hot_keys: Mutex::default(),
    });
    let room_for_keys = DefaultBodyLimit::max(MAX_KEYS_BYTES);
    Router::new()
        .route("/", get(status_page))
        .route("/status", get(status))
        .route("/ready", get(ready))
        .route("/metrics", get(metrics_page))
        .route("/explain", get(explain))
        .route(REPORT_PATH, post(report))
        .route(LEAVE_KEYS_PATH, post(leave_keys).layer(room_for_keys))
        .route(FETCH_KEYS_PATH, post(fetch_keys))
        .route("/members/{name}/drain", post(drain))
        .route("/members/{name}/enable", post(enable))
        .route("/policy", post(switch_policy))
        .layer(middleware::from_fn_with_state(admin.clone(), guard))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .with_state(admin)
}

/// Requires the token for every call that can change something, and limits each call's time.
///
/// The method decides and not the route, so that a new route cannot be left open by mistake.
async fn guard(admin: Shared, request: Request, next: Next) -> Response {
    let needs_token = !request.method().is_safe();
    if needs_token && !is_authorized(request.headers(), &admin.token) {
        let challenge = [(WWW_AUTHENTICATE, "Bearer")];
        let reason =
            "the token is missing, or is not this cluster's; send `Authorization: Bearer TOKEN`\n";
        return (StatusCode::UNAUTHORIZED, challenge, reason).into_response();
    }

    match timeout(CALL_TIMEOUT, next.run(request)).await {
        Ok(response) => response,
        Err(_) => StatusCode::REQUEST_TIMEOUT.into_response(),
    }
}

async fn status_page(admin: Shared) -> impl IntoResponse {
    let headers = [(CONTENT_SECURITY_POLICY, ONLY_INLINE_STYLES)];
    let page = page::render(&admin.pools.status(), &admin.history.lock());
    (headers, Html(page.into_string()))
}

async fn status(admin: Shared) -> Json<Status> {
    Json(admin.pools.status())
}

/// One pool is enough. Otherwise the failure of one application would cut off the others.
async fn ready(admin: Shared) -> (StatusCode, &'static str) {
    if admin.pools.all().iter().any(|pool| pool.is_ready()) {
        (StatusCode::OK, "ready\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "waiting for servers\n")
    }
}

async fn metrics_page(admin: Shared) -> impl IntoResponse {
    let headers = [(CONTENT_TYPE, calb_wire::metrics::CONTENT_TYPE)];
    let page = metrics::render(&admin.pools.status(), &admin.counters);
    (headers, page)
}

/// `GET /explain?url=URL`, with `&method=METHOD` for any other than GET, and `&cookie=COOKIES` for
/// a request that has some.
async fn explain(admin: Shared, RawQuery(query): RawQuery) -> Result<Json<Explanation>, Failure> {
    let bad_request = |reason: String| failure(StatusCode::BAD_REQUEST, reason);
    let mut url = None;
    let mut method = Method::GET;
    let mut cookies = String::new();
    for (name, value) in form_urlencoded::parse(query.unwrap_or_default().as_bytes()) {
        match &*name {
            "url" => url = Some(value.into_owned()),
            "cookie" => cookies = value.into_owned(),
            "method" => {
                let parsed = value.to_uppercase().parse();
                method = parsed.map_err(|_| bad_request(format!("{value:?} is no method")))?;
            }
            // Ignoring it would explain another URL than the one that was meant.
            _ => {
                let reason = format!("unknown parameter {name:?}; write each & of the URL as %26");
                return Err(bad_request(reason));
            }
        }
    }

    let url = url.unwrap_or_default();
    let (host, target) = split_url(&url);
    if url.is_empty() || (host.is_none() && !target.starts_with('/')) {
        let reason = "give a path or a whole URL, as in /explain?url=/items/1";
        return Err(bad_request(reason.to_owned()));
    }
    let list = admin.pools.list.load();
    let listed = &list[Pools::position_for(&list, host.unwrap_or_default().as_bytes(), &target)];
    Ok(Json(listed.pool.explain(&method, &target, &cookies)))
}

async fn report(admin: Shared, body: Bytes) -> Result<Json<Acknowledgement>, Failure> {
    let report: Report = parse_json(&body)?;
    let pool = find_pool(&admin, report.pool.as_deref(), StatusCode::CONFLICT)?;
    match pool.report(report) {
        Ok(acknowledgement) => Ok(Json(acknowledgement)),
        Err(error @ ReportError::Malformed(_)) => Err(failure(StatusCode::BAD_REQUEST, error)),
        Err(error @ ReportError::Conflict(_)) => Err(failure(StatusCode::CONFLICT, error)),
    }
}

async fn leave_keys(admin: Shared, query: RawQuery, keys: Bytes) -> Result<(), Failure> {
    // The body may be a slice of a larger buffer, all of which it would keep alive.
    let keys = Bytes::copy_from_slice(&keys);
    admin.hot_keys.lock().leave(owner_in(query)?, keys);
    Ok(())
}

/// This is a POST, and so needs the token, since keys may be such things as users' names.
async fn fetch_keys(admin: Shared, query: RawQuery) -> Result<Bytes, Failure> {
    Ok(admin.hot_keys.lock().fetch(&owner_in(query)?))
}

fn owner_in(RawQuery(query): RawQuery) -> Result<Owner, Failure> {
    Owner::from_query(&query.unwrap_or_default())
        .map_err(|reason| failure(StatusCode::BAD_REQUEST, reason))
}

/// The pool `name`, or without a name the default one. If there is none, the failure has `status`.
fn find_pool(admin: &Admin, name: Option<&str>, status: StatusCode) -> Result<Arc<Pool>, Failure> {
    let name = name.unwrap_or(DEFAULT_POOL);
    let pool = admin.pools.named(name);
    pool.ok_or_else(|| failure(status, format!("no pool is named {name:?}")))
}

async fn drain(admin: Shared, name: Path<String>) -> Result<Json<Status>, Failure> {
    set_drained(&admin.pools, &name, true)
}

async fn enable(admin: Shared, name: Path<String>) -> Result<Json<Status>, Failure> {
    set_drained(&admin.pools, &name, false)
}

/// A server that is in several pools is one machine, and so is drained in all of them.
fn set_drained(pools: &Pools, name: &str, is_drained: bool) -> Result<Json<Status>, Failure> {
    let mut is_known = false;
    for pool in pools.all() {
        is_known |= pool.set_drained(name, is_drained);
    }
    if !is_known {
        let reason = format!("no member is named {name:?}");
        return Err(failure(StatusCode::NOT_FOUND, reason));
    }
    Ok(Json(pools.status()))
}

/// The body of `POST /policy`.
#[derive(Deserialize)]
struct Choice {
    policy: String,
    pool: Option<String>,
}

async fn switch_policy(admin: Shared, body: Bytes) -> Result<Json<Status>, Failure> {
    let choice: Choice = parse_json(&body)?;
    let kind = choice
        .policy
        .parse()
        .map_err(|reason| failure(StatusCode::BAD_REQUEST, reason))?;
    find_pool(&admin, choice.pool.as_deref(), StatusCode::NOT_FOUND)?.switch_policy(kind);
    Ok(Json(admin.pools.status()))
}

/// Unlike axum's `Json`, this ignores the `Content-Type`, so that a plain `curl -d` works.
fn parse_json<T: DeserializeOwned>(body: &[u8]) -> Result<T, Failure> {
    serde_json::from_slice(body).map_err(|error| failure(StatusCode::BAD_REQUEST, error))
}
