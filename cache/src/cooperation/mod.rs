//! Cooperative caching, after the global object space of Chen, Wang and Lau (2002). Each entry has
//! a home server. The others ask the home, and only the home asks the database.
//!
//! `docs/cooperation.md` has the rules, and why the promises still hold.

mod asker;
mod heat;
mod home;
mod message;
mod packing;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use futures_util::future::BoxFuture;
use xxhash_rust::xxh3::xxh3_64;

pub(crate) use self::asker::report_counts;
use self::heat::Heat;
pub(crate) use self::packing::{Confinement, Packer};
pub use self::packing::{FieldPacker, Packable, Unpackable};
use crate::key::{KeyValue, StoreKey};
use crate::region::{Consistency, Region};

/// The other servers. `calb-member` implements it; it is not a public interface.
pub trait Peers: Send + Sync + 'static {
    /// The peer that is home to this hash. None if this server is.
    fn home(&self, hash: u64) -> Option<u64>;

    /// What that peer's `Cache::answer_peer` returned. None, and soon, if it is slow or gone.
    fn ask(&self, peer: u64, question: Vec<u8>) -> BoxFuture<'_, Option<Vec<u8>>>;
}

pub(crate) struct Cooperation {
    peers: Arc<dyn Peers>,
    /// By region: what peers know it by. None if it stays on this server.
    fingerprints: Vec<Option<u64>>,
    heat: Heat,
    pub(crate) calls: AtomicU64,
    pub(crate) failures: AtomicU64,
}

impl Cooperation {
    pub(crate) fn new(peers: Arc<dyn Peers>, regions: &[Region]) -> Self {
        for region in regions
            .iter()
            .filter(|region| region.source.packer.err() == Some(Confinement::NoSerde))
        {
            tracing::warn!(
                region = region.source.name,
                "not shared with peers: a field lacks serde's traits"
            );
        }
        // Without the feed, nothing would tell a home of a write made here.
        let travels = |region: &Region| region.options.consistency != Consistency::TtlOnly;
        let fingerprint = |region: &Region| {
            let members_travel = region
                .members
                .is_none_or(|members| travels(&regions[members]));
            (region.source.packer.is_ok() && travels(region) && members_travel).then(|| {
                // Two releases share a region only if they read it, and follow its changes, alike.
                let watches = [region]
                    .into_iter()
                    .chain(region.members.map(|members| &regions[members]));
                let watches: Vec<_> = watches
                    .flat_map(Region::watches)
                    .map(|watch| watch.tag(None))
                    .collect();
                xxh3_64(format!("{}|{}", region.source.definition(), watches.concat()).as_bytes())
            })
        };
        let fingerprints = regions.iter().map(fingerprint).collect();
        Self {
            peers,
            fingerprints,
            heat: Heat::new(),
            calls: 0.into(),
            failures: 0.into(),
        }
    }

    /// The same on every server. None if the region is not shared.
    fn hash(&self, region: usize, key: &KeyValue) -> Option<u64> {
        Some(key.stable_hash(self.fingerprints[region]?))
    }

    /// None if it is this server.
    pub(crate) fn home(&self, region: usize, key: &KeyValue) -> Option<u64> {
        self.peers.home(self.hash(region, key)?)
    }

    /// A home's own reads count towards the global count too.
    pub(crate) fn count_own_read(&self, key: &StoreKey) {
        self.hash(key.region, &key.value)
            .into_iter()
            .for_each(|hash| _ = self.heat.add(hash, 1));
    }
}
