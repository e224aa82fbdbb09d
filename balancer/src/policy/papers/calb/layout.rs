//! Divides the servers among the groups, in proportion to the groups' traffic.
//!
//! Picture the groups laid end to end along a line, each as long as its share of the requests. The
//! servers are laid along the same line, each as long as its share of the cluster. A server belongs
//! to every group that it lies beside:
//!
//! ```text
//! groups   |------ listings ------|------- items --------|- users -|
//! servers  |----- app-1 -----|------ app-2 ------|------ app-3 ----|
//! ```
//!
//! So every server gets its share, however uneven the groups are: a busy group spans several
//! servers, and quiet groups share one. Each border between two groups falls on at most one server,
//! so few servers have to cache the data of two groups. Those that do have it easiest if the two
//! read the same classes, which is why the groups are lined up with the most alike side by side.

use std::ops::Range;

use super::packing::Likeness;
use crate::policy::shared::Group;

/// A server does not join a group for less than this part of its own length. It would get too few
/// of that group's requests to keep their data cached.
const LEAST_OVERLAP: f32 = 0.08;

/// A stretch of the line, which runs from 0 to 1.
pub(super) type Stretch = Range<f32>;

/// Puts `groups` in order, starting from the one that reads least and going on each time with the
/// one most like it. Traffic plays no part in this, so the order stays when the traffic shifts.
pub(super) fn line_up(mut groups: Vec<Group>) -> Vec<Group> {
    groups.sort_by_key(|group| group.working_set.bytes());
    for next in 1..groups.len() {
        let previous = &groups[next - 1].working_set;
        let likeness = |&position: &usize| Likeness::of(previous, &groups[position].working_set);
        if let Some(most_alike) = (next..groups.len()).max_by_key(likeness) {
            groups.swap(next, most_alike);
        }
    }
    groups
}

/// Cuts the line into stretches in proportion to `lengths`, or into equal ones if all are 0.
pub(super) fn stretches(lengths: &[f32]) -> Vec<Stretch> {
    let total: f32 = lengths.iter().sum();
    let mut stretches = Vec::new();
    let mut start = 0.0;
    for length in lengths {
        let part = if total > 0.0 {
            length / total
        } else {
            1.0 / lengths.len() as f32
        };
        stretches.push(start..start + part);
        start += part;
    }
    stretches
}

/// For each group, the positions in `servers` of those that belong to it. Unless either list is
/// empty, every group has a server and every server has a group.
pub(super) fn servers_by_group(groups: &[Stretch], servers: &[Stretch]) -> Vec<Vec<usize>> {
    let main_groups: Vec<_> = servers
        .iter()
        .map(|server| most_overlapping(groups, server))
        .collect();

    let mut by_group = Vec::new();
    for (group_position, group) in groups.iter().enumerate() {
        let main_server = most_overlapping(servers, group);
        let mut members = Vec::new();
        for (position, server) in servers.iter().enumerate() {
            let is_substantial =
                overlap(group, server) > LEAST_OVERLAP * (server.end - server.start);
            let is_needed =
                main_server == Some(position) || main_groups[position] == Some(group_position);
            if is_substantial || is_needed {
                members.push(position);
            }
        }
        by_group.push(members);
    }
    by_group
}

fn most_overlapping(candidates: &[Stretch], other: &Stretch) -> Option<usize> {
    let overlap_at = |position: usize| overlap(&candidates[position], other);
    (0..candidates.len()).max_by(|&left, &right| overlap_at(left).total_cmp(&overlap_at(right)))
}

/// This is negative for stretches that lie apart, and the more so the further apart they are.
fn overlap(left: &Stretch, right: &Stretch) -> f32 {
    left.end.min(right.end) - left.start.max(right.start)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn layout(traffic: &[f32], weights: &[f32]) -> Vec<Vec<usize>> {
        servers_by_group(&stretches(traffic), &stretches(weights))
    }

    #[test]
    fn a_busy_group_spans_servers_and_quiet_ones_share_one() {
        let layout = layout(&[80.0, 15.0, 5.0], &[1.0; 3]);

        assert_eq!(layout, [vec![0, 1, 2], vec![2], vec![2]]);
    }

    #[test]
    fn no_server_joins_a_group_for_a_sliver() {
        let layout = layout(&[35.0, 32.0, 33.0], &[1.0; 3]);

        assert_eq!(layout, [[0], [1], [2]]);
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn nobody_is_left_out_and_each_border_adds_at_most_one_membership(
            traffic in prop::collection::vec(0..40u8, 1..12),
            weights in prop::collection::vec(1..5u8, 1..20),
        ) {
            let traffic: Vec<_> = traffic.into_iter().map(f32::from).collect();
            let weights: Vec<_> = weights.into_iter().map(f32::from).collect();

            let layout = layout(&traffic, &weights);

            prop_assert!(layout.iter().all(|servers| !servers.is_empty()));
            let memberships = layout.concat();
            prop_assert!((0..weights.len()).all(|server| memberships.contains(&server)));
            prop_assert!(memberships.len() < weights.len() + traffic.len());
        }
    }
}
