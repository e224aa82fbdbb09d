//! What a cache does while no request asks for it.
//!
//! - `analyser.rs`: analyses the statements that requests have sent.
//! - `refresh.rs`: loads entries again before they expire.
//! - `warm_start.rs`: lists the hottest keys, and loads those of an earlier process.
//! - `tasks.rs`: starts the background tasks, the feed's among them.

mod analyser;
mod refresh;
mod tasks;
pub(crate) mod warm_start;

pub(crate) use self::tasks::Upkeep;
