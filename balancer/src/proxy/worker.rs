//! One proxy thread.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::activity::Activity;
use super::upstream::Pools;
use super::{Accepted, AccessLog, Counters, client};
use crate::cluster::{Cluster, View};

/// How often timeouts are looked at, and so how late one may be. One sweep over all connections
/// costs less than a timer for each read and write.
const SWEEP_INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct Worker {
    pub(super) cluster: Arc<Cluster>,
    pub(super) counters: Arc<Counters>,
    pub(super) access_log: AccessLog,
    pub(super) pools: Pools,
    /// The shared view, and our own copy, whose count no other thread touches.
    view: RefCell<(Arc<View>, Rc<View>)>,
    connections: RefCell<Vec<Weak<Activity>>>,
}

/// The thread ends when `accepted` is closed and its connections have.
pub(super) fn spawn(
    cluster: Arc<Cluster>,
    counters: Arc<Counters>,
    access_log: AccessLog,
    accepted: mpsc::Receiver<Accepted>,
) -> std::io::Result<JoinHandle<()>> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    std::thread::Builder::new()
        .name("proxy".into())
        .spawn(move || {
            let shared = cluster.view.load_full();
            let view = RefCell::new((shared.clone(), Rc::new(View::clone(&shared))));
            let worker = Worker {
                cluster,
                counters,
                access_log,
                pools: Pools::default(),
                view,
                connections: RefCell::default(),
            };
            // As a task, or every wake-up of a connection would poll it too.
            let tasks = tokio::task::LocalSet::new();
            drop(tasks.block_on(&runtime, tasks.spawn_local(Rc::new(worker).run(accepted))));
        })
}

impl Worker {
    pub(super) fn view(&self) -> Rc<View> {
        let (current, mut cached) = (self.cluster.view.load(), self.view.borrow_mut());
        if !Arc::ptr_eq(&current, &cached.0) {
            *cached = (Arc::clone(&current), Rc::new(View::clone(&current)));
        }
        cached.1.clone()
    }

    /// Puts a new connection under the sweep.
    pub(super) fn watch(&self) -> Arc<Activity> {
        let activity = Arc::new(Activity::new());
        self.connections
            .borrow_mut()
            .push(Arc::downgrade(&activity));
        activity
    }

    async fn run(self: Rc<Self>, mut accepted: mpsc::Receiver<Accepted>) {
        let (mut sweeps, mut last_sweep) = (tokio::time::interval(SWEEP_INTERVAL), Instant::now());
        sweeps.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut stop_by = None;
        while stop_by.is_none_or(|deadline| {
            Instant::now() < deadline && self.counters.connections.load(Relaxed) > 0
        }) {
            tokio::select! {
                next = accepted.recv(), if stop_by.is_none() => match next {
                    Some(connection) => drop(tokio::task::spawn_local(client::serve(self.clone(), connection))),
                    None => stop_by = Some(Instant::now() + self.view().settings.config.timeouts.shutdown),
                },
                _ = sweeps.tick() => {
                    let now = Instant::now();
                    // If this thread was held up, that is not the clients' fault.
                    self.sweep((now - last_sweep).min(2 * SWEEP_INTERVAL), stop_by.is_some());
                    last_sweep = now;
                }
            }
        }
    }

    fn sweep(&self, elapsed: Duration, is_stopping: bool) {
        let timeouts = &self.view().settings.config.timeouts;
        self.connections.borrow_mut().retain(|activity| {
            activity
                .upgrade()
                .inspect(|activity| activity.sweep(elapsed, timeouts, is_stopping))
                .is_some()
        });
        self.pools.close_idle(timeouts.server_idle);
    }
}
