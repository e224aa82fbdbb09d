//! Cooperative caching, after the global object space of Chen, Wang and Lau (2002).
//!
//! Each entry has a home server. The others ask the home, and only the home asks the database. The
//! home counts the reads of its entries on all servers. An entry that is read often is hot, and
//! whoever asks for it keeps a copy. `docs/cache.md` says what is shared.
//!
//! Behind a balancer that routes by entity, only the entities that pages merely mention have homes.
//! All else is already where it is read. `Sharing` tells the two apart.
//!
//! This folder has what both sides need. `engine/load/from_peer.rs` asks, and `engine/peer_questions.rs` answers.
//!
//! - `fingerprint.rs`: the number by which peers know a region.
//! - `read_counts.rs`: a home's count of reads, which tells what is hot.
//! - `message.rs`: what peers say to each other.
//! - this file: `Cooperation`, which finds homes, sends questions and reports reads.

mod fingerprint;
mod message;
mod read_counts;

use std::fmt;
use std::sync::Arc;

use foldhash::HashMap;
use futures_util::future::{BoxFuture, join_all};

use self::fingerprint::fingerprint;
pub(crate) use self::message::{Answer, MAX_KEYS, Packed, Question, SentEntry, decode, encode};
pub use self::read_counts::ReadCounts;
use crate::figure::Counter;
use crate::region::Region;
use crate::row::{KeyValue, NotShared, StoreKey};
use crate::store::Store;

/// One round of reports covers this many of the most recently read copies. That bounds the size of
/// the messages, and the time for which the list of copies is locked.
const MAX_COPIES_REPORTED: usize = 4 * MAX_KEYS;

/// A mentioned entity is kept as a copy, hot or not, while less than this share of the budget is in
/// use. A cache with room to spare then asks for nothing twice.
pub const KEPT_WITHOUT_HEAT: f64 = 0.75;

/// How the entries of one region are shared.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sharing {
    /// Each has a home by its hash. The balancer does not know where that is.
    ByHash,
    /// Each is at home where the balancer sends its own page. Other pages only mention it.
    WithItsPage,
    /// They stay with the server that reads them, since the balancer has chosen that server for them.
    Local,
}

/// A key whose home is wanted.
pub struct SharedKey<'a> {
    /// The position of its region in [`Stats::regions`](crate::Stats::regions).
    pub region: usize,
    /// The key, as PostgreSQL prints it.
    pub text: &'a dyn fmt::Display,
    /// A hash of the region and the key, which is the same on every server.
    pub hash: u64,
}

/// The other servers. `calb-member` implements it; it is not a public interface.
pub trait Peers: Send + Sync + 'static {
    /// How `region` is shared at this moment. This is asked for every read.
    fn sharing(&self, _region: usize) -> Sharing {
        Sharing::ByHash
    }

    /// The peer that is home to `key`, or `None` if this server is.
    fn home(&self, key: &SharedKey<'_>) -> Option<u64>;

    /// What `answer_peer` returned on that peer. If the peer is slow or gone, this must soon give
    /// `None`, since the cache sets no timeout of its own.
    fn ask(&self, peer: u64, question: Vec<u8>) -> BoxFuture<'_, Option<Vec<u8>>>;
}

pub(crate) struct Cooperation {
    peers: Arc<dyn Peers>,
    /// One for each declared region, unless it stays on this server.
    fingerprints: Vec<Option<u64>>,
    read_counts: ReadCounts,
    pub(crate) calls: Counter,
    pub(crate) failures: Counter,
}

/// The reads of our copies of one home's entries.
#[derive(Default)]
struct Report {
    keys: Vec<StoreKey>,
    /// For each of `keys`, its hash and its reads.
    counts: Vec<(u64, u32)>,
}

impl Cooperation {
    pub(crate) fn new(peers: Arc<dyn Peers>, regions: &[Region]) -> Self {
        let mut fingerprints = Vec::with_capacity(regions.len());
        for region in regions {
            if matches!(region.source.packer, Err(NotShared::NoSerde)) {
                tracing::warn!(
                    region = region.source.name,
                    "not shared with peers: a field lacks PartialEq or serde's traits"
                );
            }
            fingerprints.push(fingerprint(region, regions));
        }
        Self {
            peers,
            fingerprints,
            read_counts: ReadCounts::default(),
            calls: Counter::default(),
            failures: Counter::default(),
        }
    }

    /// What peers know `region` by, or `None` if it stays on this server.
    pub(crate) fn fingerprint(&self, region: usize) -> Option<u64> {
        *self.fingerprints.get(region)?
    }

    /// The region that a peer means by `fingerprint`, if we have it.
    pub(crate) fn region_with(&self, fingerprint: u64) -> Option<usize> {
        let mut fingerprints = self.fingerprints.iter();
        fingerprints.position(|own| *own == Some(fingerprint))
    }

    /// A hash of the key that is the same on every server, or `None` if its region is not shared.
    pub(crate) fn hash(&self, region: usize, key: &KeyValue) -> Option<u64> {
        let fingerprint = self.fingerprint(region)?;
        Some(key.stable_hash(fingerprint))
    }

    /// The peer that is home to the key, or `None` if this server must load it itself.
    pub(crate) fn home(&self, region: usize, key: &KeyValue) -> Option<u64> {
        if !self.shares(region) {
            return None;
        }
        self.peers.home(&SharedKey {
            region,
            text: key,
            hash: self.hash(region, key)?,
        })
    }

    /// Whether the entries of `region` have homes at this moment.
    pub(crate) fn shares(&self, region: usize) -> bool {
        self.fingerprint(region).is_some() && self.peers.sharing(region) != Sharing::Local
    }

    /// Whether a copy in `region` is worth keeping even if it is not hot.
    pub(crate) fn keeps_cold_copies(&self, region: usize, store: &Store) -> bool {
        self.peers.sharing(region) == Sharing::WithItsPage && store.fullness() < KEPT_WITHOUT_HEAT
    }

    /// Counts `reads` of the entry with this `hash`, and returns whether it is hot now.
    pub(crate) fn count_reads(&self, hash: u64, reads: u32) -> bool {
        self.read_counts.add(hash, reads)
    }

    /// Counts a hit on an entry of our own. A home's reads make an entry hot as a peer's do.
    pub(crate) fn count_own_read(&self, key: &StoreKey) {
        if let Some(hash) = self.hash(key.region, &key.value) {
            self.count_reads(hash, 1);
        }
    }

    /// Returns `None` if `peer` gave no answer that we can read.
    pub(crate) async fn ask(&self, peer: u64, question: &Question) -> Option<Answer> {
        let answer = self.peers.ask(peer, encode(question)).await?;
        decode(&answer)
    }

    /// Tells each home how often our copies of its entries were read, since it does not see those
    /// reads. Copies that their home no longer finds hot are dropped.
    pub(crate) async fn report_copy_reads(&self, store: &Store) {
        let mut reports = HashMap::<u64, Report>::default();
        for (key, reads) in store.take_copy_reads(MAX_COPIES_REPORTED) {
            let Some(hash) = self.hash(key.region, &key.value) else {
                continue;
            };
            if let Some(home) = self.home(key.region, &key.value) {
                let report = reports.entry(home).or_default();
                report.keys.push(key);
                report.counts.push((hash, reads));
            } else {
                // The key's home is this server, as after a change of peers.
                self.count_reads(hash, reads);
            }
        }

        let mut sending = Vec::with_capacity(reports.len());
        for (home, report) in reports {
            sending.push(self.send_report(home, report, store));
        }
        join_all(sending).await;
    }

    async fn send_report(&self, home: u64, report: Report, store: &Store) {
        let question = Question::Counts(report.counts);
        let Some(Answer::Heat(are_hot)) = self.ask(home, &question).await else {
            return;
        };
        for (key, is_hot) in report.keys.iter().zip(are_hot) {
            if !is_hot && !self.keeps_cold_copies(key.region, store) {
                store.evict(key);
            }
        }
    }
}
