//! Our own format for a mix: TOML, with a table for each state that is used.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use calb_appserver::states::State;
use calb_support::text;
use serde::Deserialize;

use super::{BACK, Mix, STATES, step_names};
use crate::flags;

/// A position among the states, Back and End.
#[derive(PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
struct Row(usize);

impl TryFrom<String> for Row {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let position = step_names().position(|known| known == name);
        position.map(Self).ok_or_else(|| {
            format!(
                "no state is named {name:?}; there are {}",
                step_names().collect::<Vec<_>>().join(", ")
            )
        })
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
        (0.0..=1.0)
            .contains(&chance)
            .then_some(Self(chance as f32))
            .ok_or("a chance is from 0 to 1")
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    #[serde(default)]
    wait: Wait,
    next: BTreeMap<Row, Chance>,
}

pub(super) fn parse(path: &Path, text: &str) -> Result<Mix> {
    let sections: BTreeMap<Row, Section> = text::parse_toml(path, text)?;
    let (mut mix, file) = (Mix::EMPTY, path.display());
    ensure!(
        sections.contains_key(&Row(0)),
        "{file} has no [Home], where every session starts"
    );
    for (Row(from), section) in &sections {
        ensure!(
            *from < STATES,
            "{file}: Back and End are steps, and have no table of their own"
        );
        let (name, sum) = (
            State::ALL[*from].name(),
            section.next.values().map(|chance| chance.0).sum::<f32>(),
        );
        ensure!(
            sum <= 1.0001,
            "{file}: the chances of [{name}] add up to {sum}, which is more than 1"
        );
        mix.waits[*from] = section.wait.0;
        for (to, chance) in &section.next {
            if to.0 < BACK && !sections.contains_key(to) {
                bail!(
                    "{file}: [{name}] leads to {}, which has no table",
                    State::ALL[to.0].name()
                );
            }
            mix.chances[*from][to.0] = chance.0;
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
                "line 2 (`next.Brose = 1`): no state is named \"Brose\"",
            ),
            (
                "[Home]\nnext.End = 30",
                "line 2 (`next.End = 30`): a chance is from 0 to 1",
            ),
            (
                "[Home]\nwait = '3'\nnext.End = 1",
                "line 2 (`wait = '3'`): expected a duration",
            ),
            ("[Home]\nnext.End = 0.7\nnext.Home = 0.7", "add up to 1.4"),
            (
                "[Home]\nnext.Browse = 1",
                "[Home] leads to Browse, which has no table",
            ),
            ("[Browse]\nnext.End = 1", "has no [Home]"),
        ] {
            let error = parse(Path::new("m.toml"), text).unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
