//! The conditional fetch: the database sends a row only if its version is not the one that we hold.
//!
//! `Source::conditional_sql` makes the statement.

use foldhash::HashMap;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{Arguments, Row, SqlStr};

use crate::db::Reader;
use crate::error::Error;
use crate::region::{Class, ColumnLookup, Fetched, Lookup, Region, Version};
use crate::row::{KeyValue, Weighed};
use crate::store::Entry;

/// Gets the value and the version of each of `keys`. `earlier` is what the store has of each.
pub(super) async fn fetch(
    reader: Reader<'_>,
    region: &Region,
    sql: &SqlStr,
    keys: &[KeyValue],
    earlier: &[Option<Entry>],
) -> Result<Fetched, Error> {
    let (Lookup::Column(lookup), Some(class)) = (&region.source.lookup, region.source.class())
    else {
        return Err(Error::Undeclared(region.source.name));
    };
    let arguments = bind(lookup, keys, earlier)?;
    let rows = reader.read(sql, arguments).await?;
    decode(region, class, lookup, keys, earlier, rows)
}

fn bind(
    lookup: &ColumnLookup,
    keys: &[KeyValue],
    earlier: &[Option<Entry>],
) -> Result<PgArguments, sqlx::Error> {
    let held_versions: Vec<Option<&str>> = earlier
        .iter()
        .map(|entry| entry.as_ref()?.renewal()?.version.as_deref())
        .collect();

    let mut arguments = PgArguments::default();
    lookup.bind_array(keys, &mut arguments)?;
    arguments.add(held_versions).map_err(sqlx::Error::Encode)?;
    Ok(arguments)
}

fn decode(
    region: &Region,
    class: &Class,
    lookup: &ColumnLookup,
    keys: &[KeyValue],
    earlier: &[Option<Entry>],
    rows: Vec<PgRow>,
) -> Result<Fetched, Error> {
    let mut rows_by_key = HashMap::default();
    for row in rows {
        let other_row = rows_by_key.insert(lookup.key_of(&row)?, row);
        if other_row.is_some() {
            return Err(Error::NotUnique(region.source.name));
        }
    }

    let mut fetched = Fetched::default();
    for (key, earlier) in keys.iter().zip(earlier) {
        let (value, version) = match rows_by_key.get(key) {
            Some(row) => decode_row(region, class, row, earlier.as_ref())?,
            None => (Weighed::NOTHING, None),
        };
        fetched.values.push(value);
        fetched.versions.push(version);
    }
    Ok(fetched)
}

/// The entity that `row` has, or the `earlier` one if that is unchanged, and its version.
fn decode_row(
    region: &Region,
    class: &Class,
    row: &PgRow,
    earlier: Option<&Entry>,
) -> Result<(Weighed, Version), sqlx::Error> {
    // These two follow the entity's own columns.
    let has_changed_column = class.columns.len();
    let version_column = has_changed_column + 1;

    let has_changed: bool = row.try_get(has_changed_column)?;
    let value = if !has_changed
        && let Some(entry) = earlier
        && let Some(renewal) = entry.renewal()
    {
        region.counters.revalidated.add(1);
        Weighed {
            value: entry.value.clone(),
            bytes: renewal.value_bytes,
        }
    } else {
        let (_id, entity) = (class.read_entity)(row)?;
        entity
    };

    let version: Option<&str> = row.try_get(version_column)?;
    Ok((value, version.map(Box::from)))
}
