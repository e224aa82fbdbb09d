//! What a load needs of the database.

use sqlx::postgres::PgArguments;

use super::conditional;
use crate::db::{Database, LOOK_SQL, Mismatch, Partitioning, Purpose, Reader};
use crate::error::Error;
use crate::region::{Derived, Fetched, Probes, Region, Regions};
use crate::row::{KeyType, KeyValue, TextAs};
use crate::schema::object_to_pool_hooks;
use crate::store::Entry;

/// What one statement is to read.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    pub(crate) region: &'a Region,
    pub(crate) keys: &'a [KeyValue],
    /// For each key, the entry that the new one will follow, if any.
    pub(crate) earlier: &'a [Option<Entry>],
    pub(crate) purpose: Purpose,
    /// Whether the result is meant for the store.
    pub(crate) is_shared: bool,
    /// What the tags of the result will be made by, if it is to have derived ones.
    pub(crate) derived: Option<&'a Derived>,
}

/// Reads the current values of keys. It is a trait so that the tests in `races/` can run all the
/// rest of a load without PostgreSQL.
pub(crate) trait ValueReader: Send + Sync + 'static {
    /// Reads by one statement, which sees every commit from before this call.
    fn read_values(
        &self,
        wanted: Wanted<'_>,
    ) -> impl Future<Output = Result<Fetched, Error>> + Send;

    /// Runs the `probes` of what is `wanted`, by one statement. Returns their values.
    fn read_probes(
        &self,
        wanted: Wanted<'_>,
        probes: &Probes,
    ) -> impl Future<Output = Result<Vec<Option<Vec<KeyValue>>>, Error>> + Send;

    /// Called in the task of a request that has missed. If the pool gives that request a role or a
    /// search path of its own, the `regions` that mind are no longer cached. `db/pool_hooks.rs` says why.
    fn look_at_session(&self, regions: &Regions) -> impl Future<Output = Result<(), Error>> + Send;
}

impl ValueReader for Database {
    async fn read_values(&self, wanted: Wanted<'_>) -> Result<Fetched, Error> {
        let partitioning = wanted.region.cacheability.partitioning.lock().clone();
        let mut reader = reader_for(self, wanted, &partitioning);
        loop {
            match fetch(reader, wanted).await {
                Ok(mut fetched) => {
                    fetched.is_unchecked = reader.expected.is_none();
                    return Ok(fetched);
                }
                // The feed has yet to catch up. Until then, the readers get what the pool gives.
                Err(error) if reader.expected.is_some() && is_mismatch(&error) => {
                    reader.expected = None;
                }
                Err(error) => return Err(error),
            }
        }
    }

    async fn read_probes(
        &self,
        wanted: Wanted<'_>,
        probes: &Probes,
    ) -> Result<Vec<Option<Vec<KeyValue>>>, Error> {
        let types = wanted.region.source.lookup.parameter_types();
        let mut arguments = PgArguments::default();
        KeyType::bind_parts(types, &wanted.keys[0], TextAs::Text, &mut arguments)?;

        let partitioning = wanted.region.cacheability.partitioning.lock().clone();
        let rows = reader_for(self, wanted, &partitioning)
            .read(&probes.sql, arguments)
            .await?;
        Ok(probes.values_in(rows.first().ok_or(sqlx::Error::RowNotFound)?)?)
    }

    async fn look_at_session(&self, regions: &Regions) -> Result<(), Error> {
        let Some(pool_hooks) = self
            .pool_hooks
            .as_ref()
            .filter(|pool_hooks| pool_hooks.is_look_due())
        else {
            return Ok(());
        };
        let look = || sqlx::raw_sql(LOOK_SQL).fetch_one(&self.pool);
        pool_hooks.note_look(&self.with_retries(look).await?)?;
        self.count(Purpose::Upkeep, 0);

        for region in regions.iter() {
            object_to_pool_hooks(region, self);
        }
        pool_hooks.end_look();
        Ok(())
    }
}

fn reader_for<'a>(
    database: &'a Database,
    wanted: Wanted<'_>,
    partitioning: &'a Partitioning,
) -> Reader<'a> {
    Reader {
        database,
        purpose: wanted.purpose,
        stays_prepared: wanted.region.cacheability.stays_prepared.get(),
        expected: wanted.is_shared.then_some(partitioning),
    }
}

fn is_mismatch(error: &Error) -> bool {
    matches!(error, Error::Database(cause) if Mismatch::behind(cause).is_some())
}

async fn fetch(reader: Reader<'_>, wanted: Wanted<'_>) -> Result<Fetched, Error> {
    let Wanted { region, keys, .. } = wanted;
    match &region.conditional_sql {
        Some(sql) if region.cacheability.has_exact_keys.get() => {
            conditional::fetch(reader, region, sql, keys, wanted.earlier).await
        }
        _ => region.fetch(reader, keys, wanted.derived).await,
    }
}
