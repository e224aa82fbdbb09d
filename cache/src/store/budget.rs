//! How much the second level may hold.

use std::fmt;
use std::str::FromStr;

use bytesize::ByteSize;

use crate::error::ParseError;

/// A share above this is taken for a mistake. Some room above 100 is of use, since the data grows
/// and the estimate leaves out query results.
const MAX_PERCENT: f64 = 10_000.0;

/// Tables with less than this have yet to be filled, so a share of them says nothing.
const NEARLY_EMPTY: u64 = 128 << 10;
const BUDGET_FOR_EMPTY_TABLES: u64 = 16 << 20;

/// The memory of the second level: keys, values and bookkeeping. Zero turns that level off.
///
/// ```
/// # use calb_cache::Budget;
/// assert_eq!("33MiB".parse(), Ok(Budget::Bytes(33 << 20)));
/// assert_eq!("25%".parse(), Ok(Budget::Percent(25.0)));
/// assert!("33".parse::<Budget>().is_err());
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Budget {
    /// So many bytes.
    Bytes(u64),
    /// A percentage of what all entities and collections would occupy, as estimated at start.
    ///
    /// If the tables are nearly empty then, with less than 128 KiB, the budget is 16 MiB instead.
    Percent(f64),
}

impl Budget {
    /// The budget in bytes, for a data set that would occupy `full_bytes`.
    pub(crate) fn resolve(self, full_bytes: u64) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => (full_bytes as f64 * percent / 100.0) as u64,
        }
    }

    /// As [`resolve`](Self::resolve), for a database that may be filled later.
    pub(crate) fn resolve_with_floor(self, full_bytes: u64) -> u64 {
        let bytes = self.resolve(full_bytes);
        let is_share = matches!(self, Self::Percent(percent) if percent > 0.0);
        if !is_share || full_bytes >= NEARLY_EMPTY {
            return bytes;
        }
        let floor = ByteSize(BUDGET_FOR_EMPTY_TABLES);
        tracing::warn!(
            "the tables of entities and collections are nearly empty, so the budget is {floor} in \
             place of {self} of them; restart when they are filled, or give a size"
        );
        BUDGET_FOR_EMPTY_TABLES
    }

    fn parse(text: &str) -> Option<Self> {
        if let Some(number) = text.strip_suffix('%') {
            let percent: f64 = number.trim().parse().ok()?;
            if !(0.0..=MAX_PERCENT).contains(&percent) {
                return None;
            }
            return Some(Self::Percent(percent));
        }

        // A bare number is more likely a forgotten unit than a cache of 33 bytes.
        let has_unit = text.ends_with(char::is_alphabetic);
        if !has_unit && text != "0" {
            return None;
        }
        let size: ByteSize = text.parse().ok()?;
        Some(Self::Bytes(size.as_u64()))
    }
}

impl FromStr for Budget {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        Self::parse(text.trim()).ok_or(ParseError {
            expected: "a size such as 33MiB, a share of the data such as 33%, or 0",
        })
    }
}

impl fmt::Display for Budget {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bytes(bytes) => write!(formatter, "{bytes}B"),
            Self::Percent(percent) => write!(formatter, "{percent}%"),
        }
    }
}
