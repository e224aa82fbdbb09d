//! What a load needs of the database.

use futures_util::future::Either;

use super::conditional;
use crate::database::{Database, Purpose};
use crate::error::Error;
use crate::key::KeyValue;
use crate::region::{Fetched, Region};
use crate::store::Entry;

/// Reads the current values of keys. It is a trait so that the tests in `races/` can run all the
/// rest of a load without PostgreSQL.
pub(crate) trait ValueReader: Send + Sync + 'static {
    /// Reads `keys` of `region` by one statement, which sees every commit from before this call.
    /// `earlier` has, for each key, the entry that the new one will follow, if any.
    fn read_values(
        &self,
        region: &Region,
        keys: &[KeyValue],
        earlier: &[Option<Entry>],
        purpose: Purpose,
    ) -> impl Future<Output = Result<Fetched, Error>> + Send;
}

impl ValueReader for Database {
    // As an `async fn`, this would add a copy of its arguments to the future of every read.
    fn read_values(
        &self,
        region: &Region,
        keys: &[KeyValue],
        earlier: &[Option<Entry>],
        purpose: Purpose,
    ) -> impl Future<Output = Result<Fetched, Error>> + Send {
        if let Some(sql) = &region.conditional_sql
            && region.fitness.has_exact_keys.get()
        {
            let fetch = conditional::fetch(self, region, sql, keys, earlier, purpose);
            Either::Left(fetch)
        } else {
            Either::Right(region.fetch(self, keys, purpose))
        }
    }
}
