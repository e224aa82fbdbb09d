//! The steps of a load, which gets what the store lacks from the database or from a peer.
//!
//! `SecondLevel::load` runs them:
//!
//! 1. It looks for each key among the pending loads. The reader joins those that it may, so that
//!    concurrent misses cost one statement. The other keys become new loads, one for each home.
//! 2. A new load notes its start in the store, and lists its keys as pending.
//! 3. In a task of its own, it asks the database or the home, and makes entries of the answer.
//! 4. It puts the entries into the store, unlists its keys, and wakes those who wait for it.
//!
//! # Why a load cannot store a stale row
//!
//! The danger is this order of events. A load reads a row. A writer changes the row and commits.
//! The feed invalidates the key, and finds no entry to remove. Only then does the load store what
//! it read, and nothing would ever remove that. We say that the invalidation has overtaken the load.
//!
//! Two facts rule it out. An invalidation always comes after the commit that causes it. And a load
//! always notes its start before it sends its statement. So for any change to the row:
//!
//! - If the invalidation came before the start, the commit did too, and the statement sees it.
//! - If it comes between the start and the put, the put finds that out, and stores nothing.
//! - If it comes after the put, it invalidates the stored entry like any other.
//!
//! What remains is an invalidation in the very middle of a put. For a single key there is none:
//! `Store::put` checks and inserts under the lock that `Store::invalidate` takes too. A tag or a
//! whole region is invalidated without that lock, so such an entry can still get into the map. But
//! it carries the tags and the generation of its load's start, and every read checks them again.
//!
//! None of these records depends on the key's having an entry, so no eviction can erase them.
//!
//! # Why a reader cannot get a stale row from a load
//!
//! A reader must see every change that was invalidated before it began. The reader that started a
//! load began before the statement did, so it may use the result even if the load is overtaken. A
//! later reader may have begun after the invalidation, perhaps as the very client that wrote. So it
//! joins a pending load only if that has not been overtaken, and else starts one of its own.
//!
//! That check covers only the key itself, and not the entities that a list brings along. So a
//! reader that joins takes only the list, and looks its elements up like any other entities.
//!
//! # Why the same holds for a join
//!
//! The tags of a joined table are *late*. They follow from values that a probe finds, or that the
//! result has, so the load can hold them only at its end. An invalidation of such a tag is therefore
//! recorded as one of a key is, and the load looks for a record from after its start. That leaves
//! the three cases above as they are. A reader that has joined the load could not check these tags,
//! so it checks them in the result, and loads again if one is gone or the load has failed.
//!
//! The probe must also run before the statement. A write between the two may then join the result
//! to a row whose tag it lacks. But that write has a tag which the result does hold, and any change to
//! that row which the statement has missed was committed later. So no poll sees the second change
//! without the first. In the other order, the missed change could be the earlier one.
//!
//! # Why the same holds for a peer's answer
//!
//! A peer answers from its own store, which may be behind the database. So after noting its start,
//! the load reads this server's position in the feed, and sends it with the question. The position
//! covers every invalidation from before the start, and the peer answers only once it has applied
//! all changes up to there. Any other change is invalidated here after the start, which is the
//! second or the third case above.
//!
//! The tests in `races/` try these arguments on the real code, under many schedules.
//!
//! - `batch.rs`: the keys of one load, its start, and its result.
//! - `pending.rs`: the loads under way, and who may join them.
//! - `conditional.rs`: the statement that sends a row only if its version has changed.
//! - `reader.rs`: what a load needs of the database.
//! - `from_database.rs`: makes entries of what the database returned.
//! - `from_peer.rs`: asks a home, and makes entries of its answer.

mod batch;
mod conditional;
mod from_database;
mod from_peer;
mod pending;
mod reader;

pub(crate) use self::batch::{Batch, BatchStart, KeyedEntries, Loaded};
pub(crate) use self::from_database::{DatabaseLoad, Reason};
pub(crate) use self::from_peer::ask_home;
pub(crate) use self::pending::{NewLoad, PendingLoad, PendingLoads};
pub(crate) use self::reader::{ValueReader, Wanted};
