//! A table of one row, in memory. It stands in for PostgreSQL, which shuttle cannot schedule.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use crate::engine::{ValueReader, Wanted};
use crate::error::Error;
use crate::region::{Fetched, Probes, Regions};
use crate::row::{Digest, KeyValue, Weighed};
use crate::sync::AtomicU64;
use crate::{Collection, Dependency, Entity, Query};

/// The id of the one row, and also of its owner.
pub(super) const ID: KeyValue = KeyValue::Int(1);

#[derive(Entity)]
#[entity(table = "pages")]
pub(super) struct Page {
    id: i32,
    /// The number of writes so far, so a reader can tell how old its copy is.
    pub(super) revision: i64,
}

/// Its list never changes, and a miss of it brings the page along.
pub(super) static PAGES_OF: Collection<Page, i32> = Collection::new("pages_of", "owner");

/// Its result is the page's revision as an id, so every write changes it.
pub(super) static LATEST: Query<Page, ()> =
    Query::new("latest", "ORDER BY revision DESC LIMIT 1").depends_on(&[Dependency::on("pages")]);

/// Its result is the same. `joins.rs` says what it depends on.
pub(super) static WITH_AUTHOR: Query<Page, ()> =
    Query::new("with_author", "JOIN authors USING (author)");

/// The second write gives the page another author.
pub(super) fn author_at(revision: u64) -> KeyValue {
    KeyValue::Int(if revision < 2 { 1 } else { 2 })
}

pub(super) struct Table {
    revision: AtomicU64,
    statements: AtomicU64,
}

impl Table {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self {
            revision: AtomicU64::new(0),
            statements: AtomicU64::new(0),
        })
    }

    /// Commits a change to the row. No cache learns of it until that cache polls.
    pub(super) fn write(&self) {
        self.revision.fetch_add(1, SeqCst);
    }

    pub(super) fn revision(&self) -> u64 {
        self.revision.load(SeqCst)
    }

    /// How many statements loads have sent.
    pub(super) fn statements(&self) -> u64 {
        self.statements.load(SeqCst)
    }
}

impl ValueReader for Arc<Table> {
    async fn look_at_session(&self, _: &Regions) -> Result<(), Error> {
        Ok(())
    }

    async fn read_probes(
        &self,
        _: Wanted<'_>,
        _: &Probes,
    ) -> Result<Vec<Option<Vec<KeyValue>>>, Error> {
        let author = author_at(self.revision());
        shuttle::future::yield_now().await;
        Ok(vec![Some(vec![author])])
    }

    async fn read_values(&self, Wanted { region, .. }: Wanted<'_>) -> Result<Fetched, Error> {
        self.statements.fetch_add(1, SeqCst);
        let revision = self.revision().cast_signed();
        // The rows are on their way back. This is where a load can be cancelled.
        shuttle::future::yield_now().await;

        let digest = Digest(revision as u32);
        let page = Weighed::entity(Page { id: 1, revision }, 0, digest);
        let mut fetched = Fetched::default();
        if region.is_query() {
            let ids = [KeyValue::Int(revision)];
            fetched.values.push(Weighed::ids(ids.into(), Digest::NONE));
        } else if region.elements.is_some() {
            fetched.values.push(Weighed::ids([ID].into(), digest));
            fetched.elements.push((ID, page));
        } else {
            fetched.values.push(page);
        }
        Ok(fetched)
    }
}
