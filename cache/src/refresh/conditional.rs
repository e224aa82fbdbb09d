//! The conditional fetch: the database sends a row only if its version is not the one we hold.

use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use sqlx::postgres::PgArguments;
use sqlx::{Arguments, Row, SqlStr};

use crate::Error;
use crate::cache::Core;
use crate::database::{Database, Purpose, quote, quote_table};
use crate::key::KeyValue;
use crate::region::Region;
use crate::source::{Fetched, Lookup, Shape, Source, shared_sql};
use crate::store::Entry;
use crate::value::Weighed;

pub(crate) type Version = Option<Box<str>>;

/// Each row ends with whether it has changed, its version and its key. None for a list.
pub(crate) fn sql(source: &Source, version_column: &str) -> Option<SqlStr> {
    let (Shape::Entity, Lookup::Column { column: key, .. }) = (source.shape, &source.lookup) else {
        return None;
    };
    let (table, key, version) = (quote_table(source.table), quote(key), quote(version_column));
    let changed = format!("coalesce(own.{version}::text <> asked.version, true)");
    let columns = source
        .columns
        .iter()
        .map(|column| format!("CASE WHEN {changed} THEN own.{} END", quote(column)));
    Some(shared_sql(format!(
        "SELECT {}, {changed}, own.{version}::text, own.{key}
        FROM unnest($1, $2::text[]) asked (key, version) JOIN {table} own ON own.{key} = asked.key",
        columns.collect::<Vec<_>>().join(", ")
    )))
}

/// A misspelt column should fail at start, and not at the first read.
pub(crate) async fn check(core: &Core) -> Result<(), Error> {
    for region in core.store.regions.iter() {
        if let Some(sql) = &region.conditional_sql {
            fetch(&core.database, region, sql, &[], &[], Purpose::Upkeep).await?;
        }
    }
    Ok(())
}

/// `earlier` is what the store has of each key. Returns each key's value and version.
pub(crate) async fn fetch(
    database: &Database,
    region: &Region,
    sql: &SqlStr,
    keys: &[KeyValue],
    earlier: &[Option<Entry>],
    purpose: Purpose,
) -> Result<(Fetched, Vec<Version>), Error> {
    let Lookup::Column { kind, read_key, .. } = &region.source.lookup else {
        return Err(Error::Undeclared(region.source.name));
    };
    let held: Vec<_> = earlier
        .iter()
        .map(|entry| entry.as_ref()?.renewal()?.version.as_deref())
        .collect();
    let mut arguments = PgArguments::default();
    kind.bind_all(keys, &mut arguments)
        .and_then(|()| arguments.add(held))
        .map_err(sqlx::Error::Encode)?;
    let mut rows = HashMap::default();
    for row in database.read(sql, arguments, purpose).await? {
        rows.insert(read_key(&row, row.len() - 1)?, row);
    }

    let (mut values, mut versions) = (Vec::new(), Vec::new());
    for (key, earlier) in keys.iter().zip(earlier) {
        let Some(row) = rows.get(key) else {
            values.push(Weighed::NOTHING);
            versions.push(None);
            continue;
        };
        let has_changed: bool = row.try_get(row.len() - 3)?;
        let kept = earlier.as_ref().filter(|_| !has_changed).and_then(|entry| {
            region.counters.revalidated.fetch_add(1, Relaxed);
            Some(Weighed {
                value: entry.value.clone(),
                bytes: entry.renewal()?.value_bytes,
            })
        });
        values.push(kept.map_or_else(
            || (region.source.read_entity)(row).map(|(_, entity)| entity),
            Ok,
        )?);
        versions.push(
            row.try_get::<Option<&str>, _>(row.len() - 2)?
                .map(Box::from),
        );
    }
    Ok((
        Fetched {
            values,
            members: Vec::new(),
            valid_for: None,
        },
        versions,
    ))
}
