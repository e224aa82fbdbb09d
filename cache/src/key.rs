//! Keys as the application types them, and as the store holds them.

use std::fmt;

use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{Arguments, Row};
use uuid::Uuid;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub(crate) use self::sealed::{Key as KeyCodec, KeyKind, KeyValue};
use crate::size::{HeapSize, allocation};

/// A type that rows are looked up by: `i16`, `i32`, `i64`, `String` or `Uuid`.
///
/// Keys are compared exactly, so a text column must not be `citext`, `char(n)` or of a
/// nondeterministic collation.
pub trait Key: sealed::Key {}

/// The parameters of a [`Query`](crate::Query): a tuple of up to six [`Key`]s.
pub trait Params: sealed::Params {}

/// The public traits name these items, so they must be `pub`. Other crates cannot reach them.
mod sealed {
    use serde::{Deserialize, Serialize};
    use sqlx::postgres::PgRow;
    use uuid::Uuid;

    /// A key of any type. The names of the variants are part of the messages between peers.
    #[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
    pub enum KeyValue {
        Int(i64),
        Text(Box<str>),
        Uuid(Uuid),
        /// The parameters of a query.
        Parts(Box<[KeyValue]>),
    }

    /// The variant of [`KeyValue`] that the keys of one column have.
    #[derive(Debug, Clone, Copy, PartialEq, Eq)]
    pub enum KeyKind {
        Int,
        Text,
        Uuid,
    }

    pub trait Key: Sized + Send + Sync + 'static {
        const KIND: KeyKind;

        fn to_value(&self) -> KeyValue;

        /// Returns `None` if `value` is of another kind, or out of this type's range.
        fn from_value(value: &KeyValue) -> Option<Self>;

        /// Reads a column of this type.
        fn read(row: &PgRow, column: usize) -> Result<KeyValue, sqlx::Error>;
    }

    pub trait Params: 'static {
        const COUNT: usize;

        fn to_value(&self) -> KeyValue;
    }
}

macro_rules! integer_key {
    ($integer:ty) => {
        impl Key for $integer {}

        impl sealed::Key for $integer {
            const KIND: KeyKind = KeyKind::Int;

            fn to_value(&self) -> KeyValue {
                KeyValue::Int(i64::from(*self))
            }

            fn from_value(value: &KeyValue) -> Option<Self> {
                match value {
                    KeyValue::Int(number) => Self::try_from(*number).ok(),
                    _ => None,
                }
            }

            fn read(row: &PgRow, column: usize) -> Result<KeyValue, sqlx::Error> {
                Ok(row.try_get::<Self, _>(column)?.to_value())
            }
        }
    };
}

integer_key!(i16);
integer_key!(i32);
integer_key!(i64);

impl Key for String {}

impl sealed::Key for String {
    const KIND: KeyKind = KeyKind::Text;

    fn to_value(&self) -> KeyValue {
        KeyValue::Text(self.as_str().into())
    }

    fn from_value(value: &KeyValue) -> Option<Self> {
        match value {
            KeyValue::Text(text) => Some(text.to_string()),
            _ => None,
        }
    }

    fn read(row: &PgRow, column: usize) -> Result<KeyValue, sqlx::Error> {
        Ok(row.try_get::<Self, _>(column)?.to_value())
    }
}

impl Key for Uuid {}

impl sealed::Key for Uuid {
    const KIND: KeyKind = KeyKind::Uuid;

    fn to_value(&self) -> KeyValue {
        KeyValue::Uuid(*self)
    }

    fn from_value(value: &KeyValue) -> Option<Self> {
        match value {
            KeyValue::Uuid(uuid) => Some(*uuid),
            _ => None,
        }
    }

    fn read(row: &PgRow, column: usize) -> Result<KeyValue, sqlx::Error> {
        Ok(row.try_get::<Self, _>(column)?.to_value())
    }
}

macro_rules! params_tuple {
    ($count:literal $(, $name:ident $position:tt)*) => {
        impl<$($name: Key),*> Params for ($($name,)*) {}

        impl<$($name: Key),*> sealed::Params for ($($name,)*) {
            const COUNT: usize = $count;

            fn to_value(&self) -> KeyValue {
                KeyValue::Parts(Box::new([$(self.$position.to_value()),*]))
            }
        }
    };
}

params_tuple!(0);
params_tuple!(1, A 0);
params_tuple!(2, A 0, B 1);
params_tuple!(3, A 0, B 1, C 2);
params_tuple!(4, A 0, B 1, C 2, D 3);
params_tuple!(5, A 0, B 1, C 2, D 3, E 4);
params_tuple!(6, A 0, B 1, C 2, D 3, E 4, F 5);

impl KeyKind {
    /// Reads a key as PostgreSQL prints it.
    pub(crate) fn parse(self, text: &str) -> Option<KeyValue> {
        match self {
            Self::Int => text.parse().ok().map(KeyValue::Int),
            Self::Text => Some(KeyValue::Text(text.into())),
            Self::Uuid => text.parse().ok().map(KeyValue::Uuid),
        }
    }

    /// Adds `keys` as one array argument.
    pub(crate) fn bind_all(
        self,
        keys: &[KeyValue],
        arguments: &mut PgArguments,
    ) -> Result<(), BoxDynError> {
        fn typed<K: Key>(keys: &[KeyValue]) -> Vec<K> {
            keys.iter().filter_map(K::from_value).collect()
        }

        match self {
            Self::Int => arguments.add(typed::<i64>(keys)),
            Self::Text => arguments.add(typed::<String>(keys)),
            Self::Uuid => arguments.add(typed::<Uuid>(keys)),
        }
    }
}

impl KeyValue {
    /// Adds this key as one argument, or a query's parameters as one argument each.
    pub(crate) fn bind(&self, arguments: &mut PgArguments) -> Result<(), BoxDynError> {
        match self {
            Self::Int(number) => arguments.add(number),
            Self::Text(text) => arguments.add(&**text),
            Self::Uuid(uuid) => arguments.add(uuid),
            Self::Parts(parts) => {
                for part in parts {
                    part.bind(arguments)?;
                }
                Ok(())
            }
        }
    }

    /// PostgreSQL stores no NUL in text, so a key with one matches no row. It must not be sent,
    /// because the statement would fail for all other keys of its batch too.
    pub(crate) fn contains_nul(&self) -> bool {
        match self {
            Self::Text(text) => text.contains('\0'),
            Self::Parts(parts) => parts.iter().any(Self::contains_nul),
            Self::Int(_) | Self::Uuid(_) => false,
        }
    }

    /// A hash that is the same on every server and in every release.
    pub(crate) fn stable_hash(&self, seed: u64) -> u64 {
        match self {
            Self::Int(number) => xxh3_64_with_seed(&number.to_le_bytes(), seed),
            Self::Text(text) => xxh3_64_with_seed(text.as_bytes(), seed),
            Self::Uuid(uuid) => xxh3_64_with_seed(uuid.as_bytes(), seed),
            Self::Parts(parts) => parts.iter().fold(seed, |hash, part| part.stable_hash(hash)),
        }
    }

    /// Returns `None` for a query's parameters.
    pub(crate) fn kind(&self) -> Option<KeyKind> {
        match self {
            Self::Int(_) => Some(KeyKind::Int),
            Self::Text(_) => Some(KeyKind::Text),
            Self::Uuid(_) => Some(KeyKind::Uuid),
            Self::Parts(_) => None,
        }
    }

    /// One of a query's parameters, counted from 0.
    pub(crate) fn part(&self, position: usize) -> Option<&Self> {
        let Self::Parts(parts) = self else {
            return None;
        };
        parts.get(position)
    }
}

impl HeapSize for KeyValue {
    fn heap_bytes(&self) -> usize {
        match self {
            Self::Text(text) => text.heap_bytes(),
            Self::Parts(parts) => {
                let owned_by_parts: usize = parts.iter().map(Self::heap_bytes).sum();
                allocation(size_of_val(&**parts)) + owned_by_parts
            }
            Self::Int(_) | Self::Uuid(_) => 0,
        }
    }
}

/// A single key prints as PostgreSQL prints it, which is what the change feed's tags hold.
impl fmt::Display for KeyValue {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Int(number) => number.fmt(formatter),
            Self::Text(text) => text.fmt(formatter),
            Self::Uuid(uuid) => uuid.fmt(formatter),
            Self::Parts(parts) => {
                for (position, part) in parts.iter().enumerate() {
                    let separator = if position == 0 { "" } else { "," };
                    write!(formatter, "{separator}{part}")?;
                }
                Ok(())
            }
        }
    }
}

/// A key within the whole store.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct StoreKey {
    /// The position of the region, in the order of declaration.
    pub(crate) region: usize,
    pub(crate) value: KeyValue,
}

impl StoreKey {
    pub(crate) fn new(region: usize, value: KeyValue) -> Self {
        Self { region, value }
    }
}
