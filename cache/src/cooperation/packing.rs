//! Entities as bytes, in MessagePack.

use std::any::Any;
use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Entity;
use crate::value::Weighed;

/// Lets the derive pack a field if its type has serde's traits, and still compile if not. Method
/// lookup tries `Packable` first, because `Unpackable` needs one more borrow.
#[doc(hidden)]
pub struct FieldPacker<T>(PhantomData<T>);

impl<T> FieldPacker<T> {
    pub const NEW: Self = Self(PhantomData);
}

#[doc(hidden)]
pub trait Packable<T> {
    fn is_packable(&self) -> bool;
    fn pack_field(&self, field: &T, output: &mut Vec<u8>) -> Option<()>;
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

#[doc(hidden)]
pub trait Unpackable<T> {
    fn is_packable(&self) -> bool {
        false
    }

    fn pack_field(&self, _: &T, _: &mut Vec<u8>) -> Option<()> {
        None
    }

    fn unpack_field(&self, _: &mut &[u8]) -> Option<T> {
        None
    }
}

impl<T> Unpackable<T> for &FieldPacker<T> {}

/// How one region's objects travel.
#[derive(Clone, Copy)]
pub(crate) struct Packer {
    pub(super) pack: fn(&dyn Any) -> Option<Vec<u8>>,
    pub(super) unpack: fn(&[u8]) -> Option<Weighed>,
}

/// Why a class stays on its server.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Confinement {
    Private,
    NoSerde,
}

impl Packer {
    pub(crate) fn of<E: Entity>(is_list: bool) -> Result<Self, Confinement> {
        match (E::IS_PRIVATE, E::is_packable()) {
            (true, _) => Err(Confinement::Private),
            (_, false) => Err(Confinement::NoSerde),
            _ => Ok(Self {
                pack: pack::<E>,
                unpack: if is_list {
                    unpack_list::<E>
                } else {
                    unpack_one::<E>
                },
            }),
        }
    }
}

fn pack<E: Entity>(object: &dyn Any) -> Option<Vec<u8>> {
    let mut output = Vec::with_capacity(256);
    crate::value::entities_in::<E>(object)
        .iter()
        .try_for_each(|entity| entity.pack(&mut output))?;
    Some(output)
}

fn unpack_one<E: Entity>(mut input: &[u8]) -> Option<Weighed> {
    E::unpack(&mut input)
        .filter(|_| input.is_empty())
        .map(Weighed::entity)
}

fn unpack_list<E: Entity>(mut input: &[u8]) -> Option<Weighed> {
    let mut entities = Vec::new();
    while !input.is_empty() {
        entities.push(E::unpack(&mut input)?);
    }
    entities.shrink_to_fit();
    Some(Weighed::embedded(entities))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[derive(crate::Entity, Debug, Clone, PartialEq)]
    #[entity(table = "notes")]
    struct Note {
        id: i64,
        text: Option<String>,
        data: Vec<u8>,
    }

    #[derive(crate::Entity)]
    #[entity(table = "notes", private)]
    struct Secret {
        id: i64,
    }

    #[derive(crate::Entity)]
    #[entity(table = "notes")]
    struct Timed {
        id: i64,
        took: sqlx::postgres::types::PgInterval,
    }

    #[test]
    fn private_classes_and_those_without_serde_have_no_packer() {
        assert!(Packer::of::<Secret>(false).err() == Some(Confinement::Private));
        assert!(Packer::of::<Timed>(false).err() == Some(Confinement::NoSerde));
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(300))]

        #[test]
        fn entities_arrive_as_they_left(fields: Vec<(i64, Option<String>, Vec<u8>)>) {
            let notes: Vec<_> = fields.into_iter().map(|(id, text, data)| Note { id, text, data }).collect();
            let arrived = unpack_list::<Note>(&pack::<Note>(&notes).unwrap()).unwrap();
            prop_assert_eq!(&*arrived.value.object::<Vec<Note>>().unwrap(), &notes);
        }

        #[test]
        fn no_bytes_panic(bytes: Vec<u8>) {
            prop_assert!(unpack_one::<Note>(&bytes).is_none() || unpack_list::<Note>(&bytes).is_some());
        }
    }
}
