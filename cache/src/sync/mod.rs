//! The locks, atomics and tasks on which the races of the load path turn.
//!
//! Outside tests, these are the ordinary ones under their own names, and cost nothing more. In
//! this crate's unit tests, each is also a point at which `races/` can switch to another task.
//!
//! All tasks of an explored schedule share one thread. So a task must not reach such a point while
//! it holds an ordinary lock that another task may want, or the thread would wait for itself. In
//! particular, the maps call their removal listener under their own locks, so whatever the
//! listener touches uses `parking_lot` and `std` directly.
//!
//! - `native.rs`: the ordinary ones.
//! - `explored.rs`: the ones for tests.

#[cfg(test)]
pub(crate) mod explored;
#[cfg(not(test))]
mod native;

#[cfg(test)]
pub(crate) use self::explored::{AtomicBool, AtomicU32, AtomicU64, Mutex, spawn, switch_point};
#[cfg(not(test))]
pub(crate) use self::native::{AtomicBool, AtomicU32, AtomicU64, Mutex, spawn, switch_point};
