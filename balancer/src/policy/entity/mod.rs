//! `calb-entity`: sends a request for an entity to the server that has that entity cached.
//!
//! Hashing URLs caches an item twice: on the server that built a listing of it, and on the server
//! that its own page hashes to. This policy sends the item's page to where the listing went.
//!
//! 1. Each request with a key has an *anchor*, and each anchor has a home by rendezvous hash. The
//!    anchor of a listing is the hash of its key parameters.
//! 2. A response names the entities that were read for it. Those that have no anchor yet get the
//!    anchor of that request, and the directory remembers it.
//! 3. A request for an entity goes by the entity's anchor. An entity that is asked for before any
//!    response has named it gets its own hash as its anchor.
//!
//! Plain backends name no entities. There, a learnt key takes the anchor of the page that its first
//! visitor comes from. That is remembered only once a server has answered with a page, so a scanner's
//! 404s take no room. A key that is asked for without such a page goes by its own hash and is not
//! remembered, so a deep link does not keep an item from its listing.
//!
//! The directory holds anchors and not servers. So when a server joins or leaves, the directory
//! stays valid, a listing moves together with its entities, and a new server gets its share at
//! once. The first anchor wins, because the entity is already cached at that anchor's home.
//!
//! Which page comes first differs from one balancer to another, and from one start to the next. So
//! the members pass anchors on between balancers. `wire/src/entities/settlement.rs` says how.
//!
//! Homes alone would let one popular key overload a server, so there is a load bound. A request
//! whose home is over the bound goes to the next server in its anchor's order. That detour is not
//! recorded, so the key returns home when the load has passed.
//!
//! In reading order:
//!
//! - `directory`: the anchor of each entity.
//! - `traffic`: recent requests by server and by key, for the load bound.
//! - This file: the decision.

mod directory;
mod traffic;

use std::time::Duration;

use calb_wire::Settlement;
use calb_wire::placement::Anchor;

use self::directory::Directory;
use self::traffic::Traffic;
use crate::policy::shared::{
    Catalog, Choice, Hints, Homes, Key, Move, Policy, Request, Server, Tuning,
};
use crate::policy::simple::fall_back;

/// Above this multiple of its fair share, a server's hot keys go elsewhere. They go first because
/// that moves much load for few misses: a hot key is soon a hit on the second server too.
const HOT_KEY_BOUND: f32 = 1.08;

/// Above this multiple of its fair share, any of a server's keys goes elsewhere. If it were as low
/// as the bound for hot keys, one hot key would drive away cold ones, at a miss for each request.
const COLD_KEY_BOUND: f32 = 1.2;

pub(super) struct FollowEntities {
    directory: Directory,
    homes: Homes,
    traffic: Traffic,
    /// The entities that the last response named. It is a field only to keep its memory.
    named: Vec<u64>,
}

impl FollowEntities {
    pub(super) fn new(tuning: &Tuning) -> Self {
        Self {
            directory: Directory::new(tuning.directory_bytes, tuning.directory_age),
            homes: Homes::default(),
            traffic: Traffic::new(),
            named: Vec::new(),
        }
    }

    /// The anchor that the directory has for a key. A new key takes its parent's, or else its own.
    fn anchor_of(&self, hash: u64, parent: Option<u64>) -> Anchor {
        self.directory.peek(hash).unwrap_or_else(|| match parent {
            Some(parent) => self.anchor_of(parent, None),
            None => Anchor::of(hash),
        })
    }

    /// The first server in the order of `anchor` that the load bound allows.
    fn place(&mut self, key_hash: u64, anchor: Anchor, servers: &[Server]) -> Option<Choice> {
        let bound = if self.traffic.is_hot(key_hash) {
            HOT_KEY_BOUND
        } else {
            COLD_KEY_BOUND
        };

        let traffic = &self.traffic;
        let keeps_up = |position, server: &Server| !traffic.is_backlogged(position, server);
        let has_room = |position, server: &Server| {
            keeps_up(position, server) && traffic.is_within_share(position, server, bound)
        };

        let anchor = anchor.bucket().into();
        if let Some(chosen) = self.homes.preferred(anchor, servers, has_room) {
            return Some(chosen);
        }
        // When a backlogged server takes nothing, all the others may have to exceed their share.
        if let Some(chosen) = self.homes.preferred(anchor, servers, keeps_up) {
            return Some(chosen);
        }
        // Only backlogged servers are eligible, and one of those is better than none.
        self.homes.preferred(anchor, servers, |_, _| true)
    }
}

impl Policy for FollowEntities {
    fn choose(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<Choice> {
        match request.key {
            Key::None => fall_back(servers),
            Key::Entity(hash) | Key::Parameters(hash) => {
                self.place(hash, self.anchor_of(hash, request.parent), servers)
            }
        }
    }

    fn record(&mut self, request: &Request<'_>, chosen: usize, servers: &[Server]) {
        match request.key {
            Key::None => {}
            Key::Entity(hash) => {
                self.directory.settle(hash, Anchor::of(hash));
                self.traffic.count_key(hash);
            }
            Key::Parameters(hash) => self.traffic.count_key(hash),
        }
        self.traffic.count_request(chosen, servers);
    }

    fn observe(&mut self, request: &Request<'_>, hints: Hints<'_>) {
        let (Key::Entity(hash) | Key::Parameters(hash)) = request.key else {
            return;
        };
        let anchor = self.anchor_of(hash, request.parent);
        if request.parent.is_some() {
            self.directory.settle(hash, anchor);
        }
        self.named.clear();
        hints.for_each_entity(|entity| self.named.push(entity));
        self.directory.prefetch(&self.named);
        for &entity in &self.named {
            self.directory.get_or_insert(entity, anchor);
        }
    }

    fn settlement_of(&self, request: &Request<'_>) -> Option<Settlement> {
        let Key::Entity(hash) = request.key else {
            return None;
        };
        Some(Settlement::new(hash, self.directory.peek(hash)?))
    }

    fn settlements(&self) -> Vec<Settlement> {
        self.directory.settlements()
    }

    fn adopt(&mut self, settlements: &[Settlement]) {
        for &settlement in settlements {
            self.directory.adopt(settlement);
        }
    }

    fn review(&mut self, servers: &[Server], _: &Catalog, now: Duration) -> Vec<Move> {
        self.directory.age(now);
        self.homes.review(servers);
        self.traffic.review(servers);
        Vec::new()
    }
}
