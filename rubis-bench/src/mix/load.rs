//! Finds the mix that `--mix` names, and tells the two file formats apart.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use calb_support::text;

use super::matrix::Mix;
use super::{readable, table};

/// The limit for a mix, a `rubis.properties` and the lists it names. Each is read whole, and real
/// ones have a few kilobytes.
pub(crate) const MAX_FILE_BYTES: u64 = 1 << 20;

impl Mix {
    /// `name` is `browsing`, `bidding`, or the path of a file in our format or the original's.
    pub(crate) fn load(name: &str) -> Result<Self> {
        let path = Path::new(name);
        match name {
            "browsing" => readable::parse(path, readable::BROWSING),
            "bidding" => readable::parse(path, readable::BIDDING),
            _ => {
                ensure!(
                    path.exists(),
                    "the mix {name:?} is not `browsing`, `bidding` or a file"
                );
                Self::parse(path, &text::read(path, MAX_FILE_BYTES)?)
            }
        }
    }

    /// Parses a mix in either format. `path` only names it in errors.
    pub(crate) fn parse(path: &Path, text: &str) -> Result<Self> {
        let has_toml_section = text.lines().any(|line| line.trim_start().starts_with('['));
        if has_toml_section {
            return readable::parse(path, text);
        }
        table::parse(text)
            .with_context(|| format!("{} is not a valid transition table", path.display()))
    }
}

#[cfg(test)]
mod tests {
    use calb_appserver::states::State;

    use super::*;

    #[test]
    fn only_the_bidding_mix_writes() {
        let browsing = Mix::load("browsing").unwrap();
        let bidding = Mix::load("bidding").unwrap();

        assert!(!browsing.reaches(State::writes));
        assert!(bidding.reaches(State::writes));
    }

    fn assert_same_waits(ours: &Mix, original: &Mix) {
        for state in ours.reachable_states() {
            assert_eq!(ours.wait_before(state), original.wait_before(state));
        }
    }

    fn assert_same_steps(ours: &Mix, original: &Mix) {
        const DRAWS: u16 = 10_000;
        for state in ours.reachable_states() {
            for position in 0..DRAWS {
                let draw = (f32::from(position) + 0.5) / f32::from(DRAWS);
                let expected = original.step(state, draw);
                assert_eq!(ours.step(state, draw), expected, "{state:?} {draw}");
            }
        }
    }

    #[test]
    #[ignore = "needs RUBiS's transition tables, in the folder that CALB_RUBIS_TABLES names"]
    fn the_built_in_mixes_step_as_the_original_tables_do() {
        let originals = std::env::var("CALB_RUBIS_TABLES").unwrap();
        let load_original = |file: &str| {
            let path = Path::new(&originals).join(file).with_extension("txt");
            Mix::load(path.to_str().unwrap()).unwrap()
        };

        // The variants of a table have the same chances, and other waits.
        for (name, table, variants) in [
            (
                "browsing",
                "browse_only_transitions",
                ["browse_only_transitions_7", "browse_only_03"],
            ),
            (
                "bidding",
                "default_transitions",
                ["default_transitions_7", "default_transitions_15"],
            ),
        ] {
            let ours = Mix::load(name).unwrap();
            let original = load_original(table);

            assert_same_waits(&ours, &original);
            assert_same_steps(&ours, &original);
            for variant in variants {
                assert_same_steps(&ours, &load_original(variant));
            }
        }
    }
}
