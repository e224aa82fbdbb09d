//! One number of the statistics: how it is counted, and how it is published.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// A number that any thread may change. Nothing else is ordered by it.
#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Relaxed);
    }

    pub(crate) fn subtract(&self, amount: u64) {
        self.0.fetch_sub(amount, Relaxed);
    }

    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// One number of the statistics, as a page of metrics shows it.
pub struct Figure {
    /// The metric's name.
    pub name: &'static str,
    /// The documentation of its field.
    pub help: &'static str,
    /// Whether it can fall.
    pub kind: FigureKind,
    /// Its value.
    pub value: u64,
}

/// The two kinds of metric.
pub enum FigureKind {
    /// It only rises, from when the cache was built.
    Total,
    /// It tells how things are now.
    Level,
}
