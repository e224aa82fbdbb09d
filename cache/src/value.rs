//! What an entry holds, with its type erased.

use std::any::Any;
use std::sync::Arc;

use crate::Entity;
use crate::key::KeyValue;
use crate::size::{HeapSize, allocation, shared_allocation};

#[derive(Clone)]
pub(crate) enum Value {
    /// No row: an entity that does not exist, or an empty list.
    Nothing,
    /// An `E`, or the `Vec<E>` of an embedded collection.
    Object(Arc<dyn Any + Send + Sync>),
    Ids(Arc<[KeyValue]>),
}

impl Value {
    pub(crate) fn object<T: Any + Send + Sync>(self) -> Option<Arc<T>> {
        let Self::Object(object) = self else {
            return None;
        };
        object.downcast().ok()
    }

    pub(crate) fn ids(&self) -> &[KeyValue] {
        if let Self::Ids(ids) = self { ids } else { &[] }
    }
}

/// A value and the heap it owns.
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

    pub(crate) fn entity<E: Entity>(entity: E) -> Self {
        let bytes = shared_allocation(size_of::<E>()) + entity.heap_bytes();
        Self {
            value: Value::Object(Arc::new(entity)),
            bytes,
        }
    }

    /// `entities` must have no spare capacity.
    pub(crate) fn embedded<E: Entity>(entities: Vec<E>) -> Self {
        let bytes = shared_allocation(size_of::<Vec<E>>())
            + allocation(size_of_val(entities.as_slice()))
            + entities.iter().map(E::heap_bytes).sum::<usize>();
        Self {
            value: Value::Object(Arc::new(entities)),
            bytes,
        }
    }

    pub(crate) fn ids(ids: Arc<[KeyValue]>) -> Self {
        let bytes = shared_allocation(size_of_val(&*ids))
            + ids.iter().map(KeyValue::heap_bytes).sum::<usize>();
        Self {
            value: Value::Ids(ids),
            bytes,
        }
    }
}

/// The one entity, or the list, that `object` is.
pub(crate) fn entities_in<E: Entity>(object: &dyn Any) -> &[E] {
    let list = || object.downcast_ref::<Vec<E>>().map(Vec::as_slice);
    object
        .downcast_ref::<E>()
        .map(std::slice::from_ref)
        .or_else(list)
        .unwrap_or_default()
}
