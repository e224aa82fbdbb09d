//! How much memory an entity owns, also if the types of some of its fields cannot tell.
//!
//! Such a field is judged by the bytes that it was decoded from. That errs on the large side for
//! most types, so the budget holds.

use std::mem;
use std::ops::Range;

use sqlx::Row;
use sqlx::postgres::PgRow;

use super::entity::Entity;
use super::mapping::Unmeasured;

/// A decoded value has pointers and spare capacity beside its data.
const BYTES_PER_BYTE_SENT: usize = 2;
/// One node of the B-tree in which a `serde_json::Value` keeps an object, however few its keys.
const BYTES_PER_JSON_OBJECT: usize = 640;
/// A `serde_json::Value` itself takes 32, and an array grows by doubling.
const BYTES_PER_JSON_ELEMENT: usize = 64;
/// MessagePack has no brackets to count, so a tree of JSON values gets a flat factor.
const BYTES_PER_PACKED_JSON_BYTE: usize = 16;

/// The heap memory of an `entity` that was read from `row`.
pub(crate) fn heap_bytes_of_read<E: Entity>(entity: &E, row: &PgRow) -> usize {
    entity
        .fields_heap_bytes(&mut |field| heap_bytes_of_columns(row, field.columns, field.type_name))
}

/// The heap memory of an `entity` that a peer sent as so many `packed_bytes`.
pub(crate) fn heap_bytes_of_unpacked<E: Entity>(entity: &E, packed_bytes: usize) -> usize {
    // We do not know each field's part of the bytes, so the first that asks is charged for all.
    let mut uncharged = packed_bytes;
    entity.fields_heap_bytes(&mut |field: Unmeasured| {
        if is_json_tree(field.type_name) {
            return BYTES_PER_PACKED_JSON_BYTE * packed_bytes;
        }
        BYTES_PER_BYTE_SENT * mem::take(&mut uncharged)
    })
}

/// The heap memory of a value of the type `type_name` that was read from `columns` of `row`.
pub(crate) fn heap_bytes_of_columns(row: &PgRow, columns: Range<usize>, type_name: &str) -> usize {
    let mut total = 0;
    for column in columns {
        let sent = bytes_sent(row, column).unwrap_or_default();
        total += BYTES_PER_BYTE_SENT * sent.len();
        if is_json_tree(type_name) {
            total += json_structure_bytes(sent);
        }
    }
    total
}

/// What the database sent for `column`, or `None` for a NULL.
pub(crate) fn bytes_sent(row: &PgRow, column: usize) -> Option<&[u8]> {
    row.try_get_raw(column).ok()?.as_bytes().ok()
}

/// We go by the name, since this crate does not depend on serde_json. If it did, that crate's
/// impls of `PartialEq` for numbers would break type inference in some programs that use ours.
fn is_json_tree(type_name: &str) -> bool {
    type_name.contains("serde_json::")
}

/// Punctuation within strings is counted too, which errs on the large side.
fn json_structure_bytes(json: &[u8]) -> usize {
    let bytes_for = |byte: &u8| match byte {
        b'{' => BYTES_PER_JSON_OBJECT,
        b'[' | b',' => BYTES_PER_JSON_ELEMENT,
        _ => 0,
    };
    json.iter().map(bytes_for).sum()
}
