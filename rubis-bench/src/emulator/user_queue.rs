//! Which user a free client plays next, in a closed loop that is counted in requests.
//!
//! Such a period has two aims. Every client must be busy until the last request has begun. And
//! every site must get the same requests, although on each site other users meet the slow pages. So
//! there are more users than clients, and for each request a client takes the waiting user that has
//! had the fewest turns. A user who has fallen behind thus catches up.
//!
//! Behind a slow database, a user in a long series of misses is still behind when the period ends,
//! and catches up in the next. Waiting for it would leave the other clients idle.

use std::collections::BTreeMap;

use super::user::User;

pub(crate) const USERS_PER_CLIENT: u32 = 2;

pub(super) struct UserQueue {
    /// By the turns that each has had, and then by position.
    waiting: BTreeMap<(u64, u64), Box<User>>,
    requests: u64,
    begun: u64,
}

/// A user who is to send one request.
pub(super) struct Turn {
    pub(super) user: Box<User>,
    /// The share of the period's requests that began before this one.
    pub(super) progress: f64,
}

impl UserQueue {
    pub(super) fn new(users: impl Iterator<Item = User>, requests: u64) -> Self {
        let mut queue = Self {
            waiting: BTreeMap::new(),
            requests,
            begun: 0,
        };
        for user in users {
            queue.put_back(Box::new(user));
        }
        queue
    }

    /// Returns None once all the requests have begun.
    pub(super) fn next_turn(&mut self) -> Option<Turn> {
        if self.begun == self.requests {
            return None;
        }
        let (_, mut user) = self.waiting.pop_first()?;
        user.turns += 1;
        let progress = self.begun as f64 / self.requests as f64;
        self.begun += 1;
        Some(Turn { user, progress })
    }

    pub(super) fn put_back(&mut self, user: Box<User>) {
        self.waiting.insert((user.turns, user.position), user);
    }

    /// Gives up the users who are waiting, which after the period are all.
    pub(super) fn take_users(&mut self) -> impl Iterator<Item = User> + use<> {
        let waiting = std::mem::take(&mut self.waiting);
        waiting.into_values().map(|user| *user)
    }
}
