//! The rows of a projection, as an entry holds them.

use std::any::{Any, type_name};
use std::sync::Arc;

use sqlx::postgres::PgRow;
use sqlx::{FromRow, Row};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::size::{allocation, shared_allocation};
use crate::value::{Value, Weighed};
use crate::weighing::{bytes_sent, estimate};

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
                owned_by_rows += estimate(row, 0..row.len(), type_name::<R>());
            }
            // A sum, because rows may come in any order unless the statement sorts them.
            digest = digest.wrapping_add(hash_of(row));
        }

        let headers = shared_allocation(size_of::<Self>()) + shared_allocation(size_of::<Vec<R>>());
        let buffer = allocation(size_of_val(decoded.as_slice()));
        let rows = Arc::new(decoded);
        Ok(Weighed {
            value: Value::Object(Arc::new(Self { rows, digest })),
            bytes: headers + buffer + owned_by_rows,
        })
    }

    pub(super) fn are_equal(left: &dyn Any, right: &dyn Any) -> bool {
        let digest_of = |object: &dyn Any| Some(object.downcast_ref::<Self>()?.digest);
        digest_of(left) == digest_of(right)
    }
}

fn hash_of(row: &PgRow) -> u64 {
    let mut hash = 0_u64;
    for column in 0..row.len() {
        hash = match bytes_sent(row, column) {
            Some(bytes) => xxh3_64_with_seed(bytes, hash),
            None => hash.wrapping_add(1),
        };
    }
    hash
}
