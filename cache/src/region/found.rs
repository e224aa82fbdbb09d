//! A statement that nobody has declared, and that a request has been found to send.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::cacheability::Flag;
use crate::row::{KeyType, interned};

/// The doctor shows this many characters of a statement.
const MAX_SHOWN: usize = 400;

/// All that tells one statement from another. A warm start hands it on, so the order of its fields
/// is a format.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Signature {
    pub(crate) sql: String,
    /// As [`KeyType::to_sent`] gives them.
    pub(crate) parameter_types: Vec<(Option<u32>, String)>,
    /// The name of the Rust type that its rows are kept as.
    pub(crate) row_type: String,
    pub(crate) is_for_first_row: bool,
    /// Whether its SQL is written out in the program, and so has nothing of any user's in it.
    pub(crate) is_literal: bool,
}

impl Signature {
    /// The name of its region, which is the same on every server.
    pub(super) fn region_name(&self) -> &'static str {
        let parts = (
            &self.sql,
            &self.parameter_types,
            &self.row_type,
            self.is_for_first_row,
        );
        let hash = xxh3_64(format!("{parts:?}").as_bytes()) >> 24;
        interned(&format!("statement-{hash:010x}"))
    }

    pub(super) fn key_types(&self) -> Vec<KeyType> {
        self.parameter_types
            .iter()
            .map(KeyType::from_sent)
            .collect()
    }

    /// Its SQL on one line, fit for a log. SQL that was built at run time ends before its first
    /// quoted text or number, since that may be a secret.
    fn shown(&self) -> String {
        let line = Vec::from_iter(self.sql.split_whitespace()).join(" ");
        let mut end = line.floor_char_boundary(MAX_SHOWN);
        if !self.is_literal {
            end = end.min(start_of_first_value(&line));
        }
        let ellipsis = if end < line.len() { "…" } else { "" };
        format!("{}{ellipsis}", &line[..end])
    }
}

fn start_of_first_value(sql: &str) -> usize {
    let mut previous = ' ';
    for (position, own) in sql.char_indices() {
        let is_within_word = previous.is_alphanumeric() || previous == '_' || previous == '$';
        let starts_number = own.is_ascii_digit() && !is_within_word;
        let starts_dollar_quote = previous == '$' && !own.is_ascii_digit();
        if own == '\'' || starts_number || starts_dollar_quote {
            return position;
        }
        previous = own;
    }
    sql.len()
}

pub(crate) struct Found {
    pub(crate) signature: Signature,
    pub(crate) shown: String,
    /// Whether the next request that sends it is to ask for its analysis.
    pub(crate) needs_analysis: Flag,
    /// What an analysis has shown. Without one, neither is set.
    pub(crate) only_reads: Flag,
    pub(crate) may_write: Flag,
}

impl Found {
    pub(super) fn new(signature: Signature) -> Self {
        Self {
            shown: signature.shown(),
            signature,
            needs_analysis: Flag::new(true),
            only_reads: Flag::new(false),
            may_write: Flag::new(false),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(sql: &str, is_literal: bool) -> String {
        let signature = Signature {
            sql: sql.to_owned(),
            parameter_types: Vec::new(),
            row_type: String::new(),
            is_for_first_row: false,
            is_literal,
        };
        signature.shown()
    }

    #[test]
    fn only_literal_sql_is_shown_with_its_values() {
        for value in ["'secret'", "4711", "$$secret$$", "$a$secret$a$"] {
            let sql = format!("SELECT a1 FROM t WHERE b = $1 AND c = {value}");
            assert_eq!(shown(&sql, true), sql);
            let start = shown(&sql, false).replace(['$', '…'], "");
            assert_eq!(start, "SELECT a1 FROM t WHERE b = 1 AND c = ");
        }
    }
}
