//! A short hash of what the database sent for an entity, which tells whether two reads found the
//! same row. It needs no trait of the fields' types.

use serde::{Deserialize, Serialize};
use sqlx::postgres::PgRow;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::entity::Entity;
use super::entity_size::bytes_sent;

/// It has 32 bits, since those fit into an entry without making it larger.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Digest(pub(crate) u32);

impl Digest {
    /// That of no rows, and of a value that is not one entity.
    pub(crate) const NONE: Self = Self(0);

    /// For a row that starts with the columns of `E`.
    pub(crate) fn of_entity<E: Entity>(row: &PgRow) -> Self {
        let columns = E::FIELDS.iter().map(|field| field.columns.len()).sum();
        Self(hash_of(row, columns) as u32)
    }

    /// That of several rows together.
    #[inline]
    pub(crate) fn of_all(rows: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        let digests = rows.into_iter().map(|row| row.into().0);
        Self(digests.fold(0, u32::wrapping_add))
    }
}

/// A hash of the first so many `columns` of `row`.
pub(crate) fn hash_of(row: &PgRow, columns: usize) -> u64 {
    let mut hash = 0_u64;
    for column in 0..columns {
        hash = match bytes_sent(row, column) {
            Some(bytes) => xxh3_64_with_seed(bytes, hash),
            None => hash.wrapping_add(1),
        };
    }
    hash
}
