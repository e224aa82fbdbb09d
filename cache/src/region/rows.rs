//! The rows of a statement, as an entry holds them.
//!
//! They are decoded once, and kept as the application's own type. sqlx's rows are not fit to keep,
//! since each holds on to a whole buffer of its connection.

use std::any::{Any, TypeId, type_name};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use sqlx::Row;
use sqlx::postgres::PgRow;

use crate::row::{
    Digest, Value, Weighed, allocation, hash_of, heap_bytes_of_columns, shared_allocation,
};

/// What a decoded field is taken to need before its type is known. A `String` needs this much.
const BYTES_PER_FIELD: usize = 24;

/// A `Vec` of the application's rows.
type Decoded = Arc<dyn Any + Send + Sync>;
type Decode = dyn Fn(&[PgRow]) -> Result<Decoded, sqlx::Error> + Send + Sync;

/// Reads one row as an `R`. It is a plain function, so it cannot have captured anything of a request.
pub(crate) type ReadRow<R> = fn(&PgRow) -> Result<R, sqlx::Error>;

/// Reads rows as one type of the application's.
pub(crate) struct Decoder {
    pub(crate) row_type: TypeId,
    type_name: &'static str,
    row_bytes: usize,
    owns_memory: bool,
    decode: Box<Decode>,
}

impl Decoder {
    pub(crate) fn of<R: Send + Sync + 'static>(read_row: ReadRow<R>) -> Self {
        let decode = move |rows: &[PgRow]| {
            // Collecting into a `Result` would leave spare capacity.
            let mut decoded = Vec::with_capacity(rows.len());
            for row in rows {
                decoded.push(read_row(row)?);
            }
            Ok(Arc::new(decoded) as Decoded)
        };
        Self {
            row_type: TypeId::of::<R>(),
            type_name: type_name::<R>(),
            row_bytes: size_of::<R>(),
            owns_memory: std::mem::needs_drop::<R>(),
            decode: Box::new(decode),
        }
    }
}

pub(crate) struct Rows {
    decoded: OnceLock<Decoded>,
    /// A warm start loads rows before any request has told us their type. They wait here till then.
    undecoded: Mutex<Vec<PgRow>>,
    /// A hash of what the database sent. The sampling checker compares that, so that the rows need
    /// no `PartialEq`.
    digest: u64,
}

impl Rows {
    pub(super) fn weighed(
        rows: Vec<PgRow>,
        decoder: Option<&Decoder>,
    ) -> Result<Weighed, sqlx::Error> {
        let headers =
            shared_allocation(size_of::<Self>()) + shared_allocation(size_of::<Vec<()>>());
        let mut bytes = 0;
        let mut digest = 0_u64;
        for row in &rows {
            let owned_as = |type_name| heap_bytes_of_columns(row, 0..row.len(), type_name);
            bytes += match decoder {
                Some(decoder) if decoder.owns_memory => {
                    decoder.row_bytes + owned_as(decoder.type_name)
                }
                Some(decoder) => decoder.row_bytes,
                None => size_of::<PgRow>() + BYTES_PER_FIELD * row.len() + owned_as(""),
            };
            // A sum, because rows may come in any order unless the statement sorts them.
            digest = digest.wrapping_add(hash_of(row, row.len()));
        }

        let kept = Self {
            decoded: OnceLock::new(),
            undecoded: Mutex::new(rows),
            digest,
        };
        if let Some(decoder) = decoder {
            kept.decoded(decoder)?;
        }
        Ok(Weighed {
            value: Value::Object(Arc::new(kept), Digest::NONE),
            bytes: headers + allocation(bytes),
        })
    }

    /// The rows as `decoder` reads them. All calls must give the same one.
    #[inline]
    pub(crate) fn decoded(&self, decoder: &Decoder) -> Result<&Decoded, sqlx::Error> {
        match self.decoded.get() {
            Some(decoded) => Ok(decoded),
            None => self.decode(decoder),
        }
    }

    fn decode(&self, decoder: &Decoder) -> Result<&Decoded, sqlx::Error> {
        // Whoever gets the lock second finds no rows, and also finds `decoded` set.
        let mut undecoded = self.undecoded.lock();
        let decoded = (decoder.decode)(&undecoded)?;
        *undecoded = Vec::new();
        Ok(self.decoded.get_or_init(|| decoded))
    }

    pub(super) fn are_equal(left: &dyn Any, right: &dyn Any) -> bool {
        let digest_of = |object: &dyn Any| Some(object.downcast_ref::<Self>()?.digest);
        digest_of(left) == digest_of(right)
    }
}
