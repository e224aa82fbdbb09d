//! The homes of keys among the servers. `calb_wire::placement` has the hashing itself.

use calb_wire::placement::{self, BUCKETS, Candidate};

use super::choice::{Choice, Reason};
use super::server::{Server, eligible};

/// Marks a bucket whose home has not been worked out. No pool has this many servers.
const UNKNOWN: u16 = u16::MAX;

/// Remembers the home of each bucket, so that most decisions score no server at all.
pub(crate) struct Homes {
    /// By bucket, the position of its home, or `UNKNOWN`.
    by_bucket: Box<[u16]>,
    /// The servers that those homes were chosen from.
    chosen_from: Vec<Candidate>,
}

impl Default for Homes {
    fn default() -> Self {
        Self {
            by_bucket: vec![UNKNOWN; BUCKETS].into(),
            chosen_from: Vec::new(),
        }
    }
}

impl Homes {
    /// Forgets all homes if the servers have changed in a way that could move one.
    pub(crate) fn review(&mut self, servers: &[Server]) {
        let current = servers.iter().map(as_candidate);
        let is_unchanged = current.clone().eq(self.chosen_from.iter().copied());
        if !is_unchanged {
            self.chosen_from = current.collect();
            self.by_bucket.fill(UNKNOWN);
        }
    }

    /// Of the eligible servers that `accepts` allows, returns the one that `key` prefers.
    pub(crate) fn preferred(
        &mut self,
        key: u64,
        servers: &[Server],
        accepts: impl Fn(usize, &Server) -> bool,
    ) -> Option<Choice> {
        let bucket = key as usize % BUCKETS;
        if self.by_bucket[bucket] == UNKNOWN {
            // A server that is skipped counts here, because the home outlasts this decision.
            self.by_bucket[bucket] = preferred(bucket as u64, servers.iter().enumerate())? as u16;
        }

        let home = usize::from(self.by_bucket[bucket]);
        if let Some(server) = servers.get(home)
            && server.is_eligible()
            && accepts(home, server)
        {
            return Some(Reason::Home.to_choose(home));
        }

        let accepted = eligible(servers).filter(|(position, server)| accepts(*position, server));
        let next_best = preferred(bucket as u64, accepted)?;
        Some(Reason::Spill.to_choose(next_best))
    }
}

/// The position of the candidate that `key` prefers.
pub(crate) fn preferred<'a>(
    key: u64,
    candidates: impl Iterator<Item = (usize, &'a Server)>,
) -> Option<usize> {
    let candidates = candidates.map(|(position, server)| (position, as_candidate(server)));
    placement::preferred(key, candidates)
}

fn as_candidate(server: &Server) -> Candidate {
    Candidate {
        key: server.key,
        weight: if server.is_up { server.weight } else { 0 },
    }
}
