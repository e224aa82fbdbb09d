//! The wait of a balancer that has just started beside members that have long been running.
//!
//! Their reports arrive one by one, over a whole heartbeat. If the balancer routed at once, the
//! first member would get all requests, miss most of them, and evict its own entities to make room.
//! So each report says how many members there were, and requests wait until that many have
//! reported and have handed over their settlements.
//!
//! The members of a new cluster know of no others, so nothing waits there.

use std::time::Duration;

use calb_wire::Report;

/// How long members are waited for. That is two heartbeats, unless a member has been told otherwise.
pub(crate) const MEMBERS_GRACE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Default)]
pub(super) enum StartupWait {
    /// No member has reported yet.
    #[default]
    NotBegun,
    /// A member may have died meanwhile, so the wait ends at this time at the latest.
    Until(Duration),
    Over,
}

impl StartupWait {
    /// Moves on by the members' last `reports`. `directory` is the one that they must have handed
    /// their settlements to, or 0 if the policy has none.
    pub(super) fn review<'a>(
        &mut self,
        reports: impl Iterator<Item = &'a Report>,
        directory: u64,
        now: Duration,
    ) {
        let deadline = match *self {
            Self::NotBegun => now + MEMBERS_GRACE,
            Self::Until(deadline) => deadline,
            Self::Over => return,
        };

        let reports: Vec<_> = reports.collect();
        let Some(expected) = reports.iter().map(|report| report.known_members).max() else {
            if self.is_under_way() {
                *self = Self::Over;
            }
            return;
        };
        let done = reports.iter().filter(|report| is_done(report, directory));
        *self = if done.count() >= expected as usize || now >= deadline {
            Self::Over
        } else {
            Self::Until(deadline)
        };
    }

    pub(super) fn is_under_way(self) -> bool {
        matches!(self, Self::Until(_))
    }
}

/// Whether the sender of `report` has nothing more to hand over to `directory`.
fn is_done(report: &Report, directory: u64) -> bool {
    match &report.news {
        Some(news) if directory != 0 => news.directory == directory && !news.has_more,
        _ => true,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    const DIRECTORY: u64 = 7;

    fn report(known_members: u32, news: Value) -> Report {
        let fields = json!({
            "name": "a", "address": "127.0.0.1:1", "known_members": known_members, "news": news,
        });
        serde_json::from_value(fields).unwrap()
    }

    fn waits(startup_wait: &mut StartupWait, reports: &[&Report], seconds: u64) -> bool {
        startup_wait.review(
            reports.iter().copied(),
            DIRECTORY,
            Duration::from_secs(seconds),
        );
        startup_wait.is_under_way()
    }

    #[test]
    fn it_waits_until_all_members_have_handed_over_their_settlements() {
        let first = report(2, json!({ "directory": 3 }));
        let half_done = report(2, json!({ "directory": DIRECTORY, "has_more": true }));
        let done = report(2, json!({ "directory": DIRECTORY }));
        let without_a_cache = report(0, Value::Null);
        let mut startup_wait = StartupWait::default();

        assert!(!waits(&mut startup_wait, &[], 10));
        assert!(waits(&mut startup_wait, &[&done], 20));
        assert!(waits(&mut startup_wait, &[&done, &first], 20));
        assert!(waits(&mut startup_wait, &[&done, &half_done], 21));
        assert!(!waits(&mut startup_wait, &[&done, &without_a_cache], 21));
        assert!(
            !waits(&mut startup_wait, &[&first], 21),
            "it waits only once"
        );
    }

    #[test]
    fn it_waits_neither_in_a_new_cluster_nor_for_a_dead_member() {
        let newcomer = report(0, json!({}));
        assert!(!waits(&mut StartupWait::default(), &[&newcomer], 0));

        let survivor = report(2, json!({ "directory": DIRECTORY }));
        let mut startup_wait = StartupWait::default();
        assert!(waits(&mut startup_wait, &[&survivor], 5));
        assert!(!waits(&mut startup_wait, &[&survivor], 7));
    }
}
