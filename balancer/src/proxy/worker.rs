//! The state that the connections of one proxy thread share.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::access_log::{AccessLog, ThreadLog};
use super::activity::Activity;
use super::counters::Counters;
use super::upstream::Pools;
use crate::cluster::{Cluster, View};

pub(super) struct Worker {
    pub(super) cluster: Arc<Cluster>,
    pub(super) counters: Arc<Counters>,
    pub(super) access_log: Rc<ThreadLog>,
    pub(super) pools: Pools,
    view: RefCell<LocalView>,
    /// The connections to sweep. One that has ended is removed by the next sweep.
    connections: RefCell<Vec<Weak<Activity>>>,
}

/// This thread's copy of the cluster's view. Each request holds a view until it has its response.
/// If all threads cloned the same `Arc` for that, they would contend for its reference count.
struct LocalView {
    /// Compared with the cluster's current view, to tell whether the copy is out of date.
    original: Arc<View>,
    copy: Rc<View>,
}

impl LocalView {
    fn new(original: Arc<View>) -> Self {
        let copy = Rc::new(View::clone(&original));
        Self { original, copy }
    }
}

impl Worker {
    pub(super) fn new(cluster: Arc<Cluster>, counters: Arc<Counters>, log: AccessLog) -> Self {
        let view = LocalView::new(cluster.view.load_full());
        let access_log = ThreadLog::new(log, counters.clone());
        Self {
            cluster,
            counters,
            access_log: Rc::new(access_log),
            pools: Pools::default(),
            view: RefCell::new(view),
            connections: RefCell::default(),
        }
    }

    /// The cluster's current settings and declarations.
    pub(super) fn view(&self) -> Rc<View> {
        let current = self.cluster.view.load();
        let mut local = self.view.borrow_mut();
        if !Arc::ptr_eq(&current, &local.original) {
            *local = LocalView::new(Arc::clone(&current));
        }
        local.copy.clone()
    }

    /// Makes the activity of a new connection, which is swept for as long as it lives.
    pub(super) fn track_connection(&self) -> Arc<Activity> {
        let activity = Arc::new(Activity::new());
        let mut connections = self.connections.borrow_mut();
        connections.push(Arc::downgrade(&activity));
        activity
    }

    /// Applies the timeouts to the clients' connections and to the idle connections to servers.
    /// `elapsed` is the time since the last sweep.
    pub(super) fn sweep(&self, elapsed: Duration, is_stopping: bool) {
        let view = self.view();
        let timeouts = &view.settings.config.timeouts;

        self.connections.borrow_mut().retain(|connection| {
            let Some(activity) = connection.upgrade() else {
                return false;
            };
            activity.sweep(elapsed, timeouts, is_stopping);
            true
        });
        self.pools.close_idle(timeouts.server_idle);
    }
}
