//! What `calb-member`, the simulator and the planner need of the cache.
//!
//! None of this is a public interface, and any release may change it.

use std::sync::Arc;

use sqlx::PgPool;

use crate::api::{Builder, Cache, Session};
pub use crate::cooperation::{KEPT_WITHOUT_HEAT, Peers, ReadCounts, SharedKey, Sharing};
use crate::engine::{self, own_writes};
pub use crate::engine::{Forecast, Read};
use crate::error::Error;
pub use crate::feed::ANSWER_DELAY;
use crate::feed::Commit;
pub use crate::figure::{Figure, FigureKind};
use crate::store::Budget;
pub use crate::store::{EXTRA_BYTES_OF_A_COPY, expected_entries, must_evict_copy};
use crate::upkeep::warm_start;
pub use crate::upkeep::warm_start::WarmStart;

/// The budget in bytes, for a data set that would occupy `full_bytes`.
pub fn budget_bytes(budget: Budget, full_bytes: u64) -> u64 {
    budget.resolve(full_bytes)
}

/// Each region's name, and what it would occupy with its whole table in it.
///
/// # Errors
///
/// [`Error::Configuration`] or [`Error::Undeclared`] if the declarations do not fit together, and
/// [`Error::Database`] or [`Error::Timeout`] if a statement fails.
pub async fn estimate(builder: &Builder, pool: &PgPool) -> Result<Vec<(&'static str, u64)>, Error> {
    builder.estimate(pool).await
}

/// From now on, a miss is asked of the peer that is home to its key. Only the first call counts.
pub fn cooperate(cache: &Cache, peers: Arc<dyn Peers>) {
    cache.second_level.cooperate(peers);
}

/// The names of the regions that the cache was built with, which are all that a [`Read`] can have.
pub fn declared_regions(cache: &Cache) -> Vec<&'static str> {
    let regions = cache.second_level.store.regions.declared.iter();
    regions.map(|region| region.source.name).collect()
}

/// For each of those, whether its keys are those of rows: of entities, or of a named table.
pub fn entity_classes(cache: &Cache) -> Vec<bool> {
    let regions = cache.second_level.store.regions.declared.iter();
    regions
        .map(|region| region.source.is_entity_class() || region.source.is_named_table())
        .collect()
}

/// For each of those, whether it holds entities that no collection or query brings along.
pub fn unlisted_classes(cache: &Cache) -> Vec<bool> {
    let regions = &cache.second_level.store.regions.declared;
    let mut are_unlisted: Vec<_> = regions
        .iter()
        .map(|region| region.source.is_entity_class())
        .collect();
    for region in regions.iter() {
        if region.source.is_listing
            && let Some(elements) = region.elements
        {
            are_unlisted[elements] = false;
        }
    }
    are_unlisted
}

/// The answer to what a peer passed to [`Peers::ask`].
pub async fn answer_peer(cache: &Cache, question: &[u8]) -> Vec<u8> {
    engine::answer_peer(&cache.second_level, question).await
}

/// The cache's hottest keys, in at most `max_bytes`. This takes a pass over all entries.
pub fn list_hot_keys(cache: &Cache, max_bytes: usize) -> Vec<u8> {
    warm_start::list_hot_keys(&cache.second_level.store, max_bytes)
}

/// Loads what [`list_hot_keys`] returned in another process, and counts that in `done`.
///
/// # Errors
///
/// [`Error::Database`] or [`Error::Timeout`] if a statement fails.
pub async fn load_hot_keys(cache: &Cache, list: &[u8], done: &mut WarmStart) -> Result<(), Error> {
    warm_start::load_hot_keys(&cache.second_level, list, done).await
}

/// A session that sees the writes of a client which shows these `commits`, and perhaps a
/// `credential`. The answer to a write with a credential must be held back for [`ANSWER_DELAY`].
pub async fn session_for(cache: &Cache, commits: &[Commit], credential: Option<&[u8]>) -> Session {
    cache.session_for(commits, credential).await
}

/// As [`Session::catch_up`], and returns the session's new last commit.
pub async fn catch_up(session: &Session) -> Commit {
    own_writes::catch_up(&session.first_level, None).await
}

/// Makes `session` remember which of its reads were misses, for [`Read::was_missed`].
pub fn note_misses(session: &Session) {
    session.first_level.note_misses();
}

/// Calls `visit` for everything that `session` has read since its last commit, in no order.
///
/// The session is locked meanwhile, so `visit` must not use it.
pub fn for_each_read(session: &Session, visit: impl FnMut(Read<'_>)) {
    session.first_level.visit_reads(visit);
}

/// Calls `visit` for all that [`for_each_read`] gives, and for each statement's result. It gets the
/// region, the text of each part of the key, and a hash of both.
pub fn for_each_key(session: &Session, mut visit: impl FnMut(usize, Vec<String>, u64)) {
    session.first_level.visit_keys(|key| {
        let parts = key.value.parts().iter().map(ToString::to_string);
        let hash = key.value.stable_hash(key.region as u64);
        visit(key.region, parts.collect(), hash);
    });
}
