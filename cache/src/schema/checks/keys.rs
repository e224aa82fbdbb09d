//! Whether only identical keys are equal.
//!
//! The store and the feed's tags compare keys byte by byte. PostgreSQL does not always: `5` equals
//! `5.00`, and in `citext`, `a` equals `A`. A tag for one would then leave the entry for the other.

use sqlx::postgres::types::Oid;

use crate::row::{KeyKind, KeyType};
use crate::schema::catalog::{Column, Kind, Relation, Survey, Type};

/// The types, beside texts and enums, in which equal values have the same binary format.
const EXACT_TYPES: [&str; 10] = [
    "int2",
    "int4",
    "int8",
    "uuid",
    "bool",
    "bytea",
    "date",
    "time",
    "timestamp",
    "timestamptz",
];

/// Whether a key of `key_type` equals a value of `column` only if a tag spells both alike.
pub(super) fn is_exact(survey: &Survey, column: &Column, key_type: &KeyType) -> bool {
    let types = survey.type_and_bases(column.type_oid);
    let Some(base) = types.last() else {
        return false;
    };
    let is_one_of = |names: &[&str]| base.is_built_in() && names.contains(&base.name.as_str());
    let is_exact_text =
        base.is_enum || (is_one_of(&["text", "varchar"]) && column.is_deterministic);
    match key_type.kind {
        KeyKind::Int => is_one_of(&["int2", "int4", "int8"]),
        KeyKind::Uuid => is_one_of(&["uuid"]),
        KeyKind::Text => is_exact_text,
        KeyKind::Bytes => {
            let is_same_type = types.iter().any(|own| is_sent_as(key_type, own));
            is_same_type && (is_exact_text || is_one_of(&EXACT_TYPES))
        }
    }
}

/// The kind of the values of `column`, if only identical ones are equal, and they print as ours do.
pub(super) fn kind_of_column(survey: &Survey, column: &Column) -> Option<KeyKind> {
    kind_of_type(survey, column.type_oid).filter(|_| column.is_deterministic)
}

pub(super) fn kind_of_type(survey: &Survey, oid: Oid) -> Option<KeyKind> {
    let base = survey
        .type_and_bases(oid)
        .pop()
        .filter(|own| own.is_built_in())?;
    Some(KeyKind::of(&base.name)).filter(|&kind| kind != KeyKind::Bytes)
}

fn is_sent_as(key_type: &KeyType, column_type: &Type) -> bool {
    let name = key_type.sql_name();
    let without_schema = name.rsplit('.').next().unwrap_or(name);
    let unquoted = without_schema.trim_matches('"');
    unquoted.eq_ignore_ascii_case(&column_type.name)
}

/// Whether an index makes sure that no two rows of `table` agree in all of `columns`.
pub(super) fn is_unique(table: &Relation, columns: &[&str]) -> bool {
    // An index covers a table's partitions, but not the tables that inherit from it.
    let has_heirs = table.kind != Kind::Partitioned && !table.children.is_empty();
    let is_within_columns = |key: &Vec<String>| key.iter().all(|own| columns.contains(&&**own));
    !has_heirs && table.unique_keys.iter().any(is_within_columns)
}
