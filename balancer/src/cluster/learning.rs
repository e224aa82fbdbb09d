//! A pool's learner, as the proxy's threads and the reviews share it. No request ever waits for it.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use calb_wire::LearntRoute;
use parking_lot::Mutex;

use crate::policy::learn::{Learner, RouteTable, Sample};

pub(crate) struct Learning {
    learner: Mutex<Learner>,
    /// How many more samples are wanted before the next review. It changes only under the lock.
    room: AtomicUsize,
}

impl Learning {
    pub(super) fn new() -> Self {
        let learner = Learner::default();
        Self {
            room: learner.room().into(),
            learner: learner.into(),
        }
    }

    pub(crate) fn wants_sample(&self) -> bool {
        self.room.load(Relaxed) > 0
    }

    /// A sample that comes during a lesson is dropped.
    pub(crate) fn offer(&self, sample: Sample) {
        if let Some(mut learner) = self.learner.try_lock()
            && let Some(room) = self.room.load(Relaxed).checked_sub(1)
        {
            self.room.store(room, Relaxed);
            learner.add(sample);
        }
    }

    /// Calls `publish` if the routes have changed. That happens under the lock, so an older table
    /// cannot replace a newer one.
    pub(super) fn review(&self, servers: usize, now: Duration, publish: impl FnOnce(RouteTable)) {
        let mut learner = self.learner.lock();
        if learner.review(servers, now) {
            publish(learner.table());
        }
        self.room.store(learner.room(), Relaxed);
    }

    /// Goes on from the `routes` of a predecessor.
    pub(super) fn adopt(
        &self,
        routes: Vec<LearntRoute>,
        now: Duration,
        publish: impl FnOnce(RouteTable),
    ) {
        let mut learner = self.learner.lock();
        learner.adopt(routes, now);
        publish(learner.table());
    }
}
