//! The name of a committed write, which a client carries from one server to the next.

use std::fmt;
use std::str::FromStr;

use crate::error::ParseError;

/// Names a committed write. It prints as a short text, fit for a cookie, and parses back.
///
/// [`Session::last_commit`](crate::Session::last_commit) gives one, and
/// [`Cache::session_after`](crate::Cache::session_after) takes it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Commit(pub(crate) u64);

impl Commit {
    /// PostgreSQL's id of the transaction that wrote.
    pub(crate) fn transaction_id(self) -> u64 {
        self.0
    }
}

impl fmt::Display for Commit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl FromStr for Commit {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        text.parse().map(Self).map_err(|_| ParseError {
            expected: "a commit, as it was printed",
        })
    }
}
