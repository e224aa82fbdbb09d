//! What the output of `#[derive(Entity)]` needs.
//!
//! None of this is a public interface, and any release may change it.
//!
//! A derive sees only the names of the fields' types, not their traits. Yet it must treat a field
//! by whether its type has `HeapSize`, or serde's traits. It leaves that choice to method lookup:
//! it calls a method on a reference to a wrapper, for which two traits offer that method. The
//! preferred trait is implemented for the wrapper, if the field's type qualifies. The fallback is
//! implemented for a reference to the wrapper. That takes one more borrow, so it is tried second.

use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;
pub use sqlx::Error as SqlxError;
pub use sqlx::error::BoxDynError;
pub use sqlx::postgres::{PgArguments, PgRow};

use crate::size::HeapSize;

/// The traits whose methods the derive calls. They have no names here, so that importing them all
/// hides none of the application's types.
pub mod methods {
    pub use sqlx::{Arguments as _, Row as _};

    pub use super::{Flat as _, Measured as _, Packable as _, Unpackable as _};
}

/// How a struct maps to a row. It is the part of `Entity` that only the cache uses.
pub trait Mapping: Sized {
    /// The table, as `name` or `schema.name`.
    const TABLE: &'static str;
    /// The column that rows are looked up by.
    const ID_COLUMN: &'static str;
    /// The column of each field, in the order of the fields.
    const COLUMNS: &'static [&'static str];
    /// The fields' types as they were written. Peers share a region only if these agree.
    const FIELD_TYPES: &'static str;
    /// Whether the rows must stay on this server.
    const IS_PRIVATE: bool;

    /// Reads a row that starts with [`COLUMNS`](Self::COLUMNS).
    fn read(row: &PgRow) -> Result<Self, SqlxError>;

    /// Adds each field as one argument.
    fn bind(&self, arguments: &mut PgArguments) -> Result<(), BoxDynError>;

    /// The heap memory that the fields own.
    fn heap_bytes(&self) -> usize;

    /// Whether all fields are equal.
    fn same_as(&self, other: &Self) -> bool;

    /// Whether all fields have serde's traits.
    fn is_packable() -> bool;

    /// Appends each field to `output`. Returns `None` if one cannot be serialised.
    fn pack(&self, output: &mut Vec<u8>) -> Option<()>;

    /// Reads what [`pack`](Self::pack) wrote, and moves `input` past it.
    fn unpack(input: &mut &[u8]) -> Option<Self>;
}

/// The wrapper by which the derive measures a field.
pub struct FieldSize<'a, T>(pub &'a T);

/// The preferred way to measure a field: by its [`HeapSize`].
pub trait Measured {
    /// The heap memory that the field owns.
    fn field_heap_bytes(&self) -> usize;
}

impl<T: HeapSize> Measured for FieldSize<'_, T> {
    fn field_heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }
}

/// The fallback for a field that is `Copy`, and so owns no heap memory.
pub trait Flat {
    /// Returns 0.
    fn field_heap_bytes(&self) -> usize {
        0
    }
}

impl<T: Copy> Flat for &FieldSize<'_, T> {}

/// The wrapper by which the derive packs and unpacks a field.
pub struct FieldPacker<T>(PhantomData<T>);

impl<T> FieldPacker<T> {
    /// The only value.
    pub const NEW: Self = Self(PhantomData);
}

/// The preferred way to pack a field: as MessagePack, by serde's traits.
pub trait Packable<T> {
    /// Returns `true`.
    fn is_packable(&self) -> bool;

    /// Appends `field` to `output`.
    fn pack_field(&self, field: &T, output: &mut Vec<u8>) -> Option<()>;

    /// Reads one field, and moves `input` past it.
    fn unpack_field(&self, input: &mut &[u8]) -> Option<T>;
}

impl<T: Serialize + DeserializeOwned> Packable<T> for FieldPacker<T> {
    fn is_packable(&self) -> bool {
        true
    }

    fn pack_field(&self, field: &T, output: &mut Vec<u8>) -> Option<()> {
        rmp_serde::encode::write_named(output, field).ok()
    }

    fn unpack_field(&self, input: &mut &[u8]) -> Option<T> {
        rmp_serde::from_read(input).ok()
    }
}

/// The fallback for a field without serde's traits. Its entity compiles, and stays on its server.
pub trait Unpackable<T> {
    /// Returns `false`.
    fn is_packable(&self) -> bool {
        false
    }

    /// Returns `None`.
    fn pack_field(&self, _: &T, _: &mut Vec<u8>) -> Option<()> {
        None
    }

    /// Returns `None`.
    fn unpack_field(&self, _: &mut &[u8]) -> Option<T> {
        None
    }
}

impl<T> Unpackable<T> for &FieldPacker<T> {}
