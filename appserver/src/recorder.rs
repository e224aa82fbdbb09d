//! Serves the site without a socket, and tells what each page read.
//!
//! The simulator replays those reads, and so needs no model of the pages.

use std::time::Duration;

use anyhow::{Result, ensure};
use axum::body::{Body, Bytes, to_bytes};
use axum::extract::Request;
use calb_cache::__internals::{note_misses, unlisted_classes};
use calb_cache::{Budget, Cache, Eviction, Session};
use sqlx::PgPool;

use crate::database;
use crate::entities::cache_builder;
use crate::site::{self, Mode};

const MAX_PAGE_BYTES: usize = 16 << 20;

/// This holds the whole data set at every scale but `full`, so an entry is missed a second time
/// only if it has changed.
const BUDGET: Budget = Budget::Bytes(2 << 30);

/// With a short bound, a slow change feed would make reads bypass the cache, and the recording
/// would depend on the machine's speed.
const STALENESS_BOUND: Duration = Duration::from_secs(3600);

/// The site and its cache, in this process.
pub struct Recorder {
    cache: Cache,
}

/// What came of one request.
pub struct Visit {
    /// `None` if the site did not answer with a success status.
    pub page: Option<Bytes>,
    /// The request's session, which knows what was read.
    pub session: Session,
    /// How many statements a write sent to the database. For a read it is 0.
    pub statements: u64,
}

impl Recorder {
    /// `eviction` matters because the size of an entry includes that policy's bookkeeping.
    pub async fn new(db_pool: &PgPool, eviction: Eviction) -> Result<Self> {
        let cache = cache_builder()
            .budget(BUDGET)
            .eviction(eviction)
            .check_interval(None)
            .staleness_bound(STALENESS_BOUND)
            .build(database::serving_db_pool(db_pool))
            .await?;
        Ok(Self { cache })
    }

    /// The name and the full size of each region. A read names its region by an index into this.
    pub fn regions(&self) -> Vec<(&'static str, u64)> {
        let stats = self.cache.stats();
        stats
            .regions
            .iter()
            .map(|region| (region.name, region.full_bytes))
            .collect()
    }

    /// For each region, whether it holds entities that no collection or query brings along.
    pub fn unlisted_classes(&self) -> Vec<bool> {
        unlisted_classes(&self.cache)
    }

    /// Sends a GET for `target`, which is a path with its query. `writes` says whether that
    /// request changes the database.
    pub async fn visit(&self, target: &str, writes: bool) -> Result<Visit> {
        let session = self.cache.session();
        note_misses(&session);

        // In classic mode, a write needs no cookie.
        let mode = if writes { Mode::Classic } else { Mode::Default };
        let statements_before = writes.then(|| self.cache.stats().statements);
        let page = get(mode, target, &session).await?;
        let statements =
            statements_before.map_or(0, |before| self.cache.stats().statements - before);
        Ok(Visit {
            page,
            session,
            statements,
        })
    }
}

/// The page at `target`, or `None` if the site refuses the request.
async fn get(mode: Mode, target: &str, session: &Session) -> Result<Option<Bytes>> {
    // In a server, the member layer adds the session.
    let request = Request::get(target)
        .extension(session.clone())
        .body(Body::empty())?;
    let response = site::respond(mode, None, request).await;

    let status = response.status();
    ensure!(!status.is_server_error(), "the site failed with {status}");
    let page = to_bytes(response.into_body(), MAX_PAGE_BYTES).await?;
    if status.is_success() {
        Ok(Some(page))
    } else {
        Ok(None)
    }
}
