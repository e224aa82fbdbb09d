//! What a request's reads cost, given which of them the store holds.
//!
//! The simulator has no values and no database, so it cannot run a session. It counts by these
//! rules instead. They follow from `first_level.rs` and `load/`, and a test runs the same reads
//! through both and compares the counts. So a change to how loads are batched must change this too.

/// The counts of one request, as [`Stats`](crate::Stats) would have them.
#[derive(Debug, Default)]
pub struct Forecast {
    /// Keys that the second level served.
    pub hits: u64,
    /// Keys that it lacked.
    pub misses: u64,
    /// Statements that loaded those.
    pub statements: u64,
    /// The regions whose entities a missed list has brought into the session.
    brought_along: Vec<usize>,
}

impl Forecast {
    /// Counts one read of several keys of `region`, of which the store holds `hits` and lacks
    /// `misses`. For a list of ids, `element_region` is the region of its entities.
    ///
    /// One statement loads all the misses of a read. The statement for a list also brings the
    /// list's elements into the session, so reading them afterwards is neither a hit nor a miss.
    /// A list must therefore be counted before its elements.
    pub fn add_read(
        &mut self,
        region: usize,
        element_region: Option<usize>,
        hits: u64,
        misses: u64,
    ) {
        if self.brought_along.contains(&region) {
            return;
        }
        self.hits += hits;
        self.misses += misses;
        if misses == 0 {
            return;
        }

        self.statements += 1;
        if let Some(element_region) = element_region {
            self.brought_along.push(element_region);
        }
    }
}
