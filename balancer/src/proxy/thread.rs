//! The main loop of a proxy thread: it starts a task for each connection, and sweeps for timeouts.

use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tokio::runtime;
use tokio::sync::mpsc;
use tokio::task::{LocalSet, spawn_local};
use tokio::time::{MissedTickBehavior, interval};

use super::access_log::AccessLog;
use super::counters::Counters;
use super::downstream::{self, Accepted};
use super::worker::Worker;
use crate::cluster::Cluster;

/// How often timeouts are looked at, which sets how late one may be. One sweep over all
/// connections costs less than a timer for each read and write.
const SWEEP_INTERVAL: Duration = Duration::from_millis(100);

/// The most time that one sweep counts. If this thread was held up for longer, that is not the
/// clients' fault, and must not make them time out.
const MAX_SWEEP_STEP: Duration = SWEEP_INTERVAL.saturating_mul(2);

/// Starts a thread that serves the connections which arrive on `accepted`.
///
/// Closing that channel stops the thread. It ends when its connections have, or else when the
/// shutdown timeout has passed.
pub(super) fn spawn(
    cluster: Arc<Cluster>,
    counters: Arc<Counters>,
    access_log: AccessLog,
    accepted: mpsc::Receiver<Accepted>,
) -> io::Result<JoinHandle<()>> {
    let runtime = runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let thread = std::thread::Builder::new().name("proxy".into());
    thread.spawn(move || {
        let worker = Rc::new(Worker::new(cluster, counters, access_log));
        let tasks = LocalSet::new();
        // The loop is a task of its own, because the future that is given to `block_on` is polled
        // whenever any connection wakes up.
        let main_loop = tasks.spawn_local(run(worker, accepted));
        _ = tasks.block_on(&runtime, main_loop);
    })
}

async fn run(worker: Rc<Worker>, mut accepted: mpsc::Receiver<Accepted>) {
    let mut sweeps = interval(SWEEP_INTERVAL);
    sweeps.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut last_sweep = Instant::now();
    let mut stop_by = None;

    loop {
        let is_stopping = stop_by.is_some();
        tokio::select! {
            next = accepted.recv(), if !is_stopping => {
                if let Some(connection) = next {
                    spawn_local(downstream::serve(worker.clone(), connection));
                } else {
                    let shutdown_timeout = worker.view().settings.config.timeouts.shutdown;
                    stop_by = Some(Instant::now() + shutdown_timeout);
                }
            }
            _ = sweeps.tick() => {
                let now = Instant::now();
                let elapsed = (now - last_sweep).min(MAX_SWEEP_STEP);
                worker.sweep(elapsed, is_stopping);
                last_sweep = now;
            }
        }

        if let Some(deadline) = stop_by {
            let has_connections = worker.counters.connections.load(Relaxed) > 0;
            if !has_connections || Instant::now() >= deadline {
                return;
            }
        }
    }
}
