//! Servers that cooperate under `calb-entity`: they ask each other for the entities that their pages
//! only mention.
//!
//! This follows the rules of the cache's cooperation, with one simplification: a home hears of each
//! read of a copy at once.

use std::collections::BTreeMap;

use calb_cache::__internals::{KEPT_WITHOUT_HEAT, ReadCounts};
use calb_wire::placement::{self, BUCKETS, Candidate, server_key};
use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::cache::Found;
use super::node::Node;
use crate::simulate::trace::Read;
use crate::stack::member_name;

/// How often the servers drop the copies that are no longer hot, in nanoseconds.
const REVIEW_INTERVAL: u64 = 1_000_000_000;

pub(crate) struct Peers {
    /// By bucket, the node that the pages of its entities go to.
    homes: Vec<usize>,
    /// One for each node.
    read_counts: Vec<ReadCounts>,
    /// The home of each object that has ever been copied.
    homes_of_copies: HashMap<u32, usize>,
    last_review: u64,
}

/// One batch of keys that a server has asked a peer for.
pub(crate) struct Call {
    pub(crate) home: usize,
    /// What the home found in its own cache.
    pub(crate) found: Found,
}

impl Peers {
    pub(crate) fn new(servers: usize) -> Self {
        let candidate = |node| Candidate {
            key: server_key(&member_name(node)),
            weight: 1,
        };
        let candidates: Vec<_> = (0..servers).map(candidate).collect();
        let home_of = |bucket| placement::preferred(bucket, candidates.iter().copied().enumerate());
        Self {
            homes: (0..BUCKETS as u64).filter_map(home_of).collect(),
            read_counts: (0..servers).map(|_| ReadCounts::default()).collect(),
            homes_of_copies: HashMap::default(),
            last_review: 0,
        }
    }

    /// Looks up all that a page reads at `server`. Returns what that found by itself, and its calls.
    pub(crate) fn read(
        &mut self,
        nodes: &mut [Node],
        server: usize,
        reads: &[Read],
    ) -> (Found, Vec<Call>) {
        let mut own_reads = Vec::with_capacity(reads.len());
        let mut questions = BTreeMap::<(usize, u8), Vec<Read>>::new();
        let mut new_copies = Vec::new();
        let cache = &nodes[server].cache;
        for &read in reads {
            let Some(bucket) = read.page_bucket else {
                own_reads.push(read);
                continue;
            };
            let home = self.homes[usize::from(bucket)];
            let is_hot = self.count_reads(home, read.object, 1);
            if home == server || cache.holds(read.object) {
                own_reads.push(read);
                continue;
            }
            questions.entry((home, read.region)).or_default().push(read);
            if is_hot || cache.fullness() < KEPT_WITHOUT_HEAT {
                self.homes_of_copies.insert(read.object, home);
                new_copies.push(read);
            }
        }

        let found = nodes[server].cache.read(&own_reads);
        for copy in &new_copies {
            nodes[server].cache.insert_copy(copy);
        }
        let mut calls = Vec::new();
        for ((home, _), question) in questions {
            let found = nodes[home].cache.read(&question);
            calls.push(Call { home, found });
        }
        (found, calls)
    }

    /// Counts so many `reads` of `object` at its `home`, and returns whether it is hot now.
    fn count_reads(&self, home: usize, object: u32, reads: u32) -> bool {
        self.read_counts[home].add(xxh3_64(&object.to_le_bytes()), reads)
    }

    /// If it is time, has each server that is short of room drop its copies that are not hot.
    pub(crate) fn review_copies(&mut self, nodes: &mut [Node], now: u64) {
        if now - self.last_review < REVIEW_INTERVAL {
            return;
        }
        self.last_review = now;
        for Node { cache, .. } in nodes {
            for object in cache.copies() {
                if cache.fullness() < KEPT_WITHOUT_HEAT {
                    break;
                }
                if !self.count_reads(self.homes_of_copies[&object], object, 0) {
                    cache.drop_copy(object);
                }
            }
        }
    }
}
