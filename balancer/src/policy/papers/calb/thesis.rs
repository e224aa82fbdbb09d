//! `calb-tables` and `calb-measured`: the algorithm as the thesis gives it.
//!
//! Each group has servers of its own, and a request goes to the least loaded of them.
//!
//! Everything else happens in the periodic review, in this order:
//!
//! 1. The groups are packed again, if the types, their sizes, their traffic or the number of
//!    servers have clearly changed.
//! 2. Each server that has no group joins the most loaded one.
//! 3. Each group that has no server takes one from a group that can spare it.
//! 4. If none of that moved a server, the watchdog may move some from idle groups to busy ones.
//!
//! A server that changes groups starts with a cache full of the wrong data. So each step is
//! reluctant, and acts only on a change that is large or has lasted.

use std::time::Duration;

use super::assignment::Assignment;
use super::demand::{Change, Demand, Sizing};
use super::watchdog::Watchdog;
use crate::policy::shared::{
    Catalog, Choice, Group, Move, Policy, Reason, Request, Server, Tuning, eligible,
};
use crate::policy::simple::fall_back;

/// A group waits this long for its last server to come back. Without the wait, restarting one
/// server would regroup the cluster twice.
pub(super) const VACANCY_GRACE: Duration = Duration::from_secs(5);

pub(crate) struct ThesisCalb {
    demand: Demand,
    assignment: Assignment,
    watchdog: Watchdog,
    /// The number of servers that the groups were last planned for.
    planned_servers: usize,
    /// Since when there has been a group with no server up.
    vacant_since: Option<Duration>,
}

impl ThesisCalb {
    pub(crate) fn new(sizing: Sizing, tuning: &Tuning) -> Self {
        Self {
            demand: Demand::new(sizing),
            assignment: Assignment::default(),
            watchdog: Watchdog::new(tuning),
            planned_servers: 0,
            vacant_since: None,
        }
    }

    /// Notes whether a group has no server up, and returns whether it is still waiting for one to
    /// come back.
    fn track_vacancy(&mut self, servers: &[Server], now: Duration) -> bool {
        if !self.assignment.has_vacant_group(servers) {
            self.vacant_since = None;
            return false;
        }
        let since = *self.vacant_since.get_or_insert(now);
        now < since + VACANCY_GRACE
    }

    /// Plans the groups again if the demand or `server_count` has changed. Returns the moves if the
    /// types were regrouped, and `None` if every group keeps its types.
    fn regroup(
        &mut self,
        catalog: &Catalog,
        server_count: usize,
        servers: &[Server],
    ) -> Option<Vec<Move>> {
        // The update may give the types other positions, so their names are looked up before it.
        let old_names = self.demand.names_by_group(self.assignment.groups());
        let change = self.demand.update(catalog);
        if change == Change::None && server_count == self.planned_servers {
            return None;
        }

        self.planned_servers = server_count;
        let planned = self.demand.plan(server_count);
        if change != Change::Types && self.assignment.has_same_types_as(&planned) {
            self.assignment.update_working_sets(planned);
            return None;
        }

        let new_names = self.demand.names_by_group(&planned);
        let has_same_types = |old: usize, new: usize| old_names[old] == new_names[new];
        Some(self.assignment.replace(planned, has_same_types, servers))
    }

    /// Makes the moves that the watchdog calls for.
    fn move_by_load(&mut self, servers: &[Server], now: Duration) -> Vec<Move> {
        let loads = self.assignment.loads(servers);
        let mut moves = Vec::new();
        for transfer in self.watchdog.due_transfers(loads, now) {
            let reason = "the watchdog moved it by load";
            if let Some(moved) = self.assignment.transfer(transfer, servers, reason) {
                moves.push(moved);
            }
        }
        moves
    }
}

impl Policy for ThesisCalb {
    /// Figure 3-2 of the thesis: the least loaded server of the type's group, or of the whole
    /// cluster if there is no such group or none of its servers is eligible.
    fn choose(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<Choice> {
        if let Some(transaction_type) = request.transaction_type
            && let Some(chosen) = self.assignment.pick_in_group(transaction_type, servers)
        {
            return Some(Reason::Home.to_choose(chosen));
        }
        fall_back(servers)
    }

    fn record(&mut self, request: &Request<'_>, _: usize, _: &[Server]) {
        if let Some(transaction_type) = request.transaction_type {
            self.demand.count_request(transaction_type);
        }
    }

    fn review(&mut self, servers: &[Server], catalog: &Catalog, now: Duration) -> Vec<Move> {
        self.assignment.forget_replaced_servers(servers);

        // There are never more groups than servers. While a group waits for its server, the plan
        // must allow for all the present groups, or two of them would be merged at once.
        let is_waiting = self.track_vacancy(servers, now);
        let fewest_servers = if is_waiting {
            self.assignment.groups().len()
        } else {
            1
        };
        let server_count = eligible(servers).count().max(fewest_servers);

        let regrouping = self.regroup(catalog, server_count, servers);
        let was_regrouped = regrouping.is_some();
        let mut moves = regrouping.unwrap_or_default();

        moves.extend(self.assignment.admit_new_servers(servers, &self.demand));
        // A group that was formed just now has no server to wait for.
        if was_regrouped || !is_waiting {
            moves.extend(self.assignment.fill_vacancies(servers));
        }
        if moves.is_empty() {
            moves = self.move_by_load(servers, now);
        }

        if !moves.is_empty() {
            self.watchdog.hold(now);
        }
        moves
    }

    fn groups(&self) -> &[Group] {
        self.assignment.groups()
    }
}
