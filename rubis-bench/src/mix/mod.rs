//! A mix: for each state, the chances of the next.

mod readable;
mod table;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use calb_appserver::states::State;
use calb_support::text;

pub(crate) const MAX_FILE_BYTES: u64 = 1 << 20;
const STATES: usize = State::ALL.len();
/// The states, then Back and End.
const STEPS: usize = STATES + 2;
const BACK: usize = STATES;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    To(State),
    Back,
    End,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Mix {
    /// By the state left, then by the step. A state's chances need not add up to 1.
    chances: [[f32; STEPS]; STATES],
    waits: [Duration; STATES],
}

impl Mix {
    const EMPTY: Self = Self {
        chances: [[0.0; STEPS]; STATES],
        waits: [Duration::ZERO; STATES],
    };

    /// `browsing`, `bidding`, or a file in our format or the original's.
    pub(crate) fn load(name: &str) -> Result<Self> {
        let path = Path::new(name);
        match name {
            "browsing" => readable::parse(path, include_str!("../../mixes/browsing.toml")),
            "bidding" => readable::parse(path, include_str!("../../mixes/bidding.toml")),
            _ => {
                ensure!(
                    path.exists(),
                    "the mix {name:?} is not `browsing`, `bidding` or a file"
                );
                let text = text::read(path, MAX_FILE_BYTES)?;
                if text.lines().any(|line| line.trim_start().starts_with('[')) {
                    readable::parse(path, &text)
                } else {
                    table::parse(&text)
                        .with_context(|| format!("{name} is not a valid transition table"))
                }
            }
        }
    }

    /// As the original does: `draw` in `[0, 1)` picks the first step whose running sum exceeds it.
    /// So chances beyond a sum of 1 never come, and a shortfall repeats the state.
    pub(crate) fn step(&self, from: State, draw: f32) -> Step {
        let mut sum = 0.0;
        let drawn = self.chances[from as usize].iter().position(|chance| {
            sum += chance;
            sum > draw
        });
        match drawn {
            None => Step::To(from),
            Some(BACK) => Step::Back,
            Some(row) => State::ALL
                .get(row)
                .map_or(Step::End, |state| Step::To(*state)),
        }
    }

    pub(crate) fn can_go_back_from(&self, state: State) -> bool {
        self.chances[state as usize][BACK] > 0.0
    }

    pub(crate) fn wait_before(&self, state: State) -> Duration {
        self.waits[state as usize]
    }

    /// A line for each state that a session can come to.
    pub(crate) fn describe(&self) -> String {
        let line = |state: State| {
            let steps = step_names()
                .zip(self.chances[state as usize])
                .filter(|(_, chance)| *chance > 0.0);
            let steps: Vec<_> = steps
                .map(|(name, chance)| format!("{name} {chance}"))
                .collect();
            format!(
                "{}, after {:?}: {}\n",
                state.name(),
                self.wait_before(state),
                steps.join(", ")
            )
        };
        State::ALL
            .into_iter()
            .filter(|state| self.reaches(|reached| reached == *state))
            .map(line)
            .collect()
    }

    /// Whether a session can come to a state that is `wanted`.
    pub(crate) fn reaches(&self, wanted: impl Fn(State) -> bool) -> bool {
        let mut reached = vec![State::Home];
        for position in 0..STATES {
            let Some(&from) = reached.get(position) else {
                break;
            };
            let next: Vec<_> = State::ALL
                .into_iter()
                .filter(|to| {
                    self.chances[from as usize][*to as usize] > 0.0 && !reached.contains(to)
                })
                .collect();
            reached.extend(next);
        }
        reached.into_iter().any(wanted)
    }
}

fn step_names() -> impl Iterator<Item = &'static str> {
    State::ALL
        .into_iter()
        .map(State::name)
        .chain(["Back", "End"])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_bidding_mix_writes() {
        assert_eq!(
            ["browsing", "bidding"].map(|name| Mix::load(name).unwrap().reaches(State::writes)),
            [false, true]
        );
    }

    #[test]
    fn the_built_in_mixes_step_as_the_original_tables_do() {
        let originals = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/rubis-data");
        if !originals.exists() {
            return eprintln!(
                "skipped: the original tables are not at {}",
                originals.display()
            );
        }
        for (name, files) in [
            (
                "browsing",
                [
                    "browse_only_transitions",
                    "browse_only_transitions_7",
                    "browse_only_03",
                ],
            ),
            (
                "bidding",
                [
                    "default_transitions",
                    "default_transitions_7",
                    "default_transitions_15",
                ],
            ),
        ] {
            let ours = Mix::load(name).unwrap();
            let theirs = files.map(|file| {
                Mix::load(originals.join(file).with_extension("txt").to_str().unwrap()).unwrap()
            });
            for state in State::ALL
                .into_iter()
                .filter(|state| ours.reaches(|reached| reached == *state))
            {
                assert_eq!(ours.wait_before(state), theirs[0].wait_before(state));
                for draw in (0..10_000).map(|step| (step as f32 + 0.5) / 10_000.0) {
                    assert!(
                        theirs
                            .iter()
                            .all(|theirs| theirs.step(state, draw) == ours.step(state, draw)),
                        "{state:?} {draw}"
                    );
                }
            }
        }
    }
}
