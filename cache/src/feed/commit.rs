//! The name of a committed write, which a client carries from one server to the next.
//!
//! # Why it is not the transaction's id
//!
//! A client keeps only the name that reached it last. If it sends two writes at once, that may be
//! the name of the earlier one. If two applications share its cookie, it may be the other
//! application's. And of a write on the pool we do not know the id at all.
//!
//! So the name is a random number, and what counts is when a server first sees it. Every write that
//! the client knew of when it got that name was committed before it could show the name to anyone.
//! Any write that it learns of later brings a new name. So one poll that begins after the first
//! sight covers all of this client's writes, for as long as it shows that name.
//!
//! # The stamp
//!
//! The low bits are a hash of the others and of the database's incarnation. A name without our stamp
//! is forged, or from another database, or from the other side of a restart or a failover.
//! `Feed::catch_up_with_commit` trusts it less. The stamp is no secret: whoever forges one can only
//! ask for polls, as anyone can by writing.

use std::fmt;
use std::str::FromStr;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::error::ParseError;

/// Every name that we make has this bit, so that nobody can take it for a transaction's id.
const NOT_AN_ID: u64 = 1 << 63;
const STAMP_BITS: u64 = (1 << 20) - 1;

/// Names a committed write. It prints as a short text, fit for a cookie, and parses back.
///
/// [`Session::last_commit`](crate::Session::last_commit) gives one, and
/// [`Cache::session_after`](crate::Cache::session_after) takes it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Commit(u64);

impl Commit {
    /// A new name, for a write to the database that has this `incarnation`.
    pub(crate) fn new(incarnation: u64) -> Self {
        Self::stamped(rand::random(), incarnation)
    }

    /// A new name, for a write to a database that we do not know.
    pub(crate) fn unstamped() -> Self {
        Self(rand::random::<u64>() | NOT_AN_ID)
    }

    fn stamped(number: u64, incarnation: u64) -> Self {
        let high_bits = (number | NOT_AN_ID) & !STAMP_BITS;
        let hash = xxh3_64_with_seed(&high_bits.to_le_bytes(), incarnation);
        Self(high_bits | (hash & STAMP_BITS))
    }

    pub(crate) fn is_from(self, incarnation: u64) -> bool {
        self == Self::stamped(self.0, incarnation)
    }

    /// Whether it was not drawn at random, so that somebody may have shown it before its write.
    pub(crate) fn could_be_guessed(self) -> bool {
        self.0 & NOT_AN_ID == 0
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
