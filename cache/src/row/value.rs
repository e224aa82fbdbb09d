//! What an entry holds, with its type erased so that all regions can share one map.

use std::any::Any;
use std::hint::black_box;
use std::slice;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::digest::Digest;
use super::entity::Entity;
use super::heap_size::{HeapSize, allocation, shared_allocation};
use super::key::KeyValue;

#[derive(Clone)]
pub(crate) enum Value {
    /// No row: an entity that does not exist, or an empty list.
    Nothing,
    /// An `E`, the `Vec<E>` of an embedded collection, or the rows of a statement. Only an `E` has
    /// a digest.
    Object(Arc<dyn Any + Send + Sync>, Digest),
    /// The ids that a natural key, a collection or a query found.
    Ids(Arc<IdList>),
}

pub(crate) struct IdList {
    pub(crate) ids: Box<[KeyValue]>,
    /// The digest of rows that are known to have been this list's elements, all at one moment.
    elements: AtomicU32,
}

impl IdList {
    #[inline]
    pub(crate) fn elements(&self) -> Digest {
        Digest(self.elements.load(Relaxed))
    }

    pub(crate) fn set_elements(&self, digest: Digest) {
        self.elements.store(digest.0, Relaxed);
    }
}

impl From<&Value> for Digest {
    #[inline]
    fn from(value: &Value) -> Self {
        match value {
            Value::Object(_, digest) => *digest,
            _ => Self::NONE,
        }
    }
}

impl Value {
    /// Returns `None` unless this is an object of type `T`.
    #[inline]
    pub(crate) fn object<T: Any + Send + Sync>(self) -> Option<Arc<T>> {
        match self {
            Self::Object(object, _) => object.downcast().ok(),
            _ => None,
        }
    }

    /// Returns no ids unless this is a list of them.
    pub(crate) fn ids(&self) -> &[KeyValue] {
        match self {
            Self::Ids(list) => &list.ids,
            _ => &[],
        }
    }

    /// Makes the processor fetch the counter that a clone will raise.
    #[inline]
    pub(crate) fn prefetch(&self) {
        if let Self::Object(object, _) = self {
            black_box(Arc::strong_count(object));
        }
    }

    /// Whether both are clones of one value. Two loads of the same row are not, unless both found
    /// nothing.
    pub(crate) fn is_same_instance(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Nothing, Self::Nothing) => true,
            (Self::Object(own, _), Self::Object(other, _)) => Arc::ptr_eq(own, other),
            (Self::Ids(own), Self::Ids(other)) => Arc::ptr_eq(own, other),
            _ => false,
        }
    }
}

/// A value, and the bytes of heap memory that it owns.
#[derive(Clone)]
pub(crate) struct Weighed {
    pub(crate) value: Value,
    pub(crate) bytes: usize,
}

impl Weighed {
    pub(crate) const NOTHING: Self = Self {
        value: Value::Nothing,
        bytes: 0,
    };

    pub(crate) fn entity<E: Entity>(entity: E, owned_by_fields: usize, digest: Digest) -> Self {
        let bytes = shared_allocation(size_of::<E>()) + owned_by_fields;
        Self {
            value: Value::Object(Arc::new(entity), digest),
            bytes,
        }
    }

    /// `entities` must have no spare capacity, because that is not counted.
    pub(crate) fn embedded<E: Entity>(entities: Vec<E>, owned_by_fields: usize) -> Self {
        let header = shared_allocation(size_of::<Vec<E>>());
        let buffer = allocation(size_of_val(entities.as_slice()));
        Self {
            value: Value::Object(Arc::new(entities), Digest::NONE),
            bytes: header + buffer + owned_by_fields,
        }
    }

    pub(crate) fn ids(ids: Box<[KeyValue]>, elements: Digest) -> Self {
        let header = shared_allocation(size_of::<IdList>());
        let buffer = allocation(size_of_val(&*ids));
        let owned_by_ids: usize = ids.iter().map(KeyValue::heap_bytes).sum();
        let elements = AtomicU32::new(elements.0);
        Self {
            value: Value::Ids(Arc::new(IdList { ids, elements })),
            bytes: header + buffer + owned_by_ids,
        }
    }
}

/// The entities in the `object` of a [`Value`], be it one `E` or a `Vec<E>`.
pub(crate) fn entities_in<E: Entity>(object: &dyn Any) -> &[E] {
    if let Some(entity) = object.downcast_ref::<E>() {
        return slice::from_ref(entity);
    }
    match object.downcast_ref::<Vec<E>>() {
        Some(entities) => entities,
        None => &[],
    }
}
