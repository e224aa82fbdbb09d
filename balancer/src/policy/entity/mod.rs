//! `calb-entity`: send a request for an entity to where that entity is already cached.
//!
//! Every request has an anchor, and an anchor has a home by rendezvous hash. A listing's anchor
//! comes from its parameters. The entities that its response names inherit that anchor, so their
//! own pages go where the listing went. As the directory holds anchors and not servers, a listing
//! and its entities move together when servers come and go, and a new server fills by itself.

mod directory;
mod traffic;

use std::time::Duration;

use calb_wire::hint;

use self::directory::{Anchor, Directory};
use self::traffic::Traffic;
use super::least_loaded::least_loaded;
use super::rendezvous::Homes;
use super::{Catalog, Key, Move, Policy, Request, Server, Tuning, eligible};

/// Above this much of its fair share, a server sheds its hot keys. They are cheap to copy: they
/// are soon hits on the second server too.
const HOT_BOUND: f32 = 1.08;
/// Above this much, it sheds any key.
const COLD_BOUND: f32 = 1.2;

pub(super) struct FollowEntities {
    directory: Directory,
    homes: Homes,
    traffic: Traffic,
}

impl FollowEntities {
    pub(super) fn new(tuning: &Tuning) -> Self {
        Self {
            directory: Directory::new(tuning.directory_bytes, tuning.directory_age),
            homes: Homes::new(),
            traffic: Traffic::new(),
        }
    }

    fn anchor(&mut self, key: Key) -> Option<(u64, Anchor)> {
        match key {
            Key::None => None,
            Key::Entity(hash) => Some((hash, self.directory.adopt(hash, Anchor::of(hash)))),
            Key::Parameters(hash) => Some((hash, Anchor::of(hash))),
        }
    }

    fn place(&mut self, key: u64, anchor: Anchor, servers: &[Server]) -> Option<usize> {
        let Self { homes, traffic, .. } = self;
        let bound = if traffic.count_key(key) {
            HOT_BOUND
        } else {
            COLD_BOUND
        };
        let keeps_up = |position, server: &Server| traffic.keeps_up(position, server);
        let is_fit = |position, server: &Server| {
            keeps_up(position, server) && traffic.is_within(position, server, bound)
        };
        // Beside a slow server, all the others may have to go above their share.
        (homes.first(anchor.seed(), servers, is_fit))
            .or_else(|| homes.first(anchor.seed(), servers, keeps_up))
            .or_else(|| homes.first(anchor.seed(), servers, |_, _| true))
    }
}

impl Policy for FollowEntities {
    fn pick(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<usize> {
        let chosen = match self.anchor(request.key) {
            Some((key, anchor)) => self.place(key, anchor, servers),
            None => least_loaded(eligible(servers)),
        }?;
        self.traffic.count_request(chosen, servers);
        Some(chosen)
    }

    fn observe(&mut self, request: &Request<'_>, hints: &[u8]) {
        if let Some((_, anchor)) = self.anchor(request.key) {
            hint::for_each_entity(hints, |entity| _ = self.directory.adopt(entity, anchor));
        }
    }

    fn review(&mut self, servers: &[Server], _: &Catalog, now: Duration) -> Vec<Move> {
        self.directory.age(now);
        self.homes.review(servers);
        self.traffic.take_stock(servers);
        Vec::new()
    }
}
