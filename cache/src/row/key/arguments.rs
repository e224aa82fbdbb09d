//! The arguments of any statement, which are also its key.
//!
//! sqlx does not show what its own arguments hold, so we keep each value as a part of a key. A hit
//! needs nothing else. Integers, texts and UUIDs can be sent from that part. Any other type may need
//! sqlx to fill in what only the database knows, such as the number of an array's element type. So
//! from the first such value on, sqlx's own arguments are kept too.

use smallvec::SmallVec;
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
        let mut bytes = PgArgumentBuffer::default();
        let part = match value.encode_by_ref(&mut bytes)? {
            IsNull::Yes => KeyValue::Null,
            IsNull::No => kind.value_of(&bytes)?,
        };

        if kind == KeyKind::Bytes && self.encoded.is_none() {
            self.encoded = Some(Box::new(self.encode_parts()?));
        }
        if let Some(encoded) = &mut self.encoded {
            sqlx::Arguments::add(&mut **encoded, value)?;
        }
        self.values.push(part);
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
