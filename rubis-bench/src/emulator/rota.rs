//! Which user a free client plays next, in a closed loop that is counted in requests.
//!
//! Such a stint has two aims. Every site must get the very same requests, so each user has a fixed
//! share of them. And every client must be busy, although some users meet many slow pages and
//! others none. So there are more users than clients. For each request, a client takes the waiting
//! user that has the most of its share left. Users who have fallen behind thus catch up, and all
//! come to the end of their shares at nearly the same time.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::user::User;

pub(crate) const USERS_PER_CLIENT: u32 = 2;

pub(super) struct Rota {
    /// By the requests that each has left, and then by position. Those with none left come last.
    waiting: BTreeMap<(Reverse<u64>, u64), Box<User>>,
    requests: u64,
    begun: u64,
    has_idle_client: bool,
}

/// A user who is to send one request.
pub(super) struct Turn {
    pub(super) user: Box<User>,
    /// The share of the stint's requests that began before this one.
    pub(super) progress: f64,
    /// Whether every client still has work.
    pub(super) are_all_busy: bool,
    left_afterwards: u64,
}

impl Rota {
    /// Divides so many `requests` evenly among `users`, whose positions count from 0.
    pub(super) fn new(users: Vec<User>, requests: u64) -> Self {
        let count = users.len() as u64;
        let mut waiting = BTreeMap::new();
        for user in users {
            let share = requests.saturating_sub(user.position).div_ceil(count);
            waiting.insert((Reverse(share), user.position), Box::new(user));
        }
        Self {
            waiting,
            requests,
            begun: 0,
            has_idle_client: false,
        }
    }

    /// Takes back the user of a client's `last` turn, and gives the client its next. Returns None
    /// if no waiting user has a request left.
    pub(super) fn next_turn(&mut self, last: Option<Turn>) -> Option<Turn> {
        if let Some(turn) = last {
            let place = (Reverse(turn.left_afterwards), turn.user.position);
            self.waiting.insert(place, turn.user);
        }

        let first = self.waiting.first_entry();
        let Some(first) = first.filter(|entry| entry.key().0 != Reverse(0)) else {
            self.has_idle_client = true;
            return None;
        };
        let ((Reverse(left), _), user) = first.remove_entry();
        let progress = self.begun as f64 / self.requests as f64;
        self.begun += 1;
        Some(Turn {
            user,
            progress,
            are_all_busy: !self.has_idle_client,
            left_afterwards: left - 1,
        })
    }

    /// Gives up the users who are waiting, which after the stint are all.
    pub(super) fn take_users(&mut self) -> impl Iterator<Item = User> + use<> {
        let waiting = std::mem::take(&mut self.waiting);
        waiting.into_values().map(|user| *user)
    }
}
