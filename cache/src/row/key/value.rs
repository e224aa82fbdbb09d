//! A key with its type erased, so that all regions can share one map.

use std::hash::BuildHasher;
use std::sync::LazyLock;
use std::{fmt, slice};

use foldhash::quality::RandomState;
use serde::{Deserialize, Serialize};
use uuid::Uuid;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::row::heap_size::{HeapSize, allocation};

/// A key of any type. The names of the variants are part of the messages between peers.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum KeyValue {
    /// An integer of any width.
    Int(i64),
    /// A text.
    Text(Box<str>),
    /// A UUID.
    Uuid(Uuid),
    /// The parameters of a query, or the columns of a key that has several.
    Parts(Box<[KeyValue]>),
    /// A value of any other type, in PostgreSQL's binary format.
    Bytes(#[serde(with = "serde_bytes")] Box<[u8]>),
    /// SQL's NULL.
    Null,
}

impl KeyValue {
    /// PostgreSQL stores no NUL in text, so a key with one matches no row. It must not be sent,
    /// because the statement would fail for all other keys of its batch too.
    pub(crate) fn contains_nul(&self) -> bool {
        match self {
            Self::Text(text) => text.contains('\0'),
            Self::Parts(parts) => parts.iter().any(Self::contains_nul),
            _ => false,
        }
    }

    /// A hash that is the same on every server and in every release.
    pub(crate) fn stable_hash(&self, seed: u64) -> u64 {
        match self {
            Self::Int(number) => xxh3_64_with_seed(&number.to_le_bytes(), seed),
            Self::Text(text) => xxh3_64_with_seed(text.as_bytes(), seed),
            Self::Uuid(uuid) => xxh3_64_with_seed(uuid.as_bytes(), seed),
            Self::Parts(parts) => parts.iter().fold(seed, |hash, part| part.stable_hash(hash)),
            Self::Bytes(bytes) => xxh3_64_with_seed(bytes, seed),
            Self::Null => xxh3_64_with_seed(&[], seed),
        }
    }

    /// The value of each column or parameter. A key of one column is its own only part.
    pub(crate) fn parts(&self) -> &[Self] {
        match self {
            Self::Parts(parts) => parts,
            single => slice::from_ref(single),
        }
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
            Self::Bytes(bytes) => allocation(bytes.len()),
            Self::Int(_) | Self::Uuid(_) | Self::Null => 0,
        }
    }
}

/// A key of one column prints as the change feed's tags have it.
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
            Self::Bytes(bytes) => formatter.write_str(&hex::encode(bytes)),
            Self::Null => Ok(()),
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

    pub(crate) fn hashed(&self) -> HashedKey<'_> {
        HashedKey::new(self.region, &self.value)
    }
}

/// A borrowed [`StoreKey`] with its hash. A read looks into the session and into the store, and so
/// needs neither a second hash nor a clone of the key.
#[derive(Clone, Copy)]
pub(crate) struct HashedKey<'a> {
    pub(crate) region: usize,
    pub(crate) value: &'a KeyValue,
    /// It differs from one process to the next, so nobody can choose keys that collide.
    pub(crate) hash: u64,
}

impl<'a> HashedKey<'a> {
    #[inline]
    pub(crate) fn new(region: usize, value: &'a KeyValue) -> Self {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);

        let hash = match value {
            // Most keys are numbers. This spares them the call to the derived, recursive code.
            KeyValue::Int(number) => HASHER.hash_one((region, number)),
            other => HASHER.hash_one((region, other)),
        };
        Self {
            region,
            value,
            hash,
        }
    }

    #[inline]
    pub(crate) fn is(&self, key: &StoreKey) -> bool {
        let has_same_value = match (self.value, &key.value) {
            (KeyValue::Int(own), KeyValue::Int(other)) => own == other,
            (own, other) => own == other,
        };
        has_same_value && self.region == key.region
    }

    pub(crate) fn to_key(self) -> StoreKey {
        StoreKey::new(self.region, self.value.clone())
    }
}
