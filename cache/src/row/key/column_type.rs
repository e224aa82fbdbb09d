//! The type of one column of a key, or of one parameter of a query.

use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::types::Oid;
use sqlx::postgres::{PgArgumentBuffer, PgArguments, PgTypeInfo};
use sqlx::{Arguments, Encode, Postgres, Type, TypeInfo};
use uuid::Uuid;

use super::value::KeyValue;
use crate::row::interned::interned;

/// A parameter of this type gets whichever type the statement needs in its place.
const UNSPECIFIED: PgTypeInfo = PgTypeInfo::with_oid(Oid(0));

/// The variant of [`KeyValue`] that the values of one type have, unless they are NULL.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum KeyKind {
    Int,
    Text,
    Uuid,
    Bytes,
}

/// The type that a text is sent as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TextAs {
    /// `text`. Compared with that, a `citext` or `char(n)` column loses its own idea of equality.
    Text,
    /// That of the column which it is compared with, as for a quoted literal. Such a statement
    /// must not stay prepared, or it would keep that type after the column has got another.
    ItsColumn,
}

impl TextAs {
    /// For a key of these `types`. `is_exact` tells whether only identical keys are known to be equal.
    pub(crate) fn for_key(types: &[KeyType], is_exact: bool) -> Self {
        let has_text = types.iter().any(|part| part.kind == KeyKind::Text);
        if has_text && !is_exact {
            return Self::ItsColumn;
        }
        Self::Text
    }
}

/// What is left of a Rust type once its values are [`KeyValue`]s.
#[derive(Debug, Clone)]
pub struct KeyType {
    pub(crate) kind: KeyKind,
    sent_as: PgTypeInfo,
    /// That of `sent_as`, which does not know it if it was made of a number.
    name: Box<str>,
    /// The type that sqlx would send.
    own: PgTypeInfo,
}

impl KeyKind {
    /// It goes by the type that sqlx would send, so a newtype is of the same kind as what it wraps.
    #[inline]
    pub(crate) fn of(type_name: &str) -> Self {
        let is = |name: &str| type_name.eq_ignore_ascii_case(name);
        if is("int8") || is("int4") || is("int2") {
            Self::Int
        } else if is("text") || is("varchar") {
            Self::Text
        } else if is("uuid") {
            Self::Uuid
        } else {
            Self::Bytes
        }
    }

    /// The value that has `bytes` as its binary format.
    pub(crate) fn value_of(self, bytes: &[u8]) -> Result<KeyValue, BoxDynError> {
        Ok(match (self, bytes.len()) {
            (Self::Int, 2) => KeyValue::Int(i16::from_be_bytes(bytes.try_into()?).into()),
            (Self::Int, 4) => KeyValue::Int(i32::from_be_bytes(bytes.try_into()?).into()),
            (Self::Int, _) => KeyValue::Int(i64::from_be_bytes(bytes.try_into()?)),
            (Self::Text, _) => KeyValue::Text(str::from_utf8(bytes)?.into()),
            (Self::Uuid, _) => KeyValue::Uuid(Uuid::from_slice(bytes)?),
            (Self::Bytes, _) => KeyValue::Bytes(bytes.into()),
        })
    }

    /// The elements of the `array` that has these bytes as its binary format, without its NULLs.
    pub(crate) fn elements_of(self, array: &[u8]) -> Option<Vec<KeyValue>> {
        // A header of three numbers begins with how many dimensions there are. Each has two more.
        let dimensions = u32::from_be_bytes(*array.first_chunk()?) as usize;
        let mut rest = array.get(12 + 8 * dimensions..)?;
        let mut elements = Vec::new();
        while let Some((length, after_length)) = rest.split_first_chunk() {
            rest = after_length;
            if let Ok(length) = usize::try_from(i32::from_be_bytes(*length)) {
                elements.push(self.value_of(rest.split_off(..length)?).ok()?);
            }
        }
        Some(elements)
    }
}

impl KeyType {
    /// For a column of a key. All its integers are sent alike, and so are all its texts.
    pub(super) fn of<T: Type<Postgres>>() -> Self {
        let own = T::type_info();
        let sent_as = match KeyKind::of(own.name()) {
            KeyKind::Int => <i64 as Type<Postgres>>::type_info(),
            KeyKind::Text => <str as Type<Postgres>>::type_info(),
            KeyKind::Uuid => <Uuid as Type<Postgres>>::type_info(),
            KeyKind::Bytes => own.clone(),
        };
        Self {
            own,
            ..Self::exactly(sent_as)
        }
    }

    /// For a parameter of the application's SQL, where a wider type may mean another function.
    pub(crate) fn exactly(own: PgTypeInfo) -> Self {
        Self {
            kind: KeyKind::of(own.name()),
            name: own.name().into(),
            sent_as: own.clone(),
            own,
        }
    }

    pub(super) fn into_parameter(self) -> Self {
        Self::exactly(self.own)
    }

    /// What another process needs in order to send this type: its number if it has a fixed one, and
    /// its name.
    pub(crate) fn to_sent(&self) -> (Option<u32>, String) {
        (self.sent_as.oid().map(|oid| oid.0), self.name.to_string())
    }

    pub(crate) fn from_sent((oid, name): &(Option<u32>, String)) -> Self {
        let own = match *oid {
            Some(oid) => PgTypeInfo::with_oid(Oid(oid)),
            None => PgTypeInfo::with_name(interned(name)),
        };
        Self {
            kind: KeyKind::of(name),
            name: name.as_str().into(),
            ..Self::exactly(own)
        }
    }

    /// The name in SQL of the type that values are sent as.
    #[inline]
    pub(crate) fn sql_name(&self) -> &str {
        &self.name
    }

    /// If it is an array, the kind of its elements.
    pub(crate) fn element_kind(&self) -> Option<KeyKind> {
        self.name.strip_suffix("[]").map(KeyKind::of)
    }

    /// A comment to end a statement with, which names the types of its parameters.
    ///
    /// sqlx knows a prepared statement by its text alone. Two that differ only in their types would
    /// be taken for one, and the database would misread the arguments of the second.
    pub(crate) fn comment_on(types: &[Self]) -> String {
        let names: Vec<_> = types.iter().map(Self::sql_name).collect();
        format!("\n-- takes ({})", names.join(", "))
    }

    /// Whether `value` could be of this type.
    pub(crate) fn accepts(&self, value: &KeyValue) -> bool {
        match value {
            KeyValue::Int(_) => self.kind == KeyKind::Int,
            KeyValue::Text(_) => self.kind == KeyKind::Text,
            KeyValue::Uuid(_) => self.kind == KeyKind::Uuid,
            KeyValue::Bytes(_) => self.kind == KeyKind::Bytes,
            KeyValue::Null => true,
            KeyValue::Parts(_) => false,
        }
    }

    /// Adds each part of `key` as one argument. `types` has the type of each.
    pub(crate) fn bind_parts(
        types: &[Self],
        key: &KeyValue,
        text_as: TextAs,
        arguments: &mut PgArguments,
    ) -> Result<(), sqlx::Error> {
        for (position, own) in types.iter().enumerate() {
            let sql_type = match (own.kind, text_as) {
                (KeyKind::Text, TextAs::ItsColumn) => UNSPECIFIED,
                _ => own.sent_as.clone(),
            };
            let value = key.parts().get(position).unwrap_or(&KeyValue::Null);
            let argument = Argument {
                value,
                sql_type,
                type_name: &own.name,
            };
            arguments.add(argument).map_err(sqlx::Error::Encode)?;
        }
        Ok(())
    }

    /// Whether [`bind_array`](Self::bind_array) can send values of this type.
    pub(crate) fn has_array(&self) -> bool {
        self.kind != KeyKind::Bytes
    }

    /// Adds `keys` as one argument, which is an array.
    pub(crate) fn bind_array(
        &self,
        keys: &[KeyValue],
        arguments: &mut PgArguments,
    ) -> Result<(), sqlx::Error> {
        let keys = keys.iter();
        let result = match self.kind {
            KeyKind::Int => arguments.add(keys.map(as_int).collect::<Vec<_>>()),
            KeyKind::Text => arguments.add(keys.map(as_text).collect::<Vec<_>>()),
            KeyKind::Uuid => arguments.add(keys.map(as_uuid).collect::<Vec<_>>()),
            KeyKind::Bytes => Err("keys of this type are not sent as an array".into()),
        };
        result.map_err(sqlx::Error::Encode)
    }
}

fn as_int(key: &KeyValue) -> Option<i64> {
    match key {
        KeyValue::Int(number) => Some(*number),
        _ => None,
    }
}

fn as_text(key: &KeyValue) -> Option<&str> {
    match key {
        KeyValue::Text(text) => Some(text),
        _ => None,
    }
}

fn as_uuid(key: &KeyValue) -> Option<Uuid> {
    match key {
        KeyValue::Uuid(uuid) => Some(*uuid),
        _ => None,
    }
}

/// One argument of a statement, whose type is known only at run time.
struct Argument<'a> {
    value: &'a KeyValue,
    sql_type: PgTypeInfo,
    type_name: &'a str,
}

impl Type<Postgres> for Argument<'_> {
    /// sqlx prefers what [`Encode::produces`] returns.
    fn type_info() -> PgTypeInfo {
        UNSPECIFIED
    }
}

impl Encode<'_, Postgres> for Argument<'_> {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        let is = |name: &str| self.type_name.eq_ignore_ascii_case(name);
        match self.value {
            KeyValue::Int(number) if is("int2") => {
                buffer.extend(i16::try_from(*number)?.to_be_bytes())
            }
            KeyValue::Int(number) if is("int4") => {
                buffer.extend(i32::try_from(*number)?.to_be_bytes())
            }
            KeyValue::Int(number) => buffer.extend_from_slice(&number.to_be_bytes()),
            KeyValue::Text(text) => buffer.extend_from_slice(text.as_bytes()),
            KeyValue::Uuid(uuid) => buffer.extend_from_slice(uuid.as_bytes()),
            KeyValue::Bytes(bytes) => buffer.extend_from_slice(bytes),
            KeyValue::Null => return Ok(IsNull::Yes),
            KeyValue::Parts(_) => return Err("a key of several columns is not one argument".into()),
        }
        Ok(IsNull::No)
    }

    fn produces(&self) -> Option<PgTypeInfo> {
        Some(self.sql_type.clone())
    }
}
