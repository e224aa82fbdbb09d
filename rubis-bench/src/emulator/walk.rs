//! Which state comes next: the original client's stepping, with its history stack.

use calb_appserver::states::State;
use rand::RngExt;
use rand_pcg::Pcg32;

use crate::mix::{Mix, Step};

/// The original's stack has no bound. A mix could otherwise push for ever.
const MAX_HISTORY: usize = 1000;

/// What the last page said.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Outcome {
    #[default]
    Fine,
    /// `Sorry`: a search found nothing.
    Empty,
    /// `ERROR`, or no page at all.
    Failed,
}

#[derive(Clone, Copy)]
pub(crate) struct Next {
    pub(crate) state: State,
    /// The step that was drawn, which decides the wait. None means no wait.
    pub(crate) drawn: Option<Step>,
    pub(crate) begins_session: bool,
}

pub(crate) struct Walk {
    state: State,
    history: Vec<State>,
    requests: u32,
    max_requests: u32,
}

impl Walk {
    /// It stands at Home, where the first request goes.
    pub(crate) fn new(max_requests: u32) -> Self {
        Self {
            state: State::Home,
            history: Vec::new(),
            requests: 0,
            max_requests,
        }
    }

    /// Moves on after a request.
    pub(crate) fn advance(&mut self, mix: &Mix, outcome: Outcome, rng: &mut Pcg32) -> Next {
        self.requests += 1;
        let drawn = (outcome != Outcome::Failed).then(|| mix.step(self.state, rng.random()));
        match drawn {
            None | Some(Step::End) => self.state = State::Home,
            Some(Step::Back) => _ = self.step_back(),
            Some(Step::To(state)) => {
                if !mix.can_go_back_from(state) || self.history.len() == MAX_HISTORY {
                    self.history.clear();
                }
                self.history
                    .extend(mix.can_go_back_from(state).then_some(self.state));
                self.state = state;
            }
        }
        let begins_session = drawn == Some(Step::End) || self.requests >= self.max_requests;
        if begins_session {
            (self.state, self.requests) = (State::Home, 0);
        } else if outcome == Outcome::Empty {
            self.step_back();
        }
        Next {
            state: self.state,
            drawn,
            begins_session,
        }
    }

    /// Also for a state that lacks the id it needs.
    pub(crate) fn step_back(&mut self) -> State {
        self.state = self.history.pop().unwrap_or(State::Home);
        self.state
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    /// The original client's long-run shares in percent, by state. In the second of each pair,
    /// searches for its category 0 and region 0 find nothing.
    const BROWSING: [[f64; 12]; 2] = [
        [
            0.27, 0.0, 0.0, 1.02, 0.71, 34.26, 0.29, 0.29, 13.89, 35.12, 9.80, 4.35,
        ],
        [
            1.41, 0.0, 0.0, 2.13, 1.50, 35.14, 0.62, 0.62, 12.50, 32.86, 9.16, 4.07,
        ],
    ];
    const BIDDING: [[f64; 27]; 2] = [
        [
            2.12, 1.10, 1.10, 7.64, 5.35, 16.88, 2.21, 2.18, 6.86, 16.27, 4.14, 2.32, 1.64, 1.61,
            1.59, 5.88, 7.18, 5.32, 0.0, 0.64, 0.63, 0.61, 0.60, 0.59, 0.58, 1.83, 3.12,
        ],
        [
            2.74, 1.13, 1.13, 7.94, 5.56, 17.00, 2.30, 2.27, 6.89, 15.67, 3.99, 2.23, 1.58, 1.55,
            1.53, 5.67, 6.92, 5.13, 0.0, 0.62, 0.61, 0.63, 0.62, 0.61, 0.60, 1.89, 3.22,
        ],
    ];

    fn check(mix: &str, draws_id_0: bool, expected: &[f64], expected_session: f64) {
        const REQUESTS: u32 = 4_000_000;
        let (mix, mut walk, rng) = (
            Mix::load(mix).unwrap(),
            Walk::new(1000),
            &mut Pcg32::seed_from_u64(1),
        );
        let (mut counts, mut sessions, mut state) = ([0u32; 27], 0, State::Home);
        for _ in 0..REQUESTS {
            counts[state as usize] += 1;
            let is_empty = match state {
                State::SearchItemsInCategory => rng.random_ratio(1, 20),
                State::SearchItemsInRegion => rng.random_ratio(1, 20) | rng.random_ratio(1, 62),
                _ => false,
            };
            let next = walk.advance(
                &mix,
                if is_empty && draws_id_0 {
                    Outcome::Empty
                } else {
                    Outcome::Fine
                },
                rng,
            );
            (state, sessions) = (next.state, sessions + u32::from(next.begins_session));
        }
        for (state, count) in State::ALL.iter().zip(counts) {
            let (share, expected) = (
                100.0 * f64::from(count) / f64::from(REQUESTS),
                expected.get(*state as usize).unwrap_or(&0.0),
            );
            assert!(
                (share - expected).abs() < 1.0,
                "{state:?}: {share:.2} against {expected}"
            );
        }
        let session = f64::from(REQUESTS) / f64::from(sessions);
        assert!((session / expected_session - 1.0).abs() < 0.05, "{session}");
    }

    #[test]
    fn browsing_shares_are_within_a_point_of_the_originals() {
        check("browsing", false, &BROWSING[0], 456.0);
        check("browsing", true, &BROWSING[1], 467.0);
    }

    #[test]
    fn bidding_shares_are_within_a_point_of_the_originals() {
        check("bidding", false, &BIDDING[0], 51.3);
        check("bidding", true, &BIDDING[1], 52.5);
    }

    #[test]
    fn an_error_leads_home_at_once_in_the_same_session() {
        let (mix, mut walk, rng) = (
            Mix::load("browsing").unwrap(),
            Walk::new(1000),
            &mut Pcg32::seed_from_u64(1),
        );
        assert_eq!(walk.advance(&mix, Outcome::Fine, rng).state, State::Browse);
        let next = walk.advance(&mix, Outcome::Failed, rng);
        assert_eq!(
            (next.state, next.drawn, next.begins_session),
            (State::Home, None, false)
        );
    }
}
