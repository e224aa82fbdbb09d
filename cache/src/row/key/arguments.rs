//! The arguments of any statement, which are also its key.
//!
//! sqlx does not show what its own arguments hold, so we keep each value as a part of a key. A hit
//! needs nothing else. Integers, texts and UUIDs can be sent from that part. Any other type may need
//! sqlx to fill in what only the database knows, such as the number of an array's element type. So
//! from the first such value on, sqlx's own arguments are kept too.

use smallvec::SmallVec;
use std::cell::Cell;

use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArgumentBuffer, PgArguments, PgTypeInfo};
use sqlx::{Encode, Postgres, Type, TypeInfo};

use super::column_type::{KeyKind, KeyType, TextAs};
use super::value::KeyValue;

/// What [`Statement::bind`](crate::Statement::bind) and the macros collect.
#[derive(Default)]
pub struct Arguments {
    pub(crate) types: SmallVec<[PgTypeInfo; 1]>,
    values: SmallVec<[KeyValue; 1]>,
    encoded: Option<Box<PgArguments>>,
}

impl Arguments {
    /// The output of sqlx's macros calls this and [`add`](Self::add), as on sqlx's own arguments.
    pub fn reserve(&mut self, count: usize, _bytes: usize) {
        self.types.reserve_exact(count);
        self.values.reserve_exact(count);
    }

    /// Adds the next argument.
    pub fn add<'t, T: Encode<'t, Postgres> + Type<Postgres>>(
        &mut self,
        value: T,
    ) -> Result<(), BoxDynError> {
        let own_type = value.produces().unwrap_or_else(T::type_info);
        let kind = KeyKind::of(own_type.name());
        if kind == KeyKind::Bytes && self.encoded.is_none() {
            self.encoded = Some(Box::new(self.encode_parts()?));
        }

        let part = Cell::new(KeyValue::Null);
        let noted = Noted {
            value,
            kind,
            part: &part,
        };
        match &mut self.encoded {
            Some(encoded) => sqlx::Arguments::add(&mut **encoded, noted)?,
            None => _ = noted.encode(&mut PgArgumentBuffer::default())?,
        }
        self.values.push(part.into_inner());
        self.types.push(own_type);
        Ok(())
    }

    /// A single argument is its own key, which spares a hit the look behind a pointer.
    #[inline]
    pub(crate) fn to_key(&self) -> KeyValue {
        match &self.values[..] {
            [single] => single.clone(),
            parts => KeyValue::Parts(parts.into()),
        }
    }

    pub(crate) fn into_encoded(self) -> Result<PgArguments, sqlx::Error> {
        match self.encoded {
            Some(encoded) => Ok(*encoded),
            None => self.encode_parts(),
        }
    }

    fn encode_parts(&self) -> Result<PgArguments, sqlx::Error> {
        let types = Vec::from_iter(self.types.iter().cloned().map(KeyType::exactly));
        let mut encoded = PgArguments::default();
        KeyType::bind_parts(&types, &self.to_key(), TextAs::Text, &mut encoded)?;
        Ok(encoded)
    }
}

/// An argument that sets `part` as it is encoded. Some can be encoded only once, such as an iterator.
struct Noted<'a, T> {
    value: T,
    kind: KeyKind,
    part: &'a Cell<KeyValue>,
}

impl<T: Type<Postgres>> Type<Postgres> for Noted<'_, T> {
    fn type_info() -> PgTypeInfo {
        T::type_info()
    }
}

impl<'t, T: Encode<'t, Postgres>> Encode<'t, Postgres> for Noted<'_, T> {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        let start = buffer.len();
        let is_null = self.value.encode_by_ref(buffer)?;
        if !is_null.is_null() {
            self.part.set(self.kind.value_of(&buffer[start..])?);
        }
        Ok(is_null)
    }

    fn produces(&self) -> Option<PgTypeInfo> {
        self.value.produces()
    }

    fn size_hint(&self) -> usize {
        self.value.size_hint()
    }
}
