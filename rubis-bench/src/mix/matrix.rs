//! The transition matrix of a mix, and how a step is drawn from it.

use std::time::Duration;

use calb_appserver::states::State;
use serde_json::{Map, Value, json};

pub(super) const STATES: usize = State::ALL.len();
/// The steps that can follow a state are numbered: first the states, then Back, then End.
pub(super) const STEPS: usize = STATES + 2;
/// The number of the step Back.
pub(super) const BACK: usize = STATES;

/// What a user does after a page.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    To(State),
    /// Presses the browser's back button.
    Back,
    /// Ends the session.
    End,
}

impl Step {
    fn from_number(number: usize) -> Self {
        match State::ALL.get(number) {
            Some(&state) => Self::To(state),
            None if number == BACK => Self::Back,
            None => Self::End,
        }
    }
}

/// The name of each step, in the order of their numbers.
pub(super) fn step_names() -> impl Iterator<Item = &'static str> {
    State::ALL
        .into_iter()
        .map(State::name)
        .chain(["Back", "End"])
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Mix {
    /// `chances[state][step]` is the chance that the step follows the state. A state's chances
    /// need not add up to 1.
    pub(super) chances: [[f32; STEPS]; STATES],
    /// The wait before each state, under `--think-time table`.
    pub(super) waits: [Duration; STATES],
}

impl Mix {
    pub(super) const EMPTY: Self = Self {
        chances: [[0.0; STEPS]; STATES],
        waits: [Duration::ZERO; STATES],
    };

    /// The step that a random `draw` in `[0, 1)` picks.
    ///
    /// As in the original client, that is the first step at which the running sum of the chances
    /// exceeds the draw. So if the chances add up to more than 1, the excess is never drawn. If
    /// they add up to less, the rest of the draws repeat the state.
    pub(crate) fn step(&self, from: State, draw: f32) -> Step {
        let mut sum = 0.0;
        for (number, chance) in self.chances[from as usize].iter().enumerate() {
            sum += chance;
            if sum > draw {
                return Step::from_number(number);
            }
        }
        Step::To(from)
    }

    pub(crate) fn can_go_back_from(&self, state: State) -> bool {
        self.chances[state as usize][BACK] > 0.0
    }

    pub(crate) fn wait_before(&self, state: State) -> Duration {
        self.waits[state as usize]
    }

    /// Whether a session can come to a state that is `wanted`.
    pub(crate) fn reaches(&self, wanted: impl Fn(State) -> bool) -> bool {
        self.reachable_states().into_iter().any(wanted)
    }

    /// The states that a session can come to from Home, in the order of [`State::ALL`].
    pub(super) fn reachable_states(&self) -> Vec<State> {
        let mut reached = vec![State::Home];
        let mut unexplored = vec![State::Home];
        while let Some(from) = unexplored.pop() {
            for to in State::ALL {
                let can_follow = self.chances[from as usize][to as usize] > 0.0;
                if can_follow && !reached.contains(&to) {
                    reached.push(to);
                    unexplored.push(to);
                }
            }
        }
        reached.sort_unstable();
        reached
    }

    /// A line for each state that a session can come to, with its wait and its chances.
    pub(crate) fn describe(&self) -> String {
        self.reachable_states()
            .into_iter()
            .map(|state| self.describe_state(state))
            .collect()
    }

    fn describe_state(&self, state: State) -> String {
        let steps: Vec<_> = self
            .steps_from(state)
            .map(|(name, chance)| format!("{name} {chance}"))
            .collect();
        let wait = self.wait_before(state);
        format!("{}, after {wait:?}: {}\n", state.name(), steps.join(", "))
    }

    /// The states that a session can come to, laid out as in a TOML file of ours.
    pub(crate) fn to_json(&self) -> Value {
        let mut states = Map::new();
        for state in self.reachable_states() {
            let mut next = Map::new();
            for (name, chance) in self.steps_from(state) {
                // Widening the number itself would turn 0.1 into 0.10000000149.
                let chance: Option<f64> = chance.to_string().parse().ok();
                next.insert(name.to_owned(), chance.into());
            }
            let wait = humantime::format_duration(self.wait_before(state)).to_string();
            let section = json!({ "wait": wait, "next": next });
            states.insert(state.name().to_owned(), section);
        }
        states.into()
    }

    /// The name and the chance of each step that can follow `state`.
    fn steps_from(&self, state: State) -> impl Iterator<Item = (&'static str, f32)> {
        let all = step_names().zip(self.chances[state as usize]);
        all.filter(|(_, chance)| *chance > 0.0)
    }
}
