//! The load of a group: what it is, and what it would be with one server more or fewer.
//!
//! A group's work is taken to stay the same however many servers share it. So its load is kept as a
//! sum and a number of servers, and a move changes only the number.

/// The sum of the loads of a group's servers, and how many servers those are.
#[derive(Debug, Clone, Copy)]
pub struct GroupLoad {
    total: f32,
    servers: usize,
}

impl GroupLoad {
    /// The load of a group whose servers have these loads.
    pub fn of(loads: impl IntoIterator<Item = f32>) -> Self {
        let mut total = 0.0;
        let mut servers = 0;
        for load in loads {
            total += load;
            servers += 1;
        }
        Self { total, servers }
    }

    pub(super) fn servers(self) -> usize {
        self.servers
    }

    /// The mean load of its servers. This is infinite for a group without a server.
    pub fn mean(self) -> f32 {
        self.shared_by(self.servers)
    }

    /// What the mean would be with one server fewer, which the thesis calls the future load. This
    /// is infinite for a group that would have no server left.
    pub(super) fn mean_without_one(self) -> f32 {
        self.shared_by(self.servers.saturating_sub(1))
    }

    fn shared_by(self, servers: usize) -> f32 {
        if servers == 0 {
            return f32::INFINITY;
        }
        self.total / servers as f32
    }

    pub(super) fn add_server(&mut self) {
        self.servers += 1;
    }

    pub(super) fn remove_server(&mut self) {
        self.servers -= 1;
    }
}

/// Of the `candidates`, which are positions in `loads`, the group that would be least loaded after
/// giving a server away.
///
/// That need not be the group that is least loaded at present: the fewer servers a group has, the
/// more its load rises when it loses one.
pub(super) fn best_donor(
    loads: &[GroupLoad],
    candidates: impl Iterator<Item = usize>,
) -> Option<usize> {
    let afterwards = |position: usize| loads[position].mean_without_one();
    candidates.min_by(|&left, &right| afterwards(left).total_cmp(&afterwards(right)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_groups_load_is_the_mean_of_its_servers() {
        assert_eq!(GroupLoad::of([30.0, 45.0, 75.0]).mean(), 50.0);
    }
}
