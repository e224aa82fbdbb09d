//! Treats each field by the traits that its type has.
//!
//! A derive sees only the names of the fields' types, not their traits. So it leaves the choice to
//! method lookup. It calls each method on a `&&&FieldOf<T>`, and lookup takes off one reference
//! after another until it finds a trait that has the method and whose bounds `T` meets. The traits
//! for `&&FieldOf<T>` are tried first, then the one for `&FieldOf<T>`, and last [`Fallback`].

use std::any::{TypeId, type_name};
use std::marker::PhantomData;
use std::mem::needs_drop;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sqlx::error::BoxDynError;
use sqlx::postgres::PgArguments;
use sqlx::{Arguments, Encode, Postgres, Type};

use super::heap_size::HeapSize;

/// Stands for a field of type `T`.
pub struct FieldOf<T>(PhantomData<T>);

impl<T> FieldOf<T> {
    /// The only value.
    pub const NEW: Self = Self(PhantomData);
}

/// For a type with [`HeapSize`].
pub trait Measured<T> {
    /// The heap memory that the field owns.
    fn field_heap_bytes(&self, field: &T) -> Option<usize>;
}

impl<T: HeapSize> Measured<T> for &&FieldOf<T> {
    fn field_heap_bytes(&self, field: &T) -> Option<usize> {
        Some(field.heap_bytes())
    }
}

/// For a type that is `Copy`, and so owns no heap memory.
pub trait Flat<T> {
    /// Returns 0.
    fn field_heap_bytes(&self, _: &T) -> Option<usize> {
        Some(0)
    }
}

impl<T: Copy> Flat<T> for &FieldOf<T> {}

/// For a type with `PartialEq`.
pub trait Comparable<T> {
    /// Whether both are the same value.
    fn fields_are_same(&self, left: &T, right: &T) -> bool;
}

impl<T: PartialEq> Comparable<T> for &&FieldOf<T> {
    fn fields_are_same(&self, left: &T, right: &T) -> bool {
        let has_nan = |field: &T| T::ne(field, field);
        left == right || (has_nan(left) && has_nan(right))
    }
}

/// For a type that sqlx can send.
pub trait Bindable<T> {
    /// Adds `field` as one argument.
    fn bind_as_argument(&self, field: &T, arguments: &mut PgArguments) -> Result<(), BoxDynError>;
}

impl<T: Type<Postgres> + for<'q> Encode<'q, Postgres>> Bindable<T> for &&FieldOf<T> {
    fn bind_as_argument(&self, field: &T, arguments: &mut PgArguments) -> Result<(), BoxDynError> {
        arguments.add(field)
    }
}

/// For a type that can go to a peer as MessagePack.
pub trait Packable<T> {
    /// Returns `true`.
    fn is_packable(&self) -> bool;

    /// Appends `field` to `output`.
    fn pack_field(&self, field: &T, output: &mut Vec<u8>) -> Option<()>;

    /// Reads one field, and moves `input` past it.
    fn unpack_field(&self, input: &mut &[u8]) -> Option<T>;
}

impl<T: Serialize + DeserializeOwned + PartialEq + 'static> Packable<T> for &&FieldOf<T> {
    fn is_packable(&self) -> bool {
        true
    }

    /// serde can lose something on the way: a field that it skips, or the difference between JSON's
    /// null and SQL's. So a value with an inner structure is first tried here.
    fn pack_field(&self, field: &T, output: &mut Vec<u8>) -> Option<()> {
        let start = output.len();
        rmp_serde::encode::write_named(output, field).ok()?;
        if is_plain::<T>() {
            return Some(());
        }
        let arrived: T = rmp_serde::from_slice(&output[start..]).ok()?;
        if arrived != *field {
            return None;
        }
        Some(())
    }

    fn unpack_field(&self, input: &mut &[u8]) -> Option<T> {
        rmp_serde::from_read(input).ok()
    }
}

/// Whether `T` is a text, or owns nothing, as a number or a date.
fn is_plain<T: 'static>() -> bool {
    let texts = [
        TypeId::of::<String>(),
        TypeId::of::<Option<String>>(),
        TypeId::of::<Box<str>>(),
        TypeId::of::<Option<Box<str>>>(),
    ];
    !needs_drop::<T>() || texts.contains(&TypeId::of::<T>())
}

/// For any type. Each method stands in for the one of the same name above.
pub trait Fallback<T> {
    /// The size must be estimated.
    fn field_heap_bytes(&self, _: &T) -> Option<usize> {
        None
    }

    /// The sampling checker cannot see a difference in this field.
    fn fields_are_same(&self, _: &T, _: &T) -> bool {
        true
    }

    /// The field can be read, but not written.
    fn bind_as_argument(&self, _: &T, _: &mut PgArguments) -> Result<(), BoxDynError> {
        let name = type_name::<T>();
        Err(
            format!("a field of type {name} cannot be written, since it lacks sqlx's Encode")
                .into(),
        )
    }

    /// The entity stays on its server.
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

impl<T> Fallback<T> for FieldOf<T> {}
