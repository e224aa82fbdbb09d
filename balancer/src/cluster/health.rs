//! Whether a server gets requests. No sockets and no clock: events and the time go in.

use std::time::Duration;

use calb_wire::Phase;

/// A member that misses this many heartbeats is down.
const MISSED_HEARTBEATS: u32 = 3;
const FIRST_EJECTION: Duration = Duration::from_secs(1);
const LONGEST_EJECTION: Duration = Duration::from_secs(30);
/// After this long without an ejection, the next is short again.
const FORGIVEN_AFTER: Duration = Duration::from_secs(60);
const LEAST_READINESS: f32 = 0.1;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Up,
    /// Silent, or failing its checks.
    Down,
    /// Failing requests.
    Ejected,
    Draining,
    Undeployed,
}

impl State {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Up => "up",
            Self::Down => "down",
            Self::Ejected => "ejected",
            Self::Draining => "draining",
            Self::Undeployed => "undeployed",
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Health {
    pub(super) is_drained_by_operator: bool,
    phase: Phase,
    is_alive: bool,
    /// For a member, when it counts as silent.
    alive_until: Option<Duration>,
    /// Checks in a row that contradict `is_alive`.
    contrary_checks: u32,
    /// It returns with its first sign of life from this time on.
    ejected_until: Option<Duration>,
    /// When the last ejection began, and how long it was.
    last_ejection: Option<(Duration, Duration)>,
    has_served: bool,
    returned_at: Option<Duration>,
}

impl Health {
    pub(super) fn state(&self, now: Duration) -> State {
        match self.phase {
            _ if !self.is_alive || self.alive_until.is_some_and(|until| now > until) => State::Down,
            _ if self.is_drained_by_operator => State::Draining,
            Phase::Draining | Phase::Stopped => State::Draining,
            Phase::Undeployed => State::Undeployed,
            Phase::Serving if self.ejected_until.is_some() => State::Ejected,
            Phase::Serving => State::Up,
        }
    }

    /// For how long a member has been down.
    pub(super) fn silence(&self, now: Duration) -> Duration {
        self.alive_until
            .map_or(Duration::ZERO, |until| now.saturating_sub(until))
    }

    /// Rises to 1 over the slow start that follows a failure.
    pub(super) fn readiness(&self, now: Duration, slow_start: Duration) -> f32 {
        let since = self
            .returned_at
            .map(|at| now.saturating_sub(at))
            .filter(|since| *since < slow_start);
        since.map_or(1.0, |since| {
            since.div_duration_f32(slow_start).max(LEAST_READINESS)
        })
    }

    pub(super) fn heartbeat(
        &mut self,
        now: Duration,
        interval: Duration,
        phase: Phase,
        has_restarted: bool,
    ) {
        let before = self.state(now);
        (self.is_alive, self.alive_until, self.phase) =
            (true, Some(now + interval * MISSED_HEARTBEATS), phase);
        self.ejected_until
            .take_if(|until| has_restarted || now >= *until);
        self.note_return(before, now);
    }

    /// A backend changes sides after `rise` or `fall` checks in a row, but starts after one.
    pub(super) fn check(&mut self, now: Duration, passed: bool, rise: u32, fall: u32) {
        let before = self.state(now);
        self.contrary_checks = if passed == self.is_alive {
            0
        } else {
            self.contrary_checks + 1
        };
        let needed = if !passed {
            fall
        } else if self.has_served {
            rise
        } else {
            1
        };
        if self.contrary_checks >= needed {
            (self.is_alive, self.contrary_checks) = (passed, 0);
        }
        self.ejected_until.take_if(|until| passed && now >= *until);
        self.note_return(before, now);
    }

    fn note_return(&mut self, before: State, now: Duration) {
        if self.state(now) == State::Up {
            if self.has_served && matches!(before, State::Down | State::Ejected) {
                self.returned_at = Some(now);
            }
            self.has_served = true;
        }
    }

    pub(super) fn eject(&mut self, now: Duration) {
        let recent = self
            .last_ejection
            .filter(|(at, _)| now < *at + FORGIVEN_AFTER);
        let length = recent.map_or(FIRST_EJECTION, |(_, length)| {
            (2 * length).min(LONGEST_EJECTION)
        });
        (self.ejected_until, self.last_ejection) = (Some(now + length), Some((now, length)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn a_member_is_down_after_three_heartbeats_and_returns_slowly() {
        let mut health = Health::default();
        health.heartbeat(SECOND, SECOND, Phase::Serving, false);
        assert_eq!(health.readiness(SECOND, 10 * SECOND), 1.0);
        assert_eq!(
            [4, 5].map(|second| health.state(second * SECOND)),
            [State::Up, State::Down]
        );
        health.heartbeat(10 * SECOND, SECOND, Phase::Serving, false);
        assert_eq!(
            [10, 15, 20].map(|second| health.readiness(second * SECOND, 10 * SECOND)),
            [0.1, 0.5, 1.0]
        );
    }

    #[test]
    fn ejections_double_while_a_member_keeps_failing() {
        let (mut health, mut returns) = (Health::default(), Vec::new());
        for second in 0..100 {
            health.heartbeat(second * SECOND, SECOND, Phase::Serving, false);
            if health.state(second * SECOND) == State::Up {
                returns.push(second);
                health.eject(second * SECOND);
            }
        }
        assert_eq!(returns, [0, 1, 3, 7, 15, 31, 61, 91]);
        health.heartbeat(100 * SECOND, SECOND, Phase::Serving, true);
        assert_eq!(
            health.state(100 * SECOND),
            State::Up,
            "a new process gets a new chance"
        );
    }

    #[test]
    fn a_backend_changes_sides_only_after_checks_in_a_row() {
        let mut health = Health::default();
        let states = "-+--+---+-++".chars().map(|check| {
            health.check(SECOND, check == '+', 2, 3);
            if health.state(SECOND) == State::Up {
                'U'
            } else {
                'd'
            }
        });
        assert_eq!(states.collect::<String>(), "dUUUUUUddddU");
    }
}
