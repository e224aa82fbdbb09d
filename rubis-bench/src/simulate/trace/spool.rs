//! A list of numbers that can be far longer than the memory.
//!
//! Its last part is in memory, and all before that in a temporary file, which has no name and so
//! cannot be left behind. A short list never makes the file.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

const ITEM_BYTES: usize = size_of::<u64>();

/// The most items that are in memory. The older half is written out when there are so many, so that
/// the latest items can always be changed without a system call.
const MAX_IN_MEMORY: usize = if cfg!(test) { 1 << 10 } else { 1 << 18 };

#[derive(Default)]
pub(super) struct Spool {
    file: Option<File>,
    in_file: usize,
    latest: Vec<u64>,
}

impl Spool {
    pub(super) fn len(&self) -> usize {
        self.in_file + self.latest.len()
    }

    pub(super) fn push(&mut self, item: u64) -> io::Result<()> {
        if self.latest.len() == MAX_IN_MEMORY {
            let file = match &self.file {
                Some(file) => file,
                None => self.file.insert(tempfile::tempfile()?),
            };
            let older = self.latest.drain(..MAX_IN_MEMORY / 2);
            let bytes: Vec<_> = older.flat_map(u64::to_le_bytes).collect();
            file.write_all_at(&bytes, offset_of(self.in_file))?;
            self.in_file += MAX_IN_MEMORY / 2;
        }
        self.latest.push(item);
        Ok(())
    }

    /// `position` must be below the length. Several threads may read at once.
    pub(super) fn get(&self, position: usize) -> io::Result<u64> {
        let Some(file) = self.file_with(position) else {
            return Ok(self.latest[position - self.in_file]);
        };
        let mut bytes = [0; ITEM_BYTES];
        file.read_exact_at(&mut bytes, offset_of(position))?;
        Ok(u64::from_le_bytes(bytes))
    }

    pub(super) fn set(&mut self, position: usize, item: u64) -> io::Result<()> {
        match self.file_with(position) {
            Some(file) => file.write_all_at(&item.to_le_bytes(), offset_of(position))?,
            None => self.latest[position - self.in_file] = item,
        }
        Ok(())
    }

    fn file_with(&self, position: usize) -> Option<&File> {
        if position >= self.in_file {
            return None;
        }
        self.file.as_ref()
    }
}

fn offset_of(position: usize) -> u64 {
    (position * ITEM_BYTES) as u64
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::Index;

    use super::*;

    proptest! {
        #![proptest_config(calb_testkit::seeded(20))]

        #[test]
        fn it_holds_what_a_vector_would(steps in vec((any::<u64>(), any::<Index>()), 0..4000)) {
            let mut spool = Spool::default();
            let mut expected = Vec::new();
            for (item, changed) in steps {
                spool.push(item).unwrap();
                expected.push(item);
                let position = changed.index(expected.len());
                spool.set(position, !item).unwrap();
                expected[position] = !item;
            }

            let held: Vec<_> = (0..spool.len()).map(|at| spool.get(at).unwrap()).collect();
            prop_assert_eq!(held, expected);
            prop_assert!(spool.latest.capacity() <= MAX_IN_MEMORY);
        }
    }
}
