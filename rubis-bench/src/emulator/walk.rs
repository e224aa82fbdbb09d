//! Which state a user goes to next, by the rules of the original client.
//!
//! After each page a step is drawn from the mix. It leads to another state, or back, or ends the
//! session. For going back there is a stack of earlier states. Entering a state that offers Back
//! pushes the state that was left, and entering any other state empties the stack. Back pops the
//! stack, and leads to Home if the stack is empty. The stack outlives a session.
//!
//! The last page can overrule the draw:
//!
//! - After an error nothing is drawn, and the user goes to Home at once, in the same session.
//! - After an empty search the step is drawn and taken as usual, and then the user goes back
//!   without asking for the page it led to.
//!
//! These rules shift the share of each kind of request away from what the matrix alone would give.
//! So they are kept even where they look odd, and the tests compare the shares with the original's.

use calb_appserver::states::State;
use rand::RngExt;
use rand_pcg::Pcg32;

use crate::mix::{Mix, Step};

/// The original's stack has no bound, so a mix could make it grow for ever. Ours starts afresh
/// when it is this deep.
const MAX_HISTORY: usize = 1000;

/// What the last page said.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum PageKind {
    Fine,
    /// The page said `Sorry`: a search found nothing.
    Empty,
    /// The page said `ERROR`, or there was no page at all.
    Failed,
}

/// Where the walk has led.
#[derive(Clone, Copy)]
pub(super) struct Next {
    pub(super) state: State,
    /// The step that was drawn, which decides the think time. Without one the user does not wait.
    pub(super) drawn: Option<Step>,
    pub(super) begins_session: bool,
}

impl Next {
    /// Where every walk starts.
    pub(super) const FIRST: Self = Self {
        state: State::Home,
        drawn: None,
        begins_session: true,
    };
}

pub(super) struct Walk {
    state: State,
    /// The states that Back leads to, the latest last.
    history: Vec<State>,
    session_requests: u32,
    max_session_requests: u32,
}

impl Walk {
    /// The walk stands at Home, where the first request goes.
    pub(super) fn new(max_session_requests: u32) -> Self {
        Self {
            state: State::Home,
            history: Vec::new(),
            session_requests: 0,
            max_session_requests,
        }
    }

    /// Moves on after a page of this kind.
    pub(super) fn advance(&mut self, mix: &Mix, page_kind: PageKind, rng: &mut Pcg32) -> Next {
        self.session_requests += 1;

        let drawn = match page_kind {
            PageKind::Fine | PageKind::Empty => Some(mix.step(self.state, rng.random())),
            PageKind::Failed => None,
        };
        match drawn {
            Some(Step::To(state)) => self.enter(state, mix),
            Some(Step::Back) => self.step_back(),
            Some(Step::End) | None => self.state = State::Home,
        }

        let is_session_full = self.session_requests >= self.max_session_requests;
        let begins_session = drawn == Some(Step::End) || is_session_full;
        if begins_session {
            self.state = State::Home;
            self.session_requests = 0;
        } else if page_kind == PageKind::Empty {
            self.step_back();
        }

        Next {
            state: self.state,
            drawn,
            begins_session,
        }
    }

    fn enter(&mut self, state: State, mix: &Mix) {
        let offers_back = mix.can_go_back_from(state);
        if !offers_back || self.history.len() == MAX_HISTORY {
            self.history.clear();
        }
        if offers_back {
            self.history.push(self.state);
        }
        self.state = state;
    }

    pub(super) fn step_back(&mut self) {
        self.state = self.history.pop().unwrap_or(State::Home);
    }

    pub(super) fn state(&self) -> State {
        self.state
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    const MAX_SESSION_REQUESTS: u32 = 1000;

    /// What a walk comes to in the long run.
    struct Figures {
        /// Each state's percentage of the requests, in the order of `State::ALL`. The states that
        /// are left out at the end have none.
        shares: &'static [f64],
        requests_per_session: f64,
    }

    // The original client's figures.
    const BROWSING: Figures = Figures {
        shares: &[
            0.27, 0.0, 0.0, 1.02, 0.71, 34.26, 0.29, 0.29, 13.89, 35.12, 9.80, 4.35,
        ],
        requests_per_session: 456.0,
    };
    const BROWSING_WITH_ID_0: Figures = Figures {
        shares: &[
            1.41, 0.0, 0.0, 2.13, 1.50, 35.14, 0.62, 0.62, 12.50, 32.86, 9.16, 4.07,
        ],
        requests_per_session: 467.0,
    };
    const BIDDING: Figures = Figures {
        shares: &[
            2.12, 1.10, 1.10, 7.64, 5.35, 16.88, 2.21, 2.18, 6.86, 16.27, 4.14, 2.32, 1.64, 1.61,
            1.59, 5.88, 7.18, 5.32, 0.0, 0.64, 0.63, 0.61, 0.60, 0.59, 0.58, 1.83, 3.12,
        ],
        requests_per_session: 51.3,
    };
    const BIDDING_WITH_ID_0: Figures = Figures {
        shares: &[
            2.74, 1.13, 1.13, 7.94, 5.56, 17.00, 2.30, 2.27, 6.89, 15.67, 3.99, 2.23, 1.58, 1.55,
            1.53, 5.67, 6.92, 5.13, 0.0, 0.62, 0.61, 0.63, 0.62, 0.61, 0.60, 1.89, 3.22,
        ],
        requests_per_session: 52.5,
    };

    /// Which searches find nothing.
    #[derive(Clone, Copy, PartialEq)]
    enum EmptySearches {
        Never,
        /// Those for category 0 or region 0, which the original client asks for.
        ForId0,
    }

    /// Draws whether this request names id 0 among the 20 categories or the 62 regions.
    fn asks_for_id_0(state: State, rng: &mut Pcg32) -> bool {
        match state {
            State::SearchItemsInCategory => rng.random_ratio(1, 20),
            State::SearchItemsInRegion => {
                let is_category_0 = rng.random_ratio(1, 20);
                let is_region_0 = rng.random_ratio(1, 62);
                is_category_0 || is_region_0
            }
            _ => false,
        }
    }

    fn assert_long_walk_gives(mix: &str, empty_searches: EmptySearches, expected: &Figures) {
        const REQUESTS: u32 = 4_000_000;
        let mix = Mix::load(mix).unwrap();
        let mut walk = Walk::new(MAX_SESSION_REQUESTS);
        let mut rng = Pcg32::seed_from_u64(1);

        let mut counts = [0_u32; State::ALL.len()];
        let mut sessions = 0_u32;
        let mut state = State::Home;
        for _ in 0..REQUESTS {
            counts[state as usize] += 1;
            let is_for_id_0 = asks_for_id_0(state, &mut rng);
            let page_kind = if is_for_id_0 && empty_searches == EmptySearches::ForId0 {
                PageKind::Empty
            } else {
                PageKind::Fine
            };
            let next = walk.advance(&mix, page_kind, &mut rng);
            state = next.state;
            sessions += u32::from(next.begins_session);
        }

        for state in State::ALL {
            let share = 100.0 * f64::from(counts[state as usize]) / f64::from(REQUESTS);
            let expected_share = expected.shares.get(state as usize).unwrap_or(&0.0);
            assert!(
                (share - expected_share).abs() < 1.0,
                "{state:?}: {share:.2} against {expected_share}"
            );
        }
        let requests_per_session = f64::from(REQUESTS) / f64::from(sessions);
        let deviation = requests_per_session / expected.requests_per_session - 1.0;
        assert!(deviation.abs() < 0.05, "{requests_per_session}");
    }

    #[test]
    fn browsing_shares_are_within_a_point_of_the_originals() {
        assert_long_walk_gives("browsing", EmptySearches::Never, &BROWSING);
        assert_long_walk_gives("browsing", EmptySearches::ForId0, &BROWSING_WITH_ID_0);
    }

    #[test]
    fn bidding_shares_are_within_a_point_of_the_originals() {
        assert_long_walk_gives("bidding", EmptySearches::Never, &BIDDING);
        assert_long_walk_gives("bidding", EmptySearches::ForId0, &BIDDING_WITH_ID_0);
    }

    #[test]
    fn an_error_leads_home_at_once_in_the_same_session() {
        let mix = Mix::load("browsing").unwrap();
        let mut walk = Walk::new(MAX_SESSION_REQUESTS);
        let mut rng = Pcg32::seed_from_u64(1);
        let after_home = walk.advance(&mix, PageKind::Fine, &mut rng);
        assert_eq!(after_home.state, State::Browse);

        let after_error = walk.advance(&mix, PageKind::Failed, &mut rng);

        assert_eq!(after_error.state, State::Home);
        assert_eq!(after_error.drawn, None);
        assert!(!after_error.begins_session);
    }
}
