//! One server's cache over the table, with a feed that the test drives.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use shuttle::future::JoinHandle;
use tokio::time::Instant;

use super::table::{ID, LATEST, PAGES_OF, Page, Table, WITH_AUTHOR};
use crate::api::Cache;
use crate::engine::{FirstLevel, Route, SecondLevel};
use crate::error::Error;
use crate::feed::{Position, Snapshot};
use crate::region::Regions;
use crate::row::{KeyValue, StoreKey};
use crate::store::{Eviction, Store};
use crate::sync::{AtomicU64, Mutex};

// The positions of the regions, in the order in which `Server::new` declares them.
pub(super) const PAGES: usize = 0;
const COLLECTION: usize = 1;
const QUERY: usize = 2;
pub(super) const JOIN: usize = 3;

const BUDGET: u64 = 1 << 20;
/// No schedule takes this long, so a cache that has polled once stays fresh.
const STALENESS_BOUND: Duration = Duration::from_secs(3600);

/// The ways in which a request can learn the page's revision.
#[derive(Debug, Clone, Copy)]
pub(super) enum Read {
    /// By the page's id.
    Entity,
    /// As an element of a collection, whose load brings it along.
    Element,
    /// From a query's result, which a tag invalidates.
    Query,
    /// From the result of a join, which holds some of its tags only at the end of its load.
    Join,
}

pub(super) struct Server {
    pub(super) second_level: Arc<SecondLevel<Arc<Table>>>,
    /// The newest revision whose invalidation is complete. No later read may see an older one.
    invalidated: AtomicU64,
    /// A server has one follower, so its polls never overlap.
    polling: Mutex<()>,
}

impl Server {
    pub(super) fn new(table: &Arc<Table>, eviction: Eviction) -> Arc<Self> {
        let builder = Cache::builder()
            .entity::<Page>()
            .declare(&PAGES_OF)
            .declare(&LATEST)
            .declare(&WITH_AUTHOR);
        let regions = builder.regions().unwrap();
        let store = Store::new(Regions::new(regions), BUDGET, eviction);

        let server = Arc::new(Self {
            second_level: Arc::new(SecondLevel::new(store, table.clone(), STALENESS_BOUND)),
            invalidated: AtomicU64::new(0),
            polling: Mutex::default(),
        });
        server.poll();
        server
    }

    /// Does what the follower does for one poll: if the row has changed, it invalidates the
    /// entity by its key and the query by its tag.
    pub(super) fn poll(&self) {
        let store = &self.second_level.store;
        self.poll_with(|| {
            store.invalidate(&page_key());
            for tag in store.regions[QUERY].declared_tags(&no_parameters()) {
                store.invalidate_tag(&tag);
            }
        });
    }

    /// As [`poll`](Self::poll), with another way to `invalidate` the row.
    pub(super) fn poll_with(&self, invalidate: impl FnOnce()) {
        let _polling = self.polling.lock();
        self.apply_poll(self.second_level.database.revision(), invalidate);
    }

    /// Applies a poll whose snapshot had this `revision`.
    pub(super) fn apply_poll(&self, revision: u64, invalidate: impl FnOnce()) {
        let began = Instant::now();
        let new_writes = revision - self.invalidated.load(SeqCst);

        // The transaction that wrote revision N has the id N.
        let snapshot = Snapshot {
            xmax: revision + 1,
            in_progress: Vec::new(),
        };
        let position = Position {
            incarnation: 1,
            snapshot,
        };
        let feed = self.second_level.feed.as_ref().unwrap();
        feed.advance(position, began, || {
            if new_writes > 0 {
                invalidate();
            }
        });
        self.invalidated.fetch_add(new_writes, SeqCst);
    }

    /// Reads the revision in a new session, and checks that it is not stale.
    pub(super) async fn read_and_check(&self, read: Read) -> Result<(), Error> {
        let oldest_allowed = self.invalidated.load(SeqCst);
        let revision = self.read_revision(read).await?.cast_unsigned();
        assert!(
            revision >= oldest_allowed,
            "{read:?} got revision {revision} after revision {oldest_allowed} was invalidated"
        );
        Ok(())
    }

    /// Starts a task that runs [`read_and_check`](Self::read_and_check).
    pub(super) fn spawn_reader(self: &Arc<Self>, read: Read) -> JoinHandle<Result<(), Error>> {
        let server = self.clone();
        shuttle::future::spawn(async move { server.read_and_check(read).await })
    }

    async fn read_revision(&self, read: Read) -> Result<i64, Error> {
        let session = FirstLevel::new(self.second_level.clone(), Route::Usual);
        let ids = match read {
            Read::Entity => vec![ID],
            Read::Element => {
                let lists = session.read(COLLECTION, &[ID]).await?;
                lists[0].ids().to_vec()
            }
            Read::Query | Read::Join => {
                let region = if let Read::Join = read { JOIN } else { QUERY };
                let results = session.read(region, &[no_parameters()]).await?;
                let &[KeyValue::Int(revision)] = results[0].ids() else {
                    panic!("the query finds one id");
                };
                return Ok(revision);
            }
        };

        let mut pages = session.read(PAGES, &ids).await?;
        let page = pages.remove(0).object::<Page>().expect("the row exists");
        Ok(page.revision)
    }
}

pub(super) fn page_key() -> StoreKey {
    StoreKey::new(PAGES, ID)
}

fn no_parameters() -> KeyValue {
    KeyValue::Parts([].into())
}
