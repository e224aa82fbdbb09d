//! Keys as the application types them, and as the store holds them.

use std::fmt;

use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{Arguments, Row};
use uuid::Uuid;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::size::{HeapSize, allocation};
pub(crate) use sealed::{KeyKind, KeyValue};

/// A type that rows are looked up by: `i16`, `i32`, `i64`, `String` or `Uuid`.
///
/// Keys are compared exactly, so a text column must not be `citext`, `char(n)` or of a
/// nondeterministic collation.
pub trait Key: sealed::Key {}

/// The parameters of a [`Query`](crate::Query): a tuple of up to six [`Key`]s.
pub trait Params: sealed::Params {}

mod sealed {
    use super::{PgRow, Uuid};

    #[derive(Debug, Clone, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
    pub enum KeyValue {
        Int(i64),
        Text(Box<str>),
        Uuid(Uuid),
        Parts(Box<[KeyValue]>),
    }

    #[derive(Debug, Clone, Copy, PartialEq, Eq)]
    pub enum KeyKind {
        Int,
        Text,
        Uuid,
    }

    pub trait Key: Sized + Send + Sync + 'static {
        const KIND: KeyKind;
        fn to_value(&self) -> KeyValue;
        fn from_value(value: &KeyValue) -> Option<Self>;
        fn read(row: &PgRow, column: usize) -> Result<KeyValue, sqlx::Error>;
    }

    pub trait Params: 'static {
        const COUNT: usize;
        fn to_value(&self) -> KeyValue;
    }
}
pub(crate) use sealed::Key as KeyCodec;

macro_rules! key_type {
    ($ty:ty, $kind:ident, |$key:ident| $to:expr, |$value:ident| $from:expr) => {
        impl Key for $ty {}
        impl sealed::Key for $ty {
            const KIND: KeyKind = KeyKind::$kind;

            fn to_value(&self) -> KeyValue {
                let $key = self;
                KeyValue::$kind($to)
            }

            fn from_value(value: &KeyValue) -> Option<Self> {
                let KeyValue::$kind($value) = value else {
                    return None;
                };
                $from
            }

            fn read(row: &PgRow, column: usize) -> Result<KeyValue, sqlx::Error> {
                Ok(row.try_get::<Self, _>(column)?.to_value())
            }
        }
    };
}
key_type!(i16, Int, |key| i64::from(*key), |value| (*value)
    .try_into()
    .ok());
key_type!(i32, Int, |key| i64::from(*key), |value| (*value)
    .try_into()
    .ok());
key_type!(i64, Int, |key| *key, |value| Some(*value));
key_type!(String, Text, |key| key.as_str().into(), |value| Some(
    value.to_string()
));
key_type!(Uuid, Uuid, |key| *key, |value| Some(*value));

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
    pub(crate) fn bind(&self, arguments: &mut PgArguments) -> Result<(), BoxDynError> {
        match self {
            Self::Int(number) => arguments.add(number),
            Self::Text(text) => arguments.add(&**text),
            Self::Uuid(uuid) => arguments.add(uuid),
            Self::Parts(parts) => parts.iter().try_for_each(|part| part.bind(arguments)),
        }
    }

    /// PostgreSQL stores no NUL, so such a key matches nothing; sending it would fail its whole batch.
    pub(crate) fn contains_nul(&self) -> bool {
        match self {
            Self::Text(text) => text.contains('\0'),
            Self::Parts(parts) => parts.iter().any(Self::contains_nul),
            Self::Int(_) | Self::Uuid(_) => false,
        }
    }

    /// The same on every server.
    pub(crate) fn stable_hash(&self, seed: u64) -> u64 {
        match self {
            Self::Int(number) => xxh3_64_with_seed(&number.to_le_bytes(), seed),
            Self::Text(text) => xxh3_64_with_seed(text.as_bytes(), seed),
            Self::Uuid(uuid) => xxh3_64_with_seed(uuid.as_bytes(), seed),
            Self::Parts(parts) => parts.iter().fold(seed, |hash, part| part.stable_hash(hash)),
        }
    }

    /// None for a query's parameters.
    pub(crate) fn kind(&self) -> Option<KeyKind> {
        match self {
            Self::Int(_) => Some(KeyKind::Int),
            Self::Text(_) => Some(KeyKind::Text),
            Self::Uuid(_) => Some(KeyKind::Uuid),
            Self::Parts(_) => None,
        }
    }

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
                allocation(size_of_val(&**parts))
                    + parts.iter().map(Self::heap_bytes).sum::<usize>()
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
            Self::Parts(parts) => parts.iter().enumerate().try_for_each(|(position, part)| {
                write!(formatter, "{}{part}", if position == 0 { "" } else { "," })
            }),
        }
    }
}

/// A key within the whole store.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct StoreKey {
    pub(crate) region: usize,
    pub(crate) value: KeyValue,
}
