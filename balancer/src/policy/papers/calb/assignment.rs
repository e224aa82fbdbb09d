//! The groups, and which servers each of them has.
//!
//! A server is in at most one group. It stays there while it is down, so that after a restart it
//! returns to the group that it had. Only the servers that are up count towards a group's load.

use std::cmp::Reverse;
use std::mem;

use super::demand::Demand;
use super::load::{GroupLoad, best_donor};
use super::packing::Likeness;
use super::watchdog::Transfer;
use crate::policy::shared::{Group, Move, Server, eligible, eligible_among, index_by_type};
use crate::policy::simple::least_loaded;

/// Loads are compared in steps of this many points when a new server chooses its group. Otherwise
/// noise would decide among idle groups, where their traffic is the better guide.
const LOAD_STEP: f32 = 5.0;

#[derive(Default)]
pub(super) struct Assignment {
    groups: Vec<Group>,
    /// By a type's position in the catalog, the position of its group.
    group_of_type: Vec<Option<usize>>,
    /// By position, the key that each server had at the last review.
    server_keys: Vec<u64>,
}

impl Assignment {
    pub(super) fn groups(&self) -> &[Group] {
        &self.groups
    }

    /// The least loaded of the eligible servers in the group of `transaction_type`.
    pub(super) fn pick_in_group(
        &self,
        transaction_type: usize,
        servers: &[Server],
    ) -> Option<usize> {
        let group = self.group_of_type.get(transaction_type).copied()??;
        least_loaded(eligible_in(&self.groups[group], servers))
    }

    /// The load of each group.
    pub(super) fn loads(&self, servers: &[Server]) -> Vec<GroupLoad> {
        let load_of = |group| {
            let loads = eligible_in(group, servers).map(|(_, server)| server.load);
            GroupLoad::of(loads)
        };
        self.groups.iter().map(load_of).collect()
    }

    /// Whether there is a group with no server up.
    pub(super) fn has_vacant_group(&self, servers: &[Server]) -> bool {
        let is_vacant = |group| eligible_in(group, servers).next().is_none();
        self.groups.iter().any(is_vacant)
    }

    /// Takes a position out of its group if it has been given to another server, which has none of
    /// that group's data.
    pub(super) fn forget_replaced_servers(&mut self, servers: &[Server]) {
        let is_same_server = |&position: &usize| {
            let server = servers.get(position);
            server.is_some_and(|server| server.key == self.server_keys[position])
        };
        for group in &mut self.groups {
            group.servers.retain(is_same_server);
        }
        self.server_keys = servers.iter().map(|server| server.key).collect();
    }

    /// Whether `planned` groups the types as they are grouped already.
    pub(super) fn has_same_types_as(&self, planned: &[Group]) -> bool {
        let present_types = self.groups.iter().map(|group| &group.types);
        let planned_types = planned.iter().map(|group| &group.types);
        present_types.eq(planned_types)
    }

    /// Takes over the sizes of a plan that has the same groups.
    pub(super) fn update_working_sets(&mut self, planned: Vec<Group>) {
        for (group, planned) in self.groups.iter_mut().zip(planned) {
            group.working_set = planned.working_set;
        }
    }

    /// Replaces the groups with `planned`, and carries the servers that are up over to them.
    /// `has_same_types` compares an old group with a planned one, given their positions.
    ///
    /// A server's cache is most useful in the new group that is most like its old one. But if every
    /// server simply went there, some new groups would get none. So there are two passes over the
    /// pairs of an old and a new group, the most alike first. The first pass gives each new group
    /// one server. The second sends each remaining server to the best match of its old group.
    pub(super) fn replace(
        &mut self,
        planned: Vec<Group>,
        has_same_types: impl Fn(usize, usize) -> bool,
        servers: &[Server],
    ) -> Vec<Move> {
        let old_groups = mem::replace(&mut self.groups, planned);
        self.group_of_type = index_by_type(&self.groups);

        let pairs = pairs_by_likeness(&old_groups, &self.groups, has_same_types);
        let positions_up = |group| {
            let up = eligible_in(group, servers);
            up.map(|(position, _)| position).collect()
        };
        let mut unplaced: Vec<Vec<usize>> = old_groups.iter().map(positions_up).collect();

        let mut moves = Vec::new();
        for pair in &pairs {
            if self.groups[pair.new].servers.is_empty()
                && let Some(server) = unplaced[pair.old].pop()
            {
                self.carry_over(server, pair, &mut moves);
            }
        }
        for pair in &pairs {
            while let Some(server) = unplaced[pair.old].pop() {
                self.carry_over(server, pair, &mut moves);
            }
        }
        moves
    }

    /// Puts `server`, from the old group of `pair`, into the new one.
    fn carry_over(&mut self, server: usize, pair: &GroupPair, moves: &mut Vec<Move>) {
        self.groups[pair.new].servers.push(server);
        // With the same classes, the server's cache is as useful as before, whichever types have
        // come or gone. That does not count as a move.
        if !pair.has_same_classes {
            moves.push(Move {
                server,
                from: Some(pair.old),
                to: pair.new,
                reason: "the groups were packed again",
            });
        }
    }

    /// Puts each server that is up and has no group into the most loaded group, as in section
    /// 3.2.2.2 of the thesis.
    pub(super) fn admit_new_servers(&mut self, servers: &[Server], demand: &Demand) -> Vec<Move> {
        let mut moves = Vec::new();
        for (server, _) in eligible(servers) {
            if self.group_of_server(server).is_none()
                && let Some(neediest) = self.neediest_group(servers, demand)
            {
                moves.push(self.assign(server, neediest, "it joined the most loaded group"));
            }
        }
        moves
    }

    fn neediest_group(&self, servers: &[Server], demand: &Demand) -> Option<usize> {
        let loads = self.loads(servers);
        let need_of = |&position: &usize| {
            let load = loads[position];
            let share = demand.share_of(&self.groups[position].types);
            let share_per_server = share / load.servers().max(1) as f32;
            Need {
                // The infinite load of a group without a server becomes the greatest number.
                load_steps: (load.mean() / LOAD_STEP) as u32,
                traffic_permille: (share_per_server * 1e3) as u32,
                fewer_servers: Reverse(load.servers()),
                earlier: Reverse(position),
            }
        };
        (0..self.groups.len()).max_by_key(need_of)
    }

    /// Gives a server to each group that has none up, from the group that would be least loaded
    /// without it. No group gives away its last server.
    pub(super) fn fill_vacancies(&mut self, servers: &[Server]) -> Vec<Move> {
        let mut moves = Vec::new();
        for receiver in 0..self.groups.len() {
            let loads = self.loads(servers);
            if loads[receiver].servers() > 0 {
                continue;
            }
            let can_spare_one = |&position: &usize| loads[position].servers() > 1;
            let candidates = (0..loads.len()).filter(can_spare_one);
            let Some(donor) = best_donor(&loads, candidates) else {
                continue;
            };

            let transfer = Transfer { donor, receiver };
            if let Some(moved) = self.transfer(transfer, servers, "its new group had no server") {
                moves.push(moved);
            }
        }
        moves
    }

    /// Moves the donor's least loaded server to the receiver, unless the donor has none up.
    pub(super) fn transfer(
        &mut self,
        transfer: Transfer,
        servers: &[Server],
        reason: &'static str,
    ) -> Option<Move> {
        let candidates = eligible_in(&self.groups[transfer.donor], servers);
        let (server, _) =
            candidates.min_by(|(_, left), (_, right)| left.load.total_cmp(&right.load))?;
        Some(self.assign(server, transfer.receiver, reason))
    }

    fn assign(&mut self, server: usize, to: usize, reason: &'static str) -> Move {
        let from = self.group_of_server(server);
        for group in &mut self.groups {
            group.servers.retain(|&other| other != server);
        }
        self.groups[to].servers.push(server);
        Move {
            server,
            from,
            to,
            reason,
        }
    }

    fn group_of_server(&self, server: usize) -> Option<usize> {
        self.groups
            .iter()
            .position(|group| group.servers.contains(&server))
    }
}

/// How much a group needs another server. The fields are compared in order, and greater is needier.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Need {
    load_steps: u32,
    /// The share of all requests that each of its servers gets.
    traffic_permille: u32,
    fewer_servers: Reverse<usize>,
    earlier: Reverse<usize>,
}

/// The positions of a group from before a regrouping and of one from after it.
struct GroupPair {
    old: usize,
    new: usize,
    has_same_classes: bool,
}

/// Every pair of an old and a new group. Those with the same types come first, and then those
/// whose working sets are most alike.
fn pairs_by_likeness(
    old_groups: &[Group],
    new_groups: &[Group],
    has_same_types: impl Fn(usize, usize) -> bool,
) -> Vec<GroupPair> {
    let mut pairs = Vec::new();
    for (old, old_group) in old_groups.iter().enumerate() {
        for (new, new_group) in new_groups.iter().enumerate() {
            let old_set = &old_group.working_set;
            pairs.push(GroupPair {
                old,
                new,
                has_same_classes: old_set.has_same_classes(&new_group.working_set),
            });
        }
    }
    pairs.sort_by_cached_key(|pair| {
        let old_set = &old_groups[pair.old].working_set;
        let new_set = &new_groups[pair.new].working_set;
        let likeness = Likeness::of(old_set, new_set);
        Reverse((has_same_types(pair.old, pair.new), likeness))
    });
    pairs
}

/// The eligible servers of `group`. No server is skipped during a review, so there these are all
/// of its servers that are up.
fn eligible_in<'a>(
    group: &'a Group,
    servers: &'a [Server],
) -> impl Iterator<Item = (usize, &'a Server)> + Clone {
    eligible_among(servers, group.servers.iter().copied())
}
