//! The cache's handle, and the parts behind it.

use std::any::{Any, TypeId};
use std::fmt;
use std::sync::{Arc, OnceLock};

use tokio::task::JoinSet;

use crate::audit::Audit;
use crate::cooperation::{Cooperation, Peers};
use crate::database::Database;
use crate::feed::Feed;
use crate::load::{Flights, Route};
use crate::store::Store;
use crate::{Builder, Commit, Error, Session, Stats};

/// The second level, shared by all requests of one server. Clones are cheap and share everything.
#[derive(Clone)]
pub struct Cache {
    core: Arc<Core>,
    /// The feed and the upkeep end with the last clone.
    _background: Arc<JoinSet<()>>,
}

pub(crate) struct Core {
    pub(crate) store: Store,
    pub(crate) database: Database,
    /// None if no region follows it.
    pub(crate) feed: Option<Feed>,
    pub(crate) flights: Flights,
    pub(crate) audit: Audit,
    pub(crate) cooperation: OnceLock<Cooperation>,
}

impl Cache {
    /// Starts declaring a cache.
    pub fn builder() -> Builder {
        Builder::default()
    }

    pub(crate) fn new(core: Arc<Core>, background: JoinSet<()>) -> Self {
        Self {
            core,
            _background: Arc::new(background),
        }
    }

    /// A session for one request.
    pub fn session(&self) -> Session {
        Session::new(self.core.clone(), Route::Usual)
    }

    /// A session that sees `commit`, whichever server made it. This takes at most 100 ms; if the
    /// cache has not caught up by then, the session reads from the database alone.
    ///
    /// `commit` may come from a client. False ones cause at most one extra poll a second.
    pub async fn session_after(&self, commit: Commit) -> Session {
        let has_caught_up = match &self.core.feed {
            Some(feed) => feed.catch_up_with(commit).await,
            None => true,
        };
        Session::new(
            self.core.clone(),
            if has_caught_up {
                Route::Usual
            } else {
                Route::Bypass
            },
        )
    }

    /// The counters of the cache and its regions.
    pub fn stats(&self) -> Stats {
        Stats::of(&self.core)
    }

    /// Empties the second level. Loads under way are not stored.
    pub fn clear(&self) {
        self.core.store.invalidate_all();
        self.core.store.tidy();
    }

    /// For `calb-member`: from now on, misses go to their homes. Only the first call counts.
    pub(crate) fn cooperate(&self, peers: Arc<dyn Peers>) {
        self.core
            .cooperation
            .get_or_init(|| Cooperation::new(peers, &self.core.store.regions));
    }

    /// For `calb-member`: the answer to what a peer passed to [`Peers::ask`].
    pub(crate) async fn answer_peer(&self, question: &[u8]) -> Vec<u8> {
        self.core.answer_peer(question).await
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Cache")
            .field("budget", &self.core.store.budget)
            .finish_non_exhaustive()
    }
}

impl Core {
    pub(crate) fn region_of<D: Any>(&self, name: &'static str) -> Result<usize, Error> {
        let mut sources = self.store.regions.iter().map(|region| &region.source);
        let position = sources
            .position(|source| source.declared_as == TypeId::of::<D>() && source.name == name);
        position.ok_or(Error::Undeclared(name))
    }

    pub(crate) fn may_serve(&self, region: usize) -> bool {
        self.store.budget > 0
            && (!self.store.regions[region].follows_feed()
                || self.feed.as_ref().is_some_and(Feed::is_fresh))
    }
}
