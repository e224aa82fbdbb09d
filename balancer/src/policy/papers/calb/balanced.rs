//! `calb`: the thesis's groups, on servers that each get their share of the requests.
//!
//! The thesis gives each group at least one whole server. On a small cluster that leaves a busy
//! group with one server while a quiet group wastes another. Here `layout` divides the servers by
//! the groups' traffic, and a server may belong to several groups. A request goes to a server of
//! its group that has not had its share yet. So the groups that share a server make room for each
//! other, and small shifts in the traffic need no new layout.
//!
//! A server that joins a group lacks its data, so the layout is made again only for a reason: the
//! groups or the servers have changed, or a server has had clearly too much for a long while.

use std::collections::BTreeSet;
use std::time::Duration;

use super::demand::{Change, Demand, Sizing};
use super::layout::{self, Stretch};
use super::shares::Shares;
use super::thesis::VACANCY_GRACE;
use crate::policy::shared::{
    Catalog, Choice, Group, Move, Policy, Reason, Request, Server, Tuning, eligible,
    eligible_among, index_by_type,
};

/// A server as the layout took it.
#[derive(Clone, Copy, PartialEq)]
struct Placement {
    position: usize,
    key: u64,
    weight: u32,
}

impl Placement {
    fn of((position, server): (usize, &Server)) -> Self {
        Self {
            position,
            key: server.key,
            weight: server.weight,
        }
    }
}

/// The names of each group's types. Unlike positions, they mean the same after the catalog changes.
type TypeNames = Vec<BTreeSet<String>>;

pub(crate) struct BalancedCalb {
    demand: Demand,
    shares: Shares,
    /// In their order along the line.
    groups: Vec<Group>,
    type_names: TypeNames,
    group_of_type: Vec<Option<usize>>,
    /// The servers of the layout, in their order along the line.
    placements: Vec<Placement>,
    /// Since when one of those has been down.
    vacant_since: Option<Duration>,
}

impl BalancedCalb {
    pub(crate) fn new(tuning: &Tuning) -> Self {
        Self {
            demand: Demand::new(Sizing::Tables),
            shares: Shares::new(tuning),
            groups: Vec::new(),
            type_names: Vec::new(),
            group_of_type: Vec::new(),
            placements: Vec::new(),
            vacant_since: None,
        }
    }

    fn pick_in_group(&self, transaction_type: usize, servers: &[Server]) -> Option<usize> {
        let group = self.group_of_type.get(transaction_type).copied()??;
        let members = self.groups[group].servers.iter().copied();
        self.shares.choose(eligible_among(servers, members))
    }

    /// Why a new layout is needed, if one is.
    fn review_needs(
        &mut self,
        servers: &[Server],
        catalog: &Catalog,
        now: Duration,
    ) -> Option<&'static str> {
        let demand_change = self.demand.update(catalog);
        let claims_changed = self.shares.review(servers, now);

        let up: Vec<_> = eligible(servers).map(Placement::of).collect();
        let has_new_server = up
            .iter()
            .any(|placement| !self.placements.contains(placement));
        let has_vacancy = self
            .placements
            .iter()
            .any(|placement| !up.contains(placement));
        self.vacant_since = if has_vacancy {
            self.vacant_since.or(Some(now))
        } else {
            None
        };

        if has_new_server {
            return Some("a server joined");
        }
        if demand_change != Change::None {
            return Some("the groups were packed again");
        }
        if let Some(since) = self.vacant_since {
            // The others are overfull meanwhile, which says nothing about the layout.
            return (now >= since + VACANCY_GRACE).then_some("a server left");
        }
        if claims_changed {
            return Some("the loads were uneven");
        }
        if self.shares.has_overfull_server(servers) {
            return Some("the traffic shifted");
        }
        None
    }

    /// Packs the groups, and divides the servers that are up among them.
    fn lay_out(&mut self, servers: &[Server], reason: &'static str) -> Vec<Move> {
        // Groups can share a server, so there may be any number of them.
        let mut groups = layout::line_up(self.demand.plan(usize::MAX));
        let type_names = self.demand.names_by_group(&groups);
        let traffic: Vec<_> = groups
            .iter()
            .map(|group| self.demand.share_of(&group.types))
            .collect();
        let group_stretches = layout::stretches(&traffic);

        let placements = self.order_servers(servers, &type_names, &group_stretches);
        let claims: Vec<_> = placements
            .iter()
            .map(|placement| {
                self.shares
                    .claim(placement.position, &servers[placement.position])
            })
            .collect();
        let members = layout::servers_by_group(&group_stretches, &layout::stretches(&claims));
        for (group, members) in groups.iter_mut().zip(members) {
            group.servers = members.iter().map(|&at| placements[at].position).collect();
        }

        let moves = self.moves_to(&groups, &type_names, &placements, reason);
        self.group_of_type = index_by_type(&groups);
        self.groups = groups;
        self.type_names = type_names;
        self.placements = placements;
        self.vacant_since = None;
        self.shares.restart_counts();
        moves
    }

    /// Lines the servers up so that each comes to lie near the types that it has cached.
    ///
    /// They are sorted by where those types lie on the new line. Servers that are alike in that keep
    /// their order. New servers come last, in the order of their keys, which all balancers agree on.
    fn order_servers(
        &self,
        servers: &[Server],
        new_names: &TypeNames,
        stretches: &[Stretch],
    ) -> Vec<Placement> {
        let place_of = |placement: &Placement| {
            let served = self.types_served_by(*placement);
            let mut middles = Vec::new();
            for (names, stretch) in new_names.iter().zip(stretches) {
                if names.iter().any(|name| served.contains(name)) {
                    middles.push(stretch.start.midpoint(stretch.end));
                }
            }
            let place = match (middles.first(), middles.last()) {
                (Some(first), Some(last)) => (first.midpoint(*last) * 1e6) as u32,
                _ => u32::MAX,
            };
            let old_rank = self.placements.iter().position(|old| old == placement);
            (place, old_rank, placement.key)
        };
        let mut placements: Vec<_> = eligible(servers).map(Placement::of).collect();
        placements.sort_by_cached_key(place_of);
        placements
    }

    /// The positions of the groups that `placement` has in the present layout.
    fn groups_of(&self, placement: Placement) -> Vec<usize> {
        let is_same_server =
            |old: &Placement| old.position == placement.position && old.key == placement.key;
        if !self.placements.iter().any(is_same_server) {
            return Vec::new();
        }
        (0..self.groups.len())
            .filter(|&group| self.groups[group].servers.contains(&placement.position))
            .collect()
    }

    fn types_served_by(&self, placement: Placement) -> BTreeSet<&String> {
        let groups = self.groups_of(placement).into_iter();
        groups.flat_map(|group| &self.type_names[group]).collect()
    }

    /// A move for each of the new `groups` that a server joins without having served any type of it.
    fn moves_to(
        &self,
        groups: &[Group],
        type_names: &TypeNames,
        placements: &[Placement],
        reason: &'static str,
    ) -> Vec<Move> {
        let mut moves = Vec::new();
        for &placement in placements {
            let served = self.types_served_by(placement);
            for (to, (group, names)) in groups.iter().zip(type_names).enumerate() {
                let is_familiar = names.iter().any(|name| served.contains(name));
                if group.servers.contains(&placement.position) && !is_familiar {
                    moves.push(Move {
                        server: placement.position,
                        from: self.groups_of(placement).first().copied(),
                        to,
                        reason,
                    });
                }
            }
        }
        moves
    }
}

impl Policy for BalancedCalb {
    fn choose(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<Choice> {
        if let Some(transaction_type) = request.transaction_type
            && let Some(chosen) = self.pick_in_group(transaction_type, servers)
        {
            return Some(Reason::Home.to_choose(chosen));
        }
        let chosen = self.shares.choose(eligible(servers))?;
        Some(Reason::Fallback.to_choose(chosen))
    }

    fn record(&mut self, request: &Request<'_>, chosen: usize, _: &[Server]) {
        if let Some(transaction_type) = request.transaction_type {
            self.demand.count_request(transaction_type);
        }
        self.shares.count_request(chosen);
    }

    fn review(&mut self, servers: &[Server], catalog: &Catalog, now: Duration) -> Vec<Move> {
        match self.review_needs(servers, catalog, now) {
            Some(reason) => self.lay_out(servers, reason),
            None => Vec::new(),
        }
    }

    fn groups(&self) -> &[Group] {
        &self.groups
    }
}
