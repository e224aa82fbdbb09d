//! How a struct maps to a row.

use std::ops::Range;

use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArguments, PgRow};

/// One field of an entity.
pub struct Field {
    /// Its column. Only an id can have several.
    pub columns: &'static [&'static str],
    /// Whether an insert leaves it to the database.
    pub is_defaulted: bool,
    /// Whether inserts and updates both leave it to the database.
    pub is_generated: bool,
    /// Whether a write must find it unchanged.
    pub is_version: bool,
}

/// A field whose type cannot tell how much memory it owns.
pub struct Unmeasured {
    /// The positions of its columns in the row.
    pub columns: Range<usize>,
    /// The full name of its type.
    pub type_name: &'static str,
}

/// Makes an `error` in reading a row say which `field` of which `table` it is about.
pub fn in_field(error: sqlx::Error, table: &str, field: &str) -> sqlx::Error {
    match error {
        sqlx::Error::ColumnDecode { source, .. } => sqlx::Error::ColumnDecode {
            index: format!("of {table} for the field `{field}`"),
            source,
        },
        other => other,
    }
}

/// The part of `Entity` that only the cache uses.
pub trait Mapping: Sized {
    /// The table, as `name` or `schema.name`.
    const TABLE: &'static str;
    /// The fields, in their order.
    const FIELDS: &'static [Field];
    /// The position in [`FIELDS`](Self::FIELDS) of the one that rows are looked up by.
    const ID_FIELD: usize;
    /// The fields' types as they were written. Peers share a region only if these agree.
    const FIELD_TYPES: &'static str;
    /// Whether the rows must stay on this server.
    const IS_PRIVATE: bool;

    /// The columns of all fields, in their order.
    fn mapped_columns() -> Vec<&'static str> {
        let columns = Self::FIELDS.iter().flat_map(|field| field.columns);
        columns.copied().collect()
    }

    /// The columns of the id.
    fn id_columns() -> &'static [&'static str] {
        Self::FIELDS[Self::ID_FIELD].columns
    }

    /// Reads a row that starts with [`mapped_columns`](Self::mapped_columns).
    fn read(row: &PgRow) -> Result<Self, sqlx::Error>;

    /// Adds one argument for each column of the field at `position`.
    fn bind_field(&self, position: usize, arguments: &mut PgArguments) -> Result<(), BoxDynError>;

    /// The heap memory that the fields own. `estimate` answers for those that cannot tell.
    fn fields_heap_bytes(&self, estimate: &mut dyn FnMut(Unmeasured) -> usize) -> usize;

    /// Whether all fields that can be compared are equal.
    fn same_as(&self, other: &Self) -> bool;

    /// Whether all fields can be sent to a peer.
    fn is_packable() -> bool;

    /// Appends each field to `output`. Returns `None` if one would not arrive as it is.
    fn pack(&self, output: &mut Vec<u8>) -> Option<()>;

    /// Reads what [`pack`](Self::pack) wrote, and moves `input` past it.
    fn unpack(input: &mut &[u8]) -> Option<Self>;
}
