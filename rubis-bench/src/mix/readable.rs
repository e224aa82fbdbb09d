//! Our own format for a mix: TOML, with a section for each state that is used.
//!
//! Each kind of value has a type that checks it while the TOML is parsed. An error raised at that
//! point knows its line, which a later check would not.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use calb_appserver::states::State;
use calb_support::text;
use serde::Deserialize;

use super::matrix::{Mix, step_names};
use crate::flags;

pub(super) const BROWSING: &str = include_str!("../../mixes/browsing.toml");
pub(super) const BIDDING: &str = include_str!("../../mixes/bidding.toml");

/// Chances that add up to 1 as decimals may add up to slightly more as floats.
const MAX_SUM: f32 = 1.0001;

/// A step by its number. The file gives its name.
#[derive(PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
struct StepNumber(usize);

impl StepNumber {
    const HOME: Self = Self(State::Home as usize);

    /// `None` for Back and End.
    fn state(&self) -> Option<State> {
        State::ALL.get(self.0).copied()
    }
}

impl TryFrom<String> for StepNumber {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        if let Some(number) = step_names().position(|known| known == name) {
            return Ok(Self(number));
        }
        let known = step_names().collect::<Vec<_>>().join(", ");
        Err(format!("no state is named {name:?}; there are {known}"))
    }
}

#[derive(Default, Deserialize)]
#[serde(try_from = "String")]
struct Wait(Duration);

impl TryFrom<String> for Wait {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        flags::duration(&text).map(Self)
    }
}

#[derive(Deserialize)]
#[serde(try_from = "f64")]
struct Chance(f32);

impl TryFrom<f64> for Chance {
    type Error = &'static str;

    fn try_from(chance: f64) -> Result<Self, Self::Error> {
        if (0.0..=1.0).contains(&chance) {
            Ok(Self(chance as f32))
        } else {
            Err("a chance is from 0 to 1")
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    #[serde(default)]
    wait: Wait,
    next: BTreeMap<StepNumber, Chance>,
}

/// `path` only names the file in errors.
pub(super) fn parse(path: &Path, text: &str) -> Result<Mix> {
    let file = path.display();
    let sections: BTreeMap<StepNumber, Section> = text::parse_toml(path, text)?;
    ensure!(
        sections.contains_key(&StepNumber::HOME),
        "{file} has no [Home], where every session starts"
    );

    let mut mix = Mix::EMPTY;
    for (from, section) in &sections {
        let Some(from) = from.state() else {
            bail!("{file}: Back and End are steps, and have no table of their own");
        };
        let name = from.name();
        let sum: f32 = section.next.values().map(|Chance(chance)| chance).sum();
        ensure!(
            sum <= MAX_SUM,
            "{file}: the chances of [{name}] add up to {sum}, which is more than 1"
        );

        mix.waits[from as usize] = section.wait.0;
        for (to, Chance(chance)) in &section.next {
            if let Some(state) = to.state()
                && !sections.contains_key(to)
            {
                let missing = state.name();
                bail!("{file}: [{name}] leads to {missing}, which has no table");
            }
            mix.chances[from as usize][to.0] = *chance;
        }
    }
    Ok(mix)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mistakes_are_named() {
        for (text, expected) in [
            (
                "[Home]\nnext.Brose = 1",
                "2 | next.Brose = 1\nno state is named \"Brose\"",
            ),
            (
                "[Home]\nnext.End = 30",
                "2 | next.End = 30\na chance is from 0 to 1",
            ),
            (
                "[Home]\nwait = '3'\nnext.End = 1",
                "2 | wait = '3'\nexpected a duration",
            ),
            ("[Home]\nnext.End = 0.7\nnext.Home = 0.7", "add up to 1.4"),
            (
                "[Home]\nnext.Browse = 1",
                "[Home] leads to Browse, which has no table",
            ),
            ("[Browse]\nnext.End = 1", "has no [Home]"),
        ] {
            let error = format!("{:#}", parse(Path::new("m.toml"), text).unwrap_err());
            for part in expected.lines() {
                assert!(error.contains(part), "{error}");
            }
        }
    }
}
