//! Groups of transaction types that share servers. Only the variants of `calb` form any.

use super::working_set::WorkingSet;

/// Transaction types, and the servers that answer them.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Group {
    /// Positions in the catalog, in ascending order.
    pub types: Vec<usize>,
    /// What its types read. The types without traffic are left out, unless no type has any.
    pub working_set: WorkingSet,
    /// Positions among the servers. Some of these servers may be down.
    pub servers: Vec<usize>,
}

impl Group {
    /// Adds `types`, which together read `working_set`.
    pub(crate) fn absorb(&mut self, types: &[usize], working_set: &WorkingSet) {
        self.types.extend(types);
        self.types.sort_unstable();
        self.working_set.absorb(working_set);
    }
}

/// By a type's position in the catalog, the position of its group among `groups`.
pub(crate) fn index_by_type(groups: &[Group]) -> Vec<Option<usize>> {
    let mut group_of_type = Vec::new();
    for (position, group) in groups.iter().enumerate() {
        for &transaction_type in &group.types {
            if transaction_type >= group_of_type.len() {
                group_of_type.resize(transaction_type + 1, None);
            }
            group_of_type[transaction_type] = Some(position);
        }
    }
    group_of_type
}

/// A record that a server was given other transaction types, for the log and the status page.
#[derive(Debug, Clone, PartialEq)]
pub struct Move {
    pub server: usize,
    /// A position among the groups as they were before the move, if the server was in one.
    pub from: Option<usize>,
    /// A position among the groups as they are after the move.
    pub to: usize,
    pub reason: &'static str,
}
