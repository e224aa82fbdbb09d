//! Measures which regions each transaction type really reads, and how much of each.
//!
//! A sketch cannot forget single keys, so reads are collected in windows of time, and an old window
//! is dropped whole. A report covers the current window and the one before, so that it is not empty
//! just after a new window has begun.
//!
//! Recording takes a lock on each request, and only one policy reads the result. So it begins when
//! a balancer asks for working sets, and ends after a whole window in which none has.

use std::mem;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use calb_cache::__internals::for_each_read;
use calb_cache::Session;
use calb_wire::{Sketch, WorkingSet};
use foldhash::HashMap;
use parking_lot::Mutex;

/// A shorter window would see too little of a large working set. A longer one would be slow to
/// follow a change in the workload.
const WINDOW: Duration = Duration::from_secs(300);

pub(super) struct WorkingSets {
    region_names: Vec<&'static str>,
    is_recording: AtomicBool,
    windows: Mutex<Windows>,
}

/// The reads by the name of their transaction type, and then by the position of their region.
type Window = HashMap<String, Vec<Reads>>;

struct Windows {
    previous: Window,
    current: Window,
    current_since: Instant,
    /// Whether a balancer has asked for working sets in the current window.
    is_wanted: bool,
}

/// What one type has read of one region.
#[derive(Clone, Default)]
struct Reads {
    keys: Sketch,
    count: u64,
    bytes: u64,
}

impl WorkingSets {
    pub(super) fn new(region_names: Vec<&'static str>) -> Self {
        let windows = Windows {
            previous: Window::default(),
            current: Window::default(),
            current_since: Instant::now(),
            is_wanted: false,
        };
        Self {
            region_names,
            is_recording: AtomicBool::new(false),
            windows: Mutex::new(windows),
        }
    }

    /// Notes that a balancer has asked for working sets.
    pub(super) fn note_wanted(&self) {
        let mut windows = self.windows.lock();
        windows.is_wanted = true;
        self.is_recording.store(true, Relaxed);
    }

    /// Adds what `session` has read to the working sets of `transaction_type`.
    pub(super) fn record(&self, transaction_type: &str, session: &Session) {
        if !self.is_recording.load(Relaxed) {
            return;
        }
        let window = &mut self.windows.lock().current;
        // `entry` alone would allocate the name for every request.
        let regions = match window.get_mut(transaction_type) {
            Some(regions) => regions,
            None => {
                let no_reads = vec![Reads::default(); self.region_names.len()];
                let name = transaction_type.to_owned();
                window.entry(name).or_insert(no_reads)
            }
        };

        for_each_read(session, |read| {
            let reads = &mut regions[read.region()];
            reads.keys.add(read.key_hash());
            reads.count += 1;
            reads.bytes = reads.bytes.saturating_add(read.bytes());
        });
    }

    /// Returns the working sets of both windows, after starting a new window if it is time.
    ///
    /// A type and class may come twice, once for each window. The balancer merges them, as it does
    /// those of different members.
    pub(super) fn report(&self, now: Instant) -> Vec<WorkingSet> {
        let mut windows = self.windows.lock();
        if now - windows.current_since > WINDOW {
            windows.previous = mem::take(&mut windows.current);
            windows.current_since = now;
            self.is_recording.store(windows.is_wanted, Relaxed);
            windows.is_wanted = false;
        }

        let mut sets = Vec::new();
        for (transaction_type, regions) in windows.previous.iter().chain(&windows.current) {
            for (&class, reads) in self.region_names.iter().zip(regions) {
                if reads.count == 0 {
                    continue;
                }
                sets.push(WorkingSet {
                    transaction_type: transaction_type.clone(),
                    class: class.to_owned(),
                    keys: reads.keys.clone(),
                    mean_entry_bytes: reads.bytes as f64 / reads.count as f64,
                });
            }
        }
        sets
    }

    pub(super) fn clear(&self) {
        let mut windows = self.windows.lock();
        windows.previous.clear();
        windows.current.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recording_ends_after_a_whole_window_in_which_no_balancer_asked() {
        let sets = WorkingSets::new(Vec::new());
        let start = Instant::now();
        let records_after = |windows: u32| {
            sets.report(start + windows * (WINDOW + Duration::from_secs(1)));
            sets.is_recording.load(Relaxed)
        };

        assert!(!records_after(0));
        sets.note_wanted();
        assert!(records_after(0));
        assert!(records_after(1));
        assert!(!records_after(2));
    }
}
