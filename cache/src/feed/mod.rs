//! The change feed, by which every server learns of every committed write.
//!
//! Triggers insert a row into `calb_changes` for each change: the id of the writing transaction,
//! and a tag that names what has changed. The row is part of that transaction, so it becomes
//! visible exactly when the change does. Each server polls for new rows, and invalidates what
//! their tags name. The triggers do not use `NOTIFY`, which makes commits wait for each other.
//!
//! # Why a server's position is a snapshot
//!
//! A serial number would not do. Numbers are drawn when rows are written, but rows appear when
//! transactions commit, which may be in another order. A server that had read row 8 would never
//! see row 7 of a slower transaction.
//!
//! A `pg_snapshot` says exactly which transactions had ended at one moment: all below its `xmax`,
//! except those that it lists as in progress. A poll takes a snapshot, works out which transactions
//! have ended since the previous poll's, and reads their rows. For each committed transaction there
//! is one first poll that sees it, and that poll reads all its rows. So no change is skipped,
//! however long its transaction ran, and the rows of an open transaction are never touched.
//!
//! # Why the staleness bound holds
//!
//! A poll that began at some time has seen every commit before that time. Once its changes have
//! been applied, hits may be served until that time plus the bound. If no later poll has succeeded
//! by then, hits stop by themselves, without anyone having to notice a failure.
//!
//! # Why a quiet database is hardly asked
//!
//! Whatever changes a row or the catalog takes a transaction id, and when that transaction ends,
//! the snapshot changes: either `xmax` rises, or the id leaves the list of those in progress. So
//! if the snapshot is the same as at the last poll, the rest of a poll has nothing to find. Unless
//! somebody expects a change, a poll therefore asks for the snapshot alone, and does the rest only if
//! that differs.
//!
//! # What the rows do not tell
//!
//! Rows may have been pruned before this server read them, or the database may have restarted with
//! another history. Each poll also reads what would show such a gap, and the server then invalidates
//! everything. It also reads whether the catalog has changed, which `schema/catalog/mod.rs` explains.
//! `docs/consistency.md` lists these cases, and the changes that the feed does not see.
//!
//! - `commit.rs`: the name of a committed write, which a client carries to the next server.
//! - `snapshot.rs`: which transactions had ended at one moment.
//! - `standby.rs`: the same on a hot standby, whose snapshots do not tell.
//! - `pruning.rs`: deletes old changes.
//! - `first_seen.rs`: when this server first saw each of the values that clients show it.
//! - `progress.rs`: how far this server has got, and waiting for it to get further.
//! - `subscribers.rs`: invalidates what a tag names.
//! - `poll.rs`: the feed's connection, and the statements of one poll.
//! - `follower.rs`: the task that polls, and applies the changes to the store.
//! - `failover.rs`: notices when new connections lead to another database.

mod commit;
mod failover;
mod first_seen;
mod follower;
mod poll;
mod progress;
mod pruning;
mod snapshot;
mod standby;
mod subscribers;

pub use self::commit::Commit;
pub(crate) use self::failover::watch_for_failover;
pub(crate) use self::follower::Follower;
pub use self::progress::ANSWER_DELAY;
pub(crate) use self::progress::{Feed, Position};
pub(crate) use self::pruning::prune;
#[cfg(test)]
pub(crate) use self::snapshot::Snapshot;
