//! Entities as bytes, for peers: each field in MessagePack, one after the other.

use std::any::Any;

use super::digest::Digest;
use super::entity::Entity;
use super::entity_size::heap_bytes_of_unpacked;
use super::value::{Weighed, entities_in};

/// Room for a typical entity, so that the buffer seldom has to grow.
const INITIAL_CAPACITY: usize = 256;

/// Turns the objects of one region into bytes and back. Both functions give `None` on a failure.
#[derive(Clone, Copy)]
pub(crate) struct Packer {
    pub(crate) pack: fn(&dyn Any) -> Option<Vec<u8>>,
    pub(crate) unpack: fn(&[u8], Digest) -> Option<Weighed>,
}

/// Why a class has no [`Packer`], and so stays on its server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NotShared {
    /// It is marked `#[entity(private)]`.
    Private,
    /// One of its fields lacks `PartialEq` or serde's traits.
    NoSerde,
    /// Its rows are not entities.
    NoEntities,
}

impl Packer {
    /// The packer of a region whose objects are each a `Vec<E>` if `is_list`, and else an `E`.
    pub(crate) fn of<E: Entity>(is_list: bool) -> Result<Self, NotShared> {
        if E::IS_PRIVATE {
            return Err(NotShared::Private);
        }
        if !E::is_packable() {
            return Err(NotShared::NoSerde);
        }
        let unpack = if is_list {
            unpack_list::<E>
        } else {
            unpack_one::<E>
        };
        Ok(Self {
            pack: pack::<E>,
            unpack,
        })
    }
}

fn pack<E: Entity>(object: &dyn Any) -> Option<Vec<u8>> {
    let mut output = Vec::with_capacity(INITIAL_CAPACITY);
    for entity in entities_in::<E>(object) {
        entity.pack(&mut output)?;
    }
    Some(output)
}

fn unpack_one<E: Entity>(mut input: &[u8], digest: Digest) -> Option<Weighed> {
    let packed_bytes = input.len();
    let entity = E::unpack(&mut input)?;
    if !input.is_empty() {
        return None;
    }
    let owned_by_fields = heap_bytes_of_unpacked(&entity, packed_bytes);
    Some(Weighed::entity(entity, owned_by_fields, digest))
}

fn unpack_list<E: Entity>(mut input: &[u8], _: Digest) -> Option<Weighed> {
    let mut entities = Vec::new();
    let mut owned_by_fields = 0;
    while !input.is_empty() {
        let bytes_before = input.len();
        let entity = E::unpack(&mut input)?;
        owned_by_fields += heap_bytes_of_unpacked(&entity, bytes_before - input.len());
        entities.push(entity);
    }
    entities.shrink_to_fit();
    Some(Weighed::embedded(entities, owned_by_fields))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use sqlx::postgres::types::PgInterval;

    use super::{Digest, NotShared, Packer, pack, unpack_list, unpack_one};
    use crate::Entity;

    #[derive(Entity, Debug, Clone, PartialEq)]
    #[entity(table = "notes")]
    struct Note {
        id: i64,
        text: Option<String>,
        data: Vec<u8>,
    }

    #[derive(Entity)]
    #[entity(table = "notes", private)]
    struct Secret {
        id: i64,
    }

    #[derive(Entity)]
    #[entity(table = "notes")]
    struct Timed {
        id: i64,
        took: PgInterval,
    }

    #[test]
    fn private_classes_and_those_without_serde_have_no_packer() {
        assert_eq!(Packer::of::<Secret>(false).err(), Some(NotShared::Private));
        assert_eq!(Packer::of::<Timed>(false).err(), Some(NotShared::NoSerde));
    }

    #[test]
    fn a_value_that_serde_would_change_is_not_sent() {
        #[derive(Entity)]
        #[entity(table = "notes")]
        struct Tagged {
            id: i64,
            tags: Option<serde_json::Value>,
        }
        let packed = |tags| pack::<Tagged>(&Tagged { id: 1, tags });

        assert!(packed(None).is_some());
        assert!(packed(Some(serde_json::json!({"a": [1, 2.5]}))).is_some());
        assert!(packed(Some(serde_json::Value::Null)).is_none());
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(300))]

        #[test]
        fn entities_arrive_as_they_left(fields: Vec<(i64, Option<String>, Vec<u8>)>) {
            let notes: Vec<_> = fields
                .into_iter()
                .map(|(id, text, data)| Note { id, text, data })
                .collect();

            let bytes = pack::<Note>(&notes).unwrap();
            let unpacked = unpack_list::<Note>(&bytes, Digest::NONE).unwrap();

            let arrived = unpacked.value.object::<Vec<Note>>().unwrap();
            prop_assert_eq!(&*arrived, &notes);
        }

        #[test]
        fn no_bytes_panic(bytes: Vec<u8>) {
            let one = unpack_one::<Note>(&bytes, Digest::NONE);
            let list = unpack_list::<Note>(&bytes, Digest::NONE);

            if one.is_some() {
                prop_assert!(list.is_some(), "one entity is also a list of one");
            }
        }
    }
}
