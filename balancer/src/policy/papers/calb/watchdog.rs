//! The watchdog, which moves servers between groups by load. It follows figure 3-3 of the thesis.
//!
//! Packing decides which types belong together, but not how many servers they need. The watchdog
//! gives a server to the most loaded group when that group is above `threshold_max`, or when the
//! donor is below `threshold_min`. It then works out the loads of both groups as they would be, and
//! repeats until no move is called for. (The thesis updates only the donor's load.)
//!
//! Every move must leave the donor clearly below the load that the receiver had. So both groups end
//! up below the old peak, which has three consequences: the peak never rises, the repetition ends,
//! and a move is not undone, because the way back would bring the old peak again.
//!
//! Reported loads are noisy and lag behind, so there are two more brakes. A move is made only after
//! it has been called for without a break for some time. And after any move, the watchdog waits for
//! `hold`, because a server with a cold cache reports a load that it will not keep.

use std::time::Duration;

use super::load::{GroupLoad, best_donor};
use crate::policy::shared::Tuning;

/// A move must leave the donor at least this many points below the receiver's present load. Without
/// a margin, noise would move servers back and forth between nearly equal groups.
const MARGIN_POINTS: f32 = 5.0;

/// It must also leave the donor at no more than this part of the receiver's present load. This is
/// the stricter margin at high loads.
const MARGIN_FACTOR: f32 = 0.9;

/// A move must be called for during this long, which is about what a reported load takes to settle.
/// Otherwise a short burst would cost a server its warm cache.
pub(super) const PERSISTENCE: Duration = Duration::from_secs(3);

/// One server should go from one group to another. Both are positions among the groups.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Transfer {
    pub(super) donor: usize,
    pub(super) receiver: usize,
}

impl Transfer {
    fn apply_to(self, loads: &mut [GroupLoad]) {
        loads[self.donor].remove_server();
        loads[self.receiver].add_server();
    }
}

/// A transfer that has been the first one called for at every review since a certain time.
#[derive(Clone, Copy)]
struct Proposal {
    transfer: Transfer,
    since: Duration,
}

pub(super) struct Watchdog {
    tuning: Tuning,
    proposal: Option<Proposal>,
    hold_until: Duration,
}

impl Watchdog {
    pub(super) fn new(tuning: &Tuning) -> Self {
        Self {
            tuning: tuning.clone(),
            proposal: None,
            hold_until: Duration::ZERO,
        }
    }

    /// Starts the wait that follows a move, whether or not the watchdog asked for that move.
    pub(super) fn hold(&mut self, now: Duration) {
        self.hold_until = now + self.tuning.hold;
        self.proposal = None;
    }

    /// Looks at the groups' `loads`, and returns the transfers to make at this review.
    pub(super) fn due_transfers(&mut self, loads: Vec<GroupLoad>, now: Duration) -> Vec<Transfer> {
        let transfers = plan_transfers(loads, &self.tuning);
        if transfers.is_empty() || now < self.hold_until {
            self.proposal = None;
            return Vec::new();
        }

        let transfer = transfers[0];
        let since = match self.proposal {
            Some(earlier) if earlier.transfer == transfer => earlier.since,
            _ => now,
        };
        self.proposal = Some(Proposal { transfer, since });

        if now < since + PERSISTENCE {
            return Vec::new();
        }
        transfers
    }
}

/// All the transfers that `loads` call for, in order.
fn plan_transfers(mut loads: Vec<GroupLoad>, tuning: &Tuning) -> Vec<Transfer> {
    let mut transfers = Vec::new();
    while let Some(transfer) = next_transfer(&loads, tuning) {
        transfer.apply_to(&mut loads);
        transfers.push(transfer);
    }
    transfers
}

fn next_transfer(loads: &[GroupLoad], tuning: &Tuning) -> Option<Transfer> {
    // A group without a server may be waiting for it to come back, so it is left alone here.
    let with_servers = (0..loads.len()).filter(|&position| loads[position].servers() > 0);

    let mean = |position: usize| loads[position].mean();
    let receiver = with_servers
        .clone()
        .max_by(|&left, &right| mean(left).total_cmp(&mean(right)))?;

    let peak = mean(receiver);
    let candidates = with_servers.filter(|&position| should_donate(loads[position], peak, tuning));
    let donor = best_donor(loads, candidates)?;
    Some(Transfer { donor, receiver })
}

/// Whether a group should give a server to the most loaded group, whose load is `peak`.
fn should_donate(load: GroupLoad, peak: f32, tuning: &Tuning) -> bool {
    let is_called_for = peak > tuning.threshold_max || load.mean() < tuning.threshold_min;

    // This is infinite for a group with one server, so no group is ever emptied.
    let afterwards = load.mean_without_one();
    let can_spare_one = afterwards < tuning.threshold_max;

    is_called_for && can_spare_one && is_clearly_below(afterwards, peak)
}

/// Whether `load` is below `other` by more than noise would explain.
pub(super) fn is_clearly_below(load: f32, other: f32) -> bool {
    load <= (other * MARGIN_FACTOR).min(other - MARGIN_POINTS)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn load_of(servers: &[f32]) -> GroupLoad {
        GroupLoad::of(servers.iter().copied())
    }

    /// The transfers among groups whose servers have these loads.
    fn transfers_among(groups: &[&[f32]]) -> Vec<Transfer> {
        let loads = groups.iter().map(|servers| load_of(servers)).collect();
        plan_transfers(loads, &Tuning::default())
    }

    fn from_to(donor: usize, receiver: usize) -> Transfer {
        Transfer { donor, receiver }
    }

    fn peak(loads: &[GroupLoad]) -> f32 {
        loads.iter().map(|load| load.mean()).fold(0.0, f32::max)
    }

    #[test]
    fn the_donor_is_the_group_with_the_least_future_load() {
        let large = [40.0, 50.0, 60.0];
        let small_and_less_loaded = [45.0, 45.0];
        let overloaded = [80.0, 85.0, 90.0];
        assert_eq!(load_of(&large).mean_without_one(), 75.0);
        assert_eq!(load_of(&small_and_less_loaded).mean_without_one(), 90.0);

        let transfers = transfers_among(&[&large, &small_and_less_loaded, &overloaded]);

        assert_eq!(transfers, [from_to(0, 2)]);
    }

    #[test]
    fn nothing_moves_if_the_donor_would_be_overloaded_or_empty() {
        let transfers = transfers_among(&[&[45.0, 45.0], &[0.0], &[100.0]]);

        assert_eq!(transfers, []);
    }

    #[test]
    fn a_receiver_takes_only_what_it_needs() {
        let transfers = transfers_among(&[&[25.0; 8], &[90.0]]);

        assert_eq!(transfers, [from_to(0, 1)]);
    }

    #[test]
    fn an_underused_group_gives_to_the_most_loaded() {
        let transfers = transfers_among(&[&[10.0, 10.0], &[30.0], &[50.0]]);

        assert_eq!(transfers, [from_to(0, 2)]);
    }

    #[test]
    fn nothing_moves_for_a_gain_within_the_margin() {
        let transfers = transfers_among(&[&[1.0, 1.0], &[4.0]]);

        assert_eq!(transfers, []);
    }

    fn any_group() -> impl Strategy<Value = GroupLoad> {
        prop::collection::vec(0.0..100f32, 1..5).prop_map(GroupLoad::of)
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(1000))]

        #[test]
        fn moves_never_raise_the_peak_nor_undo_each_other(
            before in prop::collection::vec(any_group(), 1..5),
        ) {
            let transfers = plan_transfers(before.clone(), &Tuning::default());

            let mut after = before.clone();
            for transfer in &transfers {
                let way_back = from_to(transfer.receiver, transfer.donor);
                prop_assert!(!transfers.contains(&way_back));
                transfer.apply_to(&mut after);
            }
            prop_assert!(peak(&after) <= peak(&before));
        }
    }
}
