//! Values as Redis has them: MessagePack without the names of fields. A missing row has no bytes.

use std::any::Any;
use std::sync::Arc;

use calb_cache::Entity;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::entities::{Bid, Category, Comment, Item, Login, OwnBid, Purchase, Region, User};
use crate::rivals::key::Key;
use crate::rivals::value::{Listing, Value};

/// The two counters of an `Arc`.
const ARC_BYTES: usize = 2 * size_of::<usize>();

/// A value, and the memory that it takes.
pub(super) struct Decoded {
    pub(super) value: Value,
    pub(super) bytes: usize,
}

pub(super) fn encode(key: &Key, value: &Value) -> Option<Vec<u8>> {
    match &value.0 {
        Some(object) => (Codec::of(key).encode)(&**object),
        None => Some(Vec::new()),
    }
}

/// Returns `None` if these are not the bytes of a value of `key`.
pub(super) fn decode(key: &Key, encoded: &[u8]) -> Option<Decoded> {
    if encoded.is_empty() {
        let value = Value::NOTHING;
        return Some(Decoded { value, bytes: 0 });
    }
    (Codec::of(key).decode)(encoded)
}

/// The two directions for one type of value.
struct Codec {
    encode: fn(&dyn Any) -> Option<Vec<u8>>,
    decode: fn(&[u8]) -> Option<Decoded>,
}

impl Codec {
    fn of(key: &Key) -> Self {
        match key {
            Key::AllCategories => Self::shared_list::<Category>(),
            Key::AllRegions => Self::shared_list::<Region>(),
            Key::Category(_) => Self::row::<Category>(),
            Key::Region(_) | Key::RegionNamed(_) => Self::row::<Region>(),
            Key::Login(_) => Self::row::<Login>(),
            Key::User(_) => Self::row::<User>(),
            Key::Item(_) | Key::ItemSummary(_) => Self::row::<Item>(),
            Key::BidsOfItem(_) => Self::list::<Bid>(),
            Key::BidsOfUser(_) => Self::list::<OwnBid>(),
            Key::PurchasesOfUser(_) => Self::list::<Purchase>(),
            Key::CommentsOnUser(_) => Self::shared_list::<Comment>(),
            Key::ItemsOfSeller(_) => Self::list::<i32>(),
            Key::Listing(_) => Self {
                encode: encode_as::<Listing>,
                decode: |bytes| decode_as(bytes, |listing: &Listing| size_of_val(&*listing.ids)),
            },
            Key::Generation(_) => Self {
                encode: encode_as::<u64>,
                decode: |bytes| decode_as::<u64>(bytes, |_| 0),
            },
        }
    }

    fn row<E: Entity + Serialize + DeserializeOwned>() -> Self {
        Self {
            encode: encode_as::<E>,
            decode: |bytes| decode_as(bytes, heap_bytes::<E>),
        }
    }

    /// For elements that own no further memory.
    fn list<T: Any + Send + Sync + Serialize + DeserializeOwned>() -> Self {
        Self {
            encode: encode_as::<Vec<T>>,
            decode: |bytes| decode_as(bytes, |list: &Vec<T>| size_of_val(list.as_slice())),
        }
    }

    fn shared_list<E: Entity + Serialize + DeserializeOwned>() -> Self {
        Self {
            encode: |object| {
                let shared: &Vec<Arc<E>> = object.downcast_ref()?;
                let rows: Vec<&E> = shared.iter().map(Arc::as_ref).collect();
                rmp_serde::to_vec(&rows).ok()
            },
            decode: |bytes| {
                let rows: Vec<E> = rmp_serde::from_slice(bytes).ok()?;
                let per_row = size_of::<Arc<E>>() + ARC_BYTES + size_of::<E>();
                let owned = rows.iter().map(|row| per_row + heap_bytes(row)).sum();
                let shared: Vec<_> = rows.into_iter().map(Arc::new).collect();
                Some(decoded(shared, owned))
            },
        }
    }
}

fn encode_as<T: Any + Serialize>(object: &dyn Any) -> Option<Vec<u8>> {
    rmp_serde::to_vec(object.downcast_ref::<T>()?).ok()
}

fn decode_as<T: Any + Send + Sync + DeserializeOwned>(
    encoded: &[u8],
    owned_bytes: impl Fn(&T) -> usize,
) -> Option<Decoded> {
    let object = rmp_serde::from_slice(encoded).ok()?;
    let owned = owned_bytes(&object);
    Some(decoded(object, owned))
}

fn decoded<T: Any + Send + Sync>(object: T, owned_bytes: usize) -> Decoded {
    Decoded {
        value: Value::new(object),
        bytes: ARC_BYTES + size_of::<T>() + owned_bytes,
    }
}

/// As our cache counts it. Every field of the site's entities can tell its own size.
fn heap_bytes<E: Entity>(entity: &E) -> usize {
    entity.fields_heap_bytes(&mut |_| 0)
}
