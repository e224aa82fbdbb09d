//! A WARD plan in memory: which member serves which target.

use foldhash::HashMap;

use super::request::target_hash;

/// The targets that are partitioned among the members.
///
/// The targets of the core need no entry, because they are served locally just as unknown ones are.
#[derive(Debug, Default, PartialEq)]
pub struct Plan {
    /// The members' names.
    pub members: Vec<String>,
    /// By the target's hash, a position in `members`.
    places: HashMap<u64, usize>,
}

impl Plan {
    /// A plan in which `members` have no targets yet.
    pub fn new(members: Vec<String>) -> Self {
        Self {
            members,
            places: HashMap::default(),
        }
    }

    /// Gives `target` to the member at the position `member`.
    pub fn place(&mut self, target: &str, member: usize) {
        self.places.insert(target_hash(target), member);
    }

    /// How many targets have been given to a member.
    pub fn target_count(&self) -> usize {
        self.places.len()
    }

    /// The position of the member that the target with this hash was given to, if any.
    pub(crate) fn member_for(&self, target_hash: u64) -> Option<usize> {
        self.places.get(&target_hash).copied()
    }
}
