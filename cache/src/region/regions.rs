//! All regions of one cache. Each has a position that never changes.

use std::ops::Index;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use super::Region;

/// The most statements that get a region. None ever loses it, since any entry, load or session may
/// still refer to its position.
pub(crate) const MAX_FOUND: usize = 4096;

pub(crate) struct Regions {
    /// These come first, in the order of declaration.
    pub(crate) declared: Box<[Region]>,
    /// Filled from the front. A read takes no lock to reach one.
    found: Box<[OnceLock<Box<Region>>]>,
    found_count: AtomicUsize,
}

impl Regions {
    pub(crate) fn new(declared: Vec<Region>) -> Self {
        Self {
            declared: declared.into(),
            found: (0..MAX_FOUND).map(|_| OnceLock::new()).collect(),
            found_count: AtomicUsize::new(0),
        }
    }

    /// Returns the position of `region`, unless there is no room. Calls must not overlap.
    pub(crate) fn add(&self, region: Region) -> Option<usize> {
        let count = self.found_count.load(SeqCst);
        self.found.get(count)?.set(Box::new(region)).ok()?;
        self.found_count.store(count + 1, SeqCst);
        Some(self.declared.len() + count)
    }

    pub(crate) fn len(&self) -> usize {
        self.declared.len() + self.found_count.load(SeqCst)
    }

    /// In the order of their positions.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Region> {
        (0..self.len()).map(|position| &self[position])
    }
}

impl Index<usize> for Regions {
    type Output = Region;

    #[inline]
    fn index(&self, position: usize) -> &Region {
        match self.declared.get(position) {
            Some(declared) => declared,
            None => self.found[position - self.declared.len()]
                .get()
                .expect("a position is given out only once it has a region"),
        }
    }
}
