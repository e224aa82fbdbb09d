//! What can go wrong.

use std::sync::Arc;
use std::time::Duration;

/// Why a cache operation failed. It is `Clone` because all who wait for a load share its result.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The database refused a statement or could not be reached.
    #[error("database: {0}")]
    Database(Arc<sqlx::Error>),
    /// The database did not answer within the [load timeout](crate::Builder::load_timeout).
    #[error("the database did not answer within {0:?}")]
    Timeout(Duration),
    /// Too many keys are being loaded at once.
    #[error("{0} keys are already being loaded")]
    Overloaded(usize),
    /// The runtime shut down during a load.
    #[error("the load was interrupted")]
    Interrupted,
    /// The entity class, collection or query is unknown to this cache.
    #[error("`{0}` was not declared to the cache's builder")]
    Undeclared(&'static str),
    /// The declarations or options contradict each other, or do not fit the database's tables.
    #[error("{0}")]
    Configuration(String),
    /// The change feed's tables or triggers are missing or disabled.
    #[error("the change feed is not installed for {0}: call Builder::install_triggers")]
    NotInstalled(String),
    /// An entity of a read-only region was to be changed.
    #[error("region `{0}` is read-only")]
    ReadOnly(&'static str),
    /// The entity was changed or deleted since it was read. Read it again, and retry.
    #[error("an entity of `{0}` was changed or deleted since it was read")]
    Conflict(&'static str),
    /// A read or a write by id met several rows.
    #[error("several rows of `{0}` have the same id; make the id a key of all its columns")]
    NotUnique(&'static str),
}

impl Error {
    /// Whether one row is at fault, so that the same read of other keys may work.
    pub(crate) fn is_about_one_row(&self) -> bool {
        match self {
            Self::Database(cause) => matches!(**cause, sqlx::Error::ColumnDecode { .. }),
            other => matches!(other, Self::NotUnique(_)),
        }
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(Arc::new(error))
    }
}

/// A text that is not a value of the type asked for.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("expected {expected}")]
pub struct ParseError {
    pub(crate) expected: &'static str,
}
