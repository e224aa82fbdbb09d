//! The ordinary locks, atomics and tasks.

pub(crate) use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

pub(crate) use parking_lot::Mutex;
pub(crate) use tokio::spawn;

/// Marks a step on shared state that is none of the types above, such as a call to a map.
#[inline(always)]
pub(crate) fn switch_point() {}
