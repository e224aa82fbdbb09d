//! The rows of a projection, as an entry holds them.

use std::any::{Any, type_name};
use std::sync::Arc;

use sqlx::postgres::PgRow;
use sqlx::{FromRow, Row};

use crate::row::{
    Digest, Value, Weighed, allocation, hash_of, heap_bytes_of_columns, shared_allocation,
};

pub(crate) struct Projected<R> {
    pub(crate) rows: Arc<Vec<R>>,
    /// A hash of what the database sent. The sampling checker compares that, so that `R` needs no
    /// `PartialEq`.
    digest: u64,
}

impl<R: for<'r> FromRow<'r, PgRow> + Send + Sync + 'static> Projected<R> {
    pub(super) fn read(rows: &[PgRow]) -> Result<Weighed, sqlx::Error> {
        let mut decoded = Vec::with_capacity(rows.len());
        let mut owned_by_rows = 0;
        let mut digest = 0_u64;
        for row in rows {
            decoded.push(R::from_row(row)?);
            if std::mem::needs_drop::<R>() {
                owned_by_rows += heap_bytes_of_columns(row, 0..row.len(), type_name::<R>());
            }
            // A sum, because rows may come in any order unless the statement sorts them.
            digest = digest.wrapping_add(hash_of(row, row.len()));
        }

        let headers = shared_allocation(size_of::<Self>()) + shared_allocation(size_of::<Vec<R>>());
        let buffer = allocation(size_of_val(decoded.as_slice()));
        let rows = Arc::new(decoded);
        Ok(Weighed {
            value: Value::Object(Arc::new(Self { rows, digest }), Digest::NONE),
            bytes: headers + buffer + owned_by_rows,
        })
    }

    pub(super) fn are_equal(left: &dyn Any, right: &dyn Any) -> bool {
        let digest_of = |object: &dyn Any| Some(object.downcast_ref::<Self>()?.digest);
        digest_of(left) == digest_of(right)
    }
}
