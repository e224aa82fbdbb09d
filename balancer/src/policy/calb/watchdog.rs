//! Moving servers between groups by load: figure 3-3 of the thesis, with both sides updated.

use crate::policy::Tuning;

/// A move must leave the donor this far below what the receiver has now. Then the way back is
/// closed, and noise in the loads opens none.
const MARGIN_POINTS: f32 = 5.0;
const MARGIN_FACTOR: f32 = 0.9;

/// The sum of a group's loads, and how many servers share it.
#[derive(Debug, Clone, Copy)]
pub struct GroupLoad {
    total: f32,
    servers: usize,
}

impl GroupLoad {
    pub fn of(loads: impl IntoIterator<Item = f32>) -> Self {
        let (total, servers) = loads.into_iter().fold((0.0, 0), |(total, servers), load| {
            (total + load, servers + 1)
        });
        Self { total, servers }
    }

    /// Infinite for a group without a server.
    pub fn mean(self) -> f32 {
        self.shared_by(self.servers)
    }

    /// The mean once one server has left.
    pub(super) fn future(self) -> f32 {
        self.shared_by(self.servers.saturating_sub(1))
    }

    fn shared_by(self, servers: usize) -> f32 {
        if servers == 0 {
            f32::INFINITY
        } else {
            self.total / servers as f32
        }
    }
}

/// The moves to make, each as the donor's position and the receiver's.
pub(super) fn moves(mut groups: Vec<GroupLoad>, tuning: &Tuning) -> Vec<(usize, usize)> {
    let mut moves = Vec::new();
    while let Some((donor, receiver)) = next_move(&groups, tuning) {
        groups[donor].servers -= 1;
        groups[receiver].servers += 1;
        moves.push((donor, receiver));
    }
    moves
}

fn next_move(groups: &[GroupLoad], tuning: &Tuning) -> Option<(usize, usize)> {
    let staffed = || {
        groups
            .iter()
            .enumerate()
            .filter(|(_, group)| group.servers > 0)
    };
    let (receiver, highest) = staffed()
        .map(|(at, group)| (at, group.mean()))
        .max_by(|a, b| a.1.total_cmp(&b.1))?;
    let donors = staffed().filter(|(_, group)| {
        (highest > tuning.threshold_max || group.mean() < tuning.threshold_min)
            && group.future() < tuning.threshold_max
            && group.future() <= (highest * MARGIN_FACTOR).min(highest - MARGIN_POINTS)
    });
    let (donor, _) = donors.min_by(|a, b| a.1.future().total_cmp(&b.1.future()))?;
    Some((donor, receiver))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn moves_for(groups: &[&[f32]]) -> Vec<(usize, usize)> {
        moves(
            groups
                .iter()
                .map(|loads| GroupLoad::of(loads.iter().copied()))
                .collect(),
            &Tuning::default(),
        )
    }

    #[test]
    fn a_groups_load_is_the_mean_of_its_servers() {
        assert_eq!(GroupLoad::of([30.0, 45.0, 75.0]).mean(), 50.0);
    }

    #[test]
    fn the_donor_is_the_group_with_the_least_future_load() {
        let groups: [&[f32]; 3] = [&[40.0, 50.0, 60.0], &[45.0, 45.0], &[80.0, 85.0, 90.0]];
        assert_eq!(
            [0, 1].map(|at| GroupLoad::of(groups[at].iter().copied()).future()),
            [75.0, 90.0]
        );
        assert_eq!(moves_for(&groups), [(0, 2)]);
    }

    #[test]
    fn nothing_moves_if_the_donor_would_be_overloaded_or_empty() {
        assert_eq!(moves_for(&[&[45.0, 45.0], &[0.0], &[100.0]]), []);
    }

    #[test]
    fn a_receiver_takes_only_what_it_needs() {
        assert_eq!(moves_for(&[&[25.0; 8], &[90.0]]), [(0, 1)]);
    }

    #[test]
    fn an_underused_group_gives_to_the_most_loaded() {
        assert_eq!(moves_for(&[&[10.0, 10.0], &[30.0], &[50.0]]), [(0, 2)]);
        assert_eq!(moves_for(&[&[1.0, 1.0], &[4.0]]), []);
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(1000))]

        #[test]
        fn moves_never_raise_the_peak_nor_undo_each_other(loads in prop::collection::vec(prop::collection::vec(0.0..100f32, 1..5), 1..5)) {
            let mut groups: Vec<_> = loads.into_iter().map(GroupLoad::of).collect();
            let peak = |groups: &[GroupLoad]| groups.iter().map(|group| group.mean()).fold(0.0, f32::max);
            let (before, made) = (peak(&groups), moves(groups.clone(), &Tuning::default()));
            for &(donor, receiver) in &made {
                prop_assert!(!made.contains(&(receiver, donor)));
                groups[donor].servers -= 1;
                groups[receiver].servers += 1;
            }
            prop_assert!(peak(&groups) <= before);
        }
    }
}
