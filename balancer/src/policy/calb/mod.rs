//! Cache-aware load balancing, chapter 3 of the thesis: transaction types are packed into groups
//! that fit a cache, and each group has its own servers.

mod demand;
pub mod packing;
mod watchdog;

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

pub use self::demand::Sizing;
use self::demand::{Change, Demand};
pub use self::watchdog::GroupLoad;
use super::least_loaded::least_loaded;
use super::{Catalog, Group, Move, Policy, Request, Server, Tuning, eligible};

/// A group waits this long for its last server to come back, as in a restart.
const VACANCY_GRACE: Duration = Duration::from_secs(5);
/// The watchdog acts on what it has seen for this long: a load takes that long to settle.
const PERSISTENCE: Duration = Duration::from_secs(3);

pub(super) struct Calb {
    tuning: Tuning,
    demand: Demand,
    groups: Vec<Group>,
    group_of_type: Vec<Option<usize>>,
    /// The key of the server at each position when it joined its group.
    known: Vec<u64>,
    planned_for: usize,
    vacant_since: Option<Duration>,
    proposal: Option<((usize, usize), Duration)>,
    hold_until: Duration,
}

impl Calb {
    pub(super) fn new(sizing: Sizing, tuning: &Tuning) -> Self {
        Self {
            tuning: tuning.clone(),
            demand: Demand::new(sizing),
            groups: Vec::new(),
            group_of_type: Vec::new(),
            known: Vec::new(),
            planned_for: 0,
            vacant_since: None,
            proposal: None,
            hold_until: Duration::ZERO,
        }
    }

    fn loads(&self, servers: &[Server]) -> Vec<GroupLoad> {
        let load = |group: &Group| GroupLoad::of(up(group, servers).map(|(_, server)| server.load));
        self.groups.iter().map(load).collect()
    }

    fn group_of(&self, server: usize) -> Option<usize> {
        self.groups
            .iter()
            .position(|group| group.servers.contains(&server))
    }

    fn assign(&mut self, server: usize, to: usize, reason: &'static str) -> Move {
        let from = self.group_of(server);
        self.groups
            .iter_mut()
            .for_each(|group| group.servers.retain(|&other| other != server));
        self.groups[to].servers.push(server);
        Move {
            server,
            from,
            to,
            reason,
        }
    }

    /// Drops servers whose position has gone to another.
    fn forget_replaced(&mut self, servers: &[Server]) {
        for group in &mut self.groups {
            group.servers.retain(|&at| {
                servers
                    .get(at)
                    .is_some_and(|server| server.key == self.known[at])
            });
        }
        self.known = servers.iter().map(|server| server.key).collect();
    }

    /// Gives each new group the server whose old group was most like it, then keeps every other
    /// server with the new group most like its old one. `old_names` are the old groups' types.
    fn repack(
        &mut self,
        planned: Vec<Group>,
        old_names: &[BTreeSet<String>],
        servers: &[Server],
    ) -> Vec<Move> {
        let (old, new_names) = (
            std::mem::replace(&mut self.groups, planned),
            self.type_names(),
        );
        self.group_of_type.clear();
        for (position, group) in self.groups.iter().enumerate() {
            for &member in &group.types {
                self.group_of_type
                    .resize(self.group_of_type.len().max(member + 1), None);
                self.group_of_type[member] = Some(position);
            }
        }
        let mut pairs: Vec<_> = (0..old.len())
            .flat_map(|from| (0..new_names.len()).map(move |to| (from, to)))
            .collect();
        pairs.sort_by_cached_key(|&(from, to)| {
            let likeness = packing::likeness(&old[from].working_set, &self.groups[to].working_set);
            Reverse((old_names[from] == new_names[to], likeness))
        });
        let mut unplaced: Vec<Vec<usize>> = old
            .iter()
            .map(|group| up(group, servers).map(|(at, _)| at).collect())
            .collect();
        let mut moves = Vec::new();
        for staffing in [true, false] {
            for &(from, to) in &pairs {
                while !staffing || self.groups[to].servers.is_empty() {
                    let Some(server) = unplaced[from].pop() else {
                        break;
                    };
                    self.groups[to].servers.push(server);
                    // Types without traffic may come and go; its cache stays as useful.
                    let classes =
                        |group: &Group| group.working_set.0.keys().cloned().collect::<Vec<_>>();
                    if classes(&old[from]) != classes(&self.groups[to]) {
                        moves.push(Move {
                            server,
                            from: Some(from),
                            to,
                            reason: "the groups were packed again",
                        });
                    }
                }
            }
        }
        moves
    }

    fn type_names(&self) -> Vec<BTreeSet<String>> {
        let names = |group: &Group| {
            group
                .types
                .iter()
                .map(|&at| self.demand.name(at).to_owned())
                .collect()
        };
        self.groups.iter().map(names).collect()
    }

    /// Section 3.2.2.2: a new server joins the most loaded group.
    fn admit_newcomers(&mut self, servers: &[Server], moves: &mut Vec<Move>) {
        for (server, _) in eligible(servers) {
            if self.group_of(server).is_some() {
                continue;
            }
            let loads = self.loads(servers);
            let need = |&position: &usize| {
                let (group, staff) = (
                    &self.groups[position],
                    up(&self.groups[position], servers).count(),
                );
                // In steps of 5 points, so that traffic decides among idle servers, and then size.
                let share = self.demand.share(&group.types) / staff.max(1) as f32;
                (
                    (loads[position].mean() / 5.0) as u32,
                    (share * 1e3) as u32,
                    Reverse(staff),
                    Reverse(position),
                )
            };
            if let Some(neediest) = (0..self.groups.len()).max_by_key(need) {
                moves.push(self.assign(server, neediest, "it joined the most loaded group"));
            }
        }
    }

    fn donate(
        &mut self,
        donor: usize,
        receiver: usize,
        servers: &[Server],
        reason: &'static str,
    ) -> Option<Move> {
        let (server, _) =
            up(&self.groups[donor], servers).min_by(|a, b| a.1.load.total_cmp(&b.1.load))?;
        Some(self.assign(server, receiver, reason))
    }

    fn fill_vacancies(&mut self, servers: &[Server], moves: &mut Vec<Move>) {
        for vacant in 0..self.groups.len() {
            let loads = self.loads(servers);
            let donors = (0..loads.len()).filter(|&at| loads[at].future().is_finite());
            if loads[vacant].mean().is_infinite()
                && let Some(donor) =
                    donors.min_by(|&a, &b| loads[a].future().total_cmp(&loads[b].future()))
            {
                moves.extend(self.donate(donor, vacant, servers, "its new group had no server"));
            }
        }
    }

    fn watch(&mut self, servers: &[Server], now: Duration) -> Vec<Move> {
        let proposed = watchdog::moves(self.loads(servers), &self.tuning);
        let first = proposed.first().filter(|_| now >= self.hold_until);
        self.proposal = first.map(|&first| {
            self.proposal
                .filter(|(earlier, _)| *earlier == first)
                .unwrap_or((first, now))
        });
        if self
            .proposal
            .is_none_or(|(_, since)| now < since + PERSISTENCE)
        {
            return Vec::new();
        }
        let moved = proposed
            .into_iter()
            .map(|(donor, to)| self.donate(donor, to, servers, "the watchdog moved it by load"));
        moved.flatten().collect()
    }
}

fn up<'a>(
    group: &'a Group,
    servers: &'a [Server],
) -> impl Iterator<Item = (usize, &'a Server)> + Clone {
    group
        .servers
        .iter()
        .filter_map(|&at| Some((at, servers.get(at).filter(|server| server.is_eligible())?)))
}

impl Policy for Calb {
    /// Figure 3-2: the least loaded of the group, else of the cluster.
    fn pick(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<usize> {
        let position = request
            .transaction_type
            .inspect(|&position| self.demand.count(position));
        let group = position.and_then(|position| *self.group_of_type.get(position)?);
        group
            .and_then(|group| least_loaded(up(&self.groups[group], servers)))
            .or_else(|| least_loaded(eligible(servers)))
    }

    fn review(&mut self, servers: &[Server], catalog: &Catalog, now: Duration) -> Vec<Move> {
        self.forget_replaced(servers);
        let is_vacant = |group| up(group, servers).next().is_none();
        self.vacant_since = self
            .groups
            .iter()
            .any(is_vacant)
            .then(|| self.vacant_since.unwrap_or(now));
        let is_waiting = self
            .vacant_since
            .is_some_and(|since| now < since + VACANCY_GRACE);
        let serving = eligible(servers)
            .count()
            .max(if is_waiting { self.groups.len() } else { 1 });

        let (mut moves, old_names) = (Vec::new(), self.type_names());
        let change = self.demand.update(catalog);
        let mut is_repacked = false;
        if change != Change::None || serving != self.planned_for {
            self.planned_for = serving;
            let planned = self.demand.plan(serving);
            is_repacked = change == Change::Types
                || !planned
                    .iter()
                    .map(|group| &group.types)
                    .eq(self.groups.iter().map(|group| &group.types));
            if is_repacked {
                moves = self.repack(planned, &old_names, servers);
            } else {
                self.groups
                    .iter_mut()
                    .zip(planned)
                    .for_each(|(group, planned)| group.working_set = planned.working_set);
            }
        }
        self.admit_newcomers(servers, &mut moves);
        if is_repacked || !is_waiting {
            self.fill_vacancies(servers, &mut moves);
        }
        if moves.is_empty() {
            moves = self.watch(servers, now);
        }
        if !moves.is_empty() {
            // A moved server is cold, and its load says little until it is warm.
            (self.hold_until, self.proposal) = (now + self.tuning.hold, None);
        }
        moves
    }

    fn groups(&self) -> &[Group] {
        &self.groups
    }
}
