//! What people would use in place of our cache: no cache, a shared Redis, or that with a near cache
//! in each server. They are here to be compared with, so each is built to be as fast as it can be.
//!
//! They serve the same pages from the same entities, and need no triggers.
//!
//! - `key`: what a page can ask for.
//! - `value`: what it gets.
//! - `changes`: the keys that each write makes stale.
//! - `database`: sending statements, and counting them.
//! - `statements`: the SQL of the reads.
//! - `loads`: reading keys from the database.
//! - `redis`: Redis and the near cache.
//! - `rival`: what a server's requests share, and their writes.
//! - `session`: the reads of one request.

mod changes;
mod database;
mod key;
mod loads;
mod redis;
mod rival;
mod session;
mod statements;
mod value;

pub(crate) use self::changes::{NewRow, Trade};
pub(crate) use self::database::Statement;
pub(crate) use self::key::{Key, ListingKey};
pub(crate) use self::redis::Redis;
pub(crate) use self::rival::{Rival, Transaction};
pub(crate) use self::session::Session;
