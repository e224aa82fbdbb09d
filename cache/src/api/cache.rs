//! `Cache`: the application's handle on the second level.

use std::fmt;
use std::sync::Arc;

use tokio::task::JoinSet;

use super::session::Session;
use super::stats::Stats;
use crate::engine::{Route, SecondLevel};
use crate::feed::{Commit, Feed};
use crate::region::Diagnosis;

/// The second level, shared by all requests of one server. [`Cache::builder`] starts one.
///
/// Clones are cheap and share everything. Keep one for as long as sessions are in use: when the
/// last is dropped, the change feed stops, and soon so do the hits that depend on it.
#[derive(Clone)]
pub struct Cache {
    pub(crate) second_level: Arc<SecondLevel>,
    /// Dropping the last clone ends these tasks. They hold the second level, so it cannot own them.
    _background: Arc<JoinSet<()>>,
}

impl Cache {
    pub(crate) fn new(second_level: Arc<SecondLevel>, background: JoinSet<()>) -> Self {
        Self {
            second_level,
            _background: Arc::new(background),
        }
    }

    /// Returns a new session, for one request.
    ///
    /// If the client may just have written through another server, use
    /// [`session_after`](Self::session_after).
    pub fn session(&self) -> Session {
        Session::new(self.second_level.clone(), Route::Usual)
    }

    /// Returns a new session that sees `commit`, whichever server made it.
    ///
    /// It also sees all that was committed before this cache was first given `commit`. So a client
    /// need keep only the one that reached it last, even if it made several writes at once.
    ///
    /// The first time, the cache polls the change feed, and waits at most 120 ms for that. If it
    /// still has not caught up, the session reads from the database alone. Regions that do not
    /// follow the feed may still serve what the commit replaced.
    ///
    /// `commit` may come from a client. False ones, and those of another database, cause at most one
    /// extra poll a second. Their sessions read from the database until the
    /// [staleness bound](crate::Builder::staleness_bound) has passed.
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let first_server = cache_of_books(&database).await;
    /// # let second_server = cache_of_books(&database).await;
    /// assert!(second_server.session().get::<Book>(1).await?.is_some());
    ///
    /// let session = first_server.session();
    /// let mut transaction = session.begin().await?;
    /// transaction.delete::<Book>(1).await?;
    /// transaction.commit().await?;
    /// let cookie = session.last_commit().ok_or("nothing was written")?.to_string();
    ///
    /// // The client's next request goes to the other server, which had cached the book.
    /// let session = second_server.session_after(cookie.parse()?).await;
    /// assert!(session.get::<Book>(1).await?.is_none());
    /// # Ok(()) }
    /// ```
    pub async fn session_after(&self, commit: Commit) -> Session {
        self.session_for(&[commit], None).await
    }

    /// Returns a new session that sees the writes of a client which shows these `commits`, and
    /// perhaps a `credential`.
    pub(crate) async fn session_for(
        &self,
        commits: &[Commit],
        credential: Option<&[u8]>,
    ) -> Session {
        let has_caught_up = match &self.second_level.feed {
            Some(feed) => catch_up_with_client(feed, commits, credential).await,
            None => true,
        };
        let route = if has_caught_up {
            Route::Usual
        } else {
            Route::Bypass
        };
        Session::new(self.second_level.clone(), route)
    }

    /// Returns the counters of the cache and its regions.
    ///
    /// They are read one by one, so under load they need not agree exactly with each other.
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let cache = cache_of_books(&database).await;
    /// for _request in 0..3 {
    ///     cache.session().get::<Book>(1).await?;
    /// }
    ///
    /// let stats = cache.stats();
    /// let books = &stats.regions[0];
    /// assert_eq!(books.name, "books");
    /// assert_eq!(books.misses, 1);
    /// assert_eq!(books.hits, 2);
    /// assert_eq!(stats.statements, 1);
    /// # Ok(()) }
    /// ```
    pub fn stats(&self) -> Stats {
        Stats::of(&self.second_level)
    }

    /// Says for each region whether it is cached now, and if not, why and what to do. Each statement
    /// that a request has sent is a region too, and comes with its hits and what it depends on.
    ///
    /// The cache also logs each finding once, when it first appears.
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # database.psql("ALTER TABLE books ENABLE ROW LEVEL SECURITY");
    /// # let cache = cache_of_books(&database).await;
    /// // The table of books has row-level security.
    /// for diagnosis in cache.doctor() {
    ///     println!("{diagnosis}");
    ///     assert_eq!(diagnosis.read_through.ok_or("it is cached")?.code, "row-security");
    /// }
    /// # Ok(()) }
    /// ```
    pub fn doctor(&self) -> Vec<Diagnosis> {
        let second_level = &*self.second_level;
        let regions = second_level.store.regions.iter();
        let diagnoses = regions.map(|region| second_level.diagnosis_of(region));
        let overflow = second_level
            .statements
            .overflow
            .get()
            .map(|finding| Diagnosis {
                read_through: Some(finding.clone()),
                ..Diagnosis::healthy("further statements", None)
            });
        diagnoses.chain(overflow).collect()
    }

    /// Empties this server's second level. What loads under way have read will not be served from
    /// it either. Sessions keep what they have read, and other servers are unaffected.
    ///
    /// It frees the entries before it returns, which takes a pass over all of them.
    pub fn clear(&self) {
        self.second_level.clear();
    }
}

async fn catch_up_with_client(feed: &Feed, commits: &[Commit], credential: Option<&[u8]>) -> bool {
    let reflects_commits = match commits {
        [] => true,
        [commit] => feed.catch_up_with_commit(*commit).await,
        // Only one can be real, and a wait for each would have no bound.
        _ => false,
    };
    match credential {
        Some(credential) if reflects_commits => feed.catch_up_with_credential(credential).await,
        _ => reflects_commits,
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Cache")
            .field("budget", &self.second_level.store.budget)
            .finish_non_exhaustive()
    }
}
