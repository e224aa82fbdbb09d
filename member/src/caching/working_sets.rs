//! Measures which regions each transaction type really reads, and how much of each.

use std::time::{Duration, Instant};

use calb_cache::Session;
use calb_wire::{Sketch, WorkingSet};
use foldhash::HashMap;
use parking_lot::Mutex;

/// A report covers the current window and the one before.
const WINDOW: Duration = Duration::from_secs(300);

#[derive(Clone, Default)]
struct Reads {
    keys: Sketch,
    count: u64,
    bytes: u64,
}

/// By type name, then by region.
type Window = HashMap<String, Vec<Reads>>;

pub(crate) struct WorkingSets {
    regions: Vec<&'static str>,
    current: Mutex<Window>,
    /// With the time it ended.
    previous: Mutex<(Window, Instant)>,
}

impl WorkingSets {
    pub(super) fn new(regions: Vec<&'static str>) -> Self {
        Self {
            regions,
            current: Mutex::default(),
            previous: Mutex::new((Window::default(), Instant::now())),
        }
    }

    pub(super) fn record(&self, transaction_type: &str, session: &Session) {
        let mut window = self.current.lock();
        let regions = match window.get_mut(transaction_type) {
            Some(regions) => regions,
            None => window
                .entry(transaction_type.to_owned())
                .or_insert(vec![Reads::default(); self.regions.len()]),
        };
        calb_cache::__internals::for_each_read(session, |read| {
            let reads = &mut regions[read.region()];
            reads.keys.add(read.key_hash());
            reads.count += 1;
            reads.bytes = reads.bytes.saturating_add(read.bytes());
        });
    }

    /// A type and class may come twice, once for each window. The balancer merges them anyway.
    pub(crate) fn report(&self) -> Vec<WorkingSet> {
        let (mut previous, mut current) = (self.previous.lock(), self.current.lock());
        if previous.1.elapsed() > WINDOW {
            *previous = (std::mem::take(&mut *current), Instant::now());
        }
        let mut sets = Vec::new();
        for (transaction_type, regions) in previous.0.iter().chain(current.iter()) {
            sets.extend(
                self.regions
                    .iter()
                    .zip(regions)
                    .filter(|(_, reads)| reads.count > 0)
                    .map(|(class, reads)| WorkingSet {
                        transaction_type: transaction_type.clone(),
                        class: (*class).to_owned(),
                        keys: reads.keys.clone(),
                        mean_entry_bytes: reads.bytes as f64 / reads.count as f64,
                    }),
            );
        }
        sets
    }

    pub(super) fn clear(&self) {
        self.previous.lock().0.clear();
        self.current.lock().clear();
    }
}
