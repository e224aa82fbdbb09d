//! The lines of one log that could not be read, by their cause.

use super::log_format::Cause;

/// The most that a message quotes of a line.
const MAX_EXCERPT_CHARS: usize = 120;
/// An excerpt ends before any of these, since what follows may be a secret.
const SECRET_MARKS: [&str; 9] = [
    "?",
    ";",
    "=",
    "pass",
    "token",
    "secret",
    "key",
    "cookie",
    "authorization",
];

/// The causes are constants, so there are few of them.
#[derive(Default)]
pub(super) struct Skipped(Vec<OfOneCause>);

struct OfOneCause {
    cause: Cause,
    count: u64,
    /// The first one's number, what is wrong with it, and how it starts.
    first: String,
}

impl Skipped {
    pub(super) fn add(&mut self, number: u64, text: &str, cause: Cause) {
        match self.0.iter_mut().find(|known| known.cause == cause) {
            Some(known) => known.count += 1,
            None => self.0.push(OfOneCause {
                cause,
                count: 1,
                first: format!("line {number} {cause}{}", excerpt(text)),
            }),
        }
    }

    pub(super) fn count(&self) -> u64 {
        self.0.iter().map(|known| known.count).sum()
    }

    pub(super) fn first(&self) -> Option<&str> {
        Some(&self.0.first()?.first)
    }

    /// A sentence for each cause.
    pub(super) fn sentences(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|OfOneCause { count, first, .. }| {
            let lines = if *count == 1 { "line" } else { "lines" };
            format!("passed over {count} unreadable {lines}. The first: {first}")
        })
    }
}

/// The start of a line, to be appended to a message. A single word is not shown at all, because the
/// user may have named a file that holds a token.
fn excerpt(text: &str) -> String {
    let start: String = text.chars().take(MAX_EXCERPT_CHARS).collect();
    let in_lower_case = start.to_ascii_lowercase();
    let secrets = SECRET_MARKS
        .iter()
        .filter_map(|mark| in_lower_case.find(mark));
    let start = start[..secrets.min().unwrap_or(start.len())].trim();
    if start.contains(' ') || start.starts_with('{') {
        format!(": {start:?}")
    } else {
        String::new()
    }
}
