//! Limiting CPU time without privileges, by stopping the processes when they have had too much.
//!
//! A thread keeps an account. Time that passes pays in at the allowed rate, and CPU time that the
//! processes use is taken out. When the account is overdrawn, they are stopped until it has filled
//! up again. So the limit is exact in the long run, however late the thread gets to look.
//!
//! Each signal wakes a process, which costs it a little of its allowance. So the pauses are longer
//! and fewer than those of a cgroup quota.
//!
//! PostgreSQL's first process is never stopped. It does next to nothing, and if we are killed
//! during a pause, it has to be able to end the others.

use std::collections::HashMap;
use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, PidfdFlags, Signal, pidfd_open, pidfd_send_signal};

use crate::stack::cpu::{descendants, parse_schedstat};

/// The account holds at most the allowance for this long.
const LONGEST_SAVING: Duration = Duration::from_millis(40);
const CHECK_INTERVAL: Duration = Duration::from_millis(4);
/// A new process, such as that of a new connection, is noticed within this time.
const SCAN_INTERVAL: Duration = Duration::from_millis(500);
/// A debt is forgiven beyond this pause, so that the app servers do not give up on the database.
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

pub(crate) struct Pauser {
    stop: Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Pauser {
    pub(super) fn start(supervisor: u32, cores: f64) -> Result<Self> {
        let server = *descendants(supervisor)
            .first()
            .context("it is not running")?;
        let mut workers = Workers {
            server,
            by_pid: HashMap::new(),
        };
        workers.scan();
        ensure!(
            !workers.by_pid.is_empty(),
            "this system does not tell how long its processes have run"
        );

        let (stop, stopped) = mpsc::channel();
        let thread =
            thread::Builder::new().spawn(move || keep_account(workers, cores, &stopped))?;
        Ok(Self {
            stop,
            thread: Some(thread),
        })
    }
}

impl Drop for Pauser {
    fn drop(&mut self) {
        _ = self.stop.send(());
        if let Some(thread) = self.thread.take() {
            _ = thread.join();
        }
    }
}

/// Runs until `stopped` gets a message. The processes are running when it returns.
fn keep_account(mut workers: Workers, cores: f64, stopped: &Receiver<()>) {
    let wait = |time| stopped.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
    let most_saved = LONGEST_SAVING.as_secs_f64() * cores;
    let most_owed = LONGEST_PAUSE.as_secs_f64() * cores;
    let mut balance = 0.0;
    let mut last_check = Instant::now();
    let mut last_scan = last_check;

    while wait(CHECK_INTERVAL) {
        let now = Instant::now();
        let earned = (now - last_check).as_secs_f64() * cores;
        last_check = now;
        balance = (balance + earned - workers.take_used_seconds()).clamp(-most_owed, most_saved);

        if now - last_scan > SCAN_INTERVAL {
            workers.scan();
            last_scan = now;
        }
        if balance < 0.0 {
            let pause = Duration::from_secs_f64((most_saved - balance) / cores);
            workers.signal(Signal::STOP);
            let goes_on = wait(pause);
            workers.signal(Signal::CONT);
            if !goes_on {
                return;
            }
        }
    }
}

/// The processes that PostgreSQL's first process has started.
struct Workers {
    server: u32,
    by_pid: HashMap<u32, Worker>,
}

struct Worker {
    /// Signals go through this, so that none can reach a process that has been given the same id.
    handle: OwnedFd,
    schedstat: File,
    charged_seconds: f64,
}

impl Workers {
    fn scan(&mut self) {
        let pids = descendants(self.server);
        self.by_pid.retain(|pid, _| pids.contains(pid));
        for pid in pids {
            if !self.by_pid.contains_key(&pid)
                && let Some(worker) = Worker::open(pid)
            {
                self.by_pid.insert(pid, worker);
            }
        }
    }

    /// The CPU time that they have used since the last call.
    fn take_used_seconds(&mut self) -> f64 {
        let mut used = 0.0;
        for worker in self.by_pid.values_mut() {
            if let Some(seconds) = run_seconds(&worker.schedstat) {
                used += seconds - worker.charged_seconds;
                worker.charged_seconds = seconds;
            }
        }
        used
    }

    fn signal(&self, signal: Signal) {
        for worker in self.by_pid.values() {
            // This fails for a process that has ended.
            _ = pidfd_send_signal(&worker.handle, signal);
        }
    }
}

impl Worker {
    /// Returns None if the process has ended.
    fn open(pid: u32) -> Option<Self> {
        let handle = pidfd_open(Pid::from_raw(pid as i32)?, PidfdFlags::empty()).ok()?;
        let schedstat = File::open(format!("/proc/{pid}/schedstat")).ok()?;
        Some(Self {
            handle,
            charged_seconds: run_seconds(&schedstat)?,
            schedstat,
        })
    }
}

fn run_seconds(schedstat: &File) -> Option<f64> {
    let mut buffer = [0; 64];
    let length = schedstat.read_at(&mut buffer, 0).ok()?;
    parse_schedstat(str::from_utf8(&buffer[..length]).ok()?)
}
