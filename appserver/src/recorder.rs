//! The site without a socket, telling what each page read. The simulator replays that, and so
//! needs no model of the pages.

use std::time::Duration;

use anyhow::{Result, ensure};
use axum::Router;
use axum::body::{Body, Bytes, to_bytes};
use axum::extract::Request;
use calb_cache::{Budget, Cache, Eviction, Session};
use sqlx::PgPool;
use tower::ServiceExt;

use crate::entities::cache_builder;
use crate::{database, site};

const MAX_PAGE_BYTES: usize = 16 << 20;
/// Large enough that, but for `full`, an entry is missed again only if it has changed.
const BUDGET: Budget = Budget::Bytes(2 << 30);

pub struct Recorder {
    cache: Cache,
    for_reads: Router,
    /// In classic mode, which needs no cookies.
    for_writes: Router,
}

pub struct Visit {
    /// None if the request failed.
    pub page: Option<Bytes>,
    pub session: Session,
    /// For a write, the statements it sent.
    pub statements: u64,
}

impl Recorder {
    /// Entries weigh what they would under `eviction`.
    pub async fn new(pool: &PgPool, eviction: Eviction) -> Result<Self> {
        let builder = cache_builder()
            .budget(BUDGET)
            .eviction(eviction)
            .check_interval(None);
        let cache = builder
            .staleness_bound(Duration::from_secs(3600))
            .build(database::serving_pool(pool))
            .await?;
        Ok(Self {
            cache,
            for_reads: site::router(false),
            for_writes: site::router(true),
        })
    }

    /// Each region's name and full size, in the order that reads number them.
    pub fn regions(&self) -> Vec<(&'static str, u64)> {
        self.cache
            .stats()
            .regions
            .iter()
            .map(|region| (region.name, region.full_bytes))
            .collect()
    }

    pub async fn visit(&self, target: &str, writes: bool) -> Result<Visit> {
        let statements = || {
            if writes {
                self.cache.stats().statements
            } else {
                0
            }
        };
        let (session, before) = (self.cache.session(), statements());
        calb_cache::__internals::note_misses(&session);
        let request = Request::get(target)
            .extension(session.clone())
            .body(Body::empty())?;
        let Ok(response) = (if writes {
            &self.for_writes
        } else {
            &self.for_reads
        })
        .clone()
        .oneshot(request)
        .await;
        let status = response.status();
        ensure!(!status.is_server_error(), "the site failed with {status}");
        let page = to_bytes(response.into_body(), MAX_PAGE_BYTES).await?;
        Ok(Visit {
            page: status.is_success().then_some(page),
            session,
            statements: statements() - before,
        })
    }
}
