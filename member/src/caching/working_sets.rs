//! Measures which regions each transaction type really reads, and how much of each.
//!
//! A sketch cannot forget single keys, so reads are collected in windows of time, and an old window
//! is dropped whole. A report covers the current window and the one before, so that it is not empty
//! just after a new window has begun.

use std::mem;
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
    current: Mutex<Window>,
    previous: Mutex<EndedWindow>,
}

/// The reads by the name of their transaction type, and then by the position of their region.
type Window = HashMap<String, Vec<Reads>>;

struct EndedWindow {
    reads: Window,
    /// This is also when the current window began.
    ended_at: Instant,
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
        let previous = EndedWindow {
            reads: Window::default(),
            ended_at: Instant::now(),
        };
        Self {
            region_names,
            current: Mutex::default(),
            previous: Mutex::new(previous),
        }
    }

    /// Adds what `session` has read to the working sets of `transaction_type`.
    pub(super) fn record(&self, transaction_type: &str, session: &Session) {
        let mut window = self.current.lock();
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
    pub(super) fn report(&self) -> Vec<WorkingSet> {
        // Only this function holds both locks, so their order cannot cause a deadlock.
        let mut previous = self.previous.lock();
        let mut current = self.current.lock();
        if previous.ended_at.elapsed() > WINDOW {
            previous.reads = mem::take(&mut *current);
            previous.ended_at = Instant::now();
        }

        let mut sets = Vec::new();
        for (transaction_type, regions) in previous.reads.iter().chain(current.iter()) {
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
        self.previous.lock().reads.clear();
        self.current.lock().clear();
    }
}
