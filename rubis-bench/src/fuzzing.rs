//! The entry points for fuzzers. Each takes any bytes, runs code that parses a user's file on them,
//! and panics if an invariant does not hold.

use std::path::Path;

use calb_appserver::states::State;

use crate::mix::{Mix, Step};
use crate::simulate::trace::log_format::Parser;

/// Parses `data` as the lines of an access log. If the first line is a layout, it is used for them.
///
/// # Panics
///
/// If a line is accepted without a target, or looking for response tags changes how it is read.
pub fn log_line(data: &[u8]) {
    let log = String::from_utf8_lossy(data);
    let layout = log.lines().next().and_then(|first| first.parse().ok());
    let mut without_tags = Parser::new(None, layout.as_ref());
    let mut with_tags = Parser::new(Some("xkey"), layout.as_ref());
    for text in log.lines() {
        let mut tagged = with_tags.parse(text);
        if let Ok(Some(line)) = &mut tagged {
            assert!(!line.target.is_empty());
            line.response_tags.clear();
        }
        assert_eq!(without_tags.parse(text), tagged);
    }
}

/// Parses `data` as a mix, in either format.
///
/// # Panics
///
/// If a mix is accepted in which a session comes to a state that the mix says it cannot reach.
/// The comparison relies on that to tell whether a mix writes.
pub fn mix(data: &[u8]) {
    const DRAWS: [f32; 4] = [0.0, 0.3, 0.7, 0.999];

    let text = String::from_utf8_lossy(data);
    let Ok(mix) = Mix::parse(Path::new("mix"), &text) else {
        return;
    };
    let is_reached = |wanted| mix.reaches(|state| state == wanted);
    for from in State::ALL {
        if !is_reached(from) {
            continue;
        }
        for draw in DRAWS {
            if let Step::To(next) = mix.step(from, draw) {
                assert!(is_reached(next), "{from:?} leads to {next:?}");
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::Index;

    const LINE: &str = "10.0.0.1 - - [20/Dec/2026:10:00:00 +0000] \"GET /a?b=\\\" HTTP/1.1\" 200 9";
    const LAYOUT: &str = "$remote_addr - - [$time_local] \"$request\" ${status} $bytes_sent";
    const MIX: &str = include_str!("../mixes/browsing.toml");

    fn damaged(text: &str, position: Index, byte: u8) -> Vec<u8> {
        let mut bytes = text.as_bytes().to_vec();
        *position.get_mut(&mut bytes) = byte;
        bytes
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(200))]

        #[test]
        fn damaged_files_keep_the_invariants(position: Index, byte: u8) {
            super::log_line(&damaged(LINE, position, byte));
            super::log_line(&damaged(&format!("{LAYOUT}\n{LINE}"), position, byte));
            super::mix(&damaged(MIX, position, byte));
        }
    }
}
