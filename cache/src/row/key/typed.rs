//! The traits of the application's keys.

use std::any::Any;

use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArgumentBuffer, PgArguments, PgRow};
use sqlx::{Arguments, Decode, Encode, Postgres, Row, Type, TypeInfo};
use uuid::Uuid;

use super::column_type::{KeyKind, KeyType};
use super::value::KeyValue;

/// A type that rows are looked up by.
///
/// A key of one column is any `Clone` type that sqlx can send and read as a single value: a number,
/// a text, a UUID, a date, an enum, or a newtype of one of them.
///
/// For a key of several columns, derive `Key` for a struct with a field for each. A field is named
/// as its column, or has `#[entity(column = "...")]`. The struct also gets `From` for a tuple of its
/// fields.
///
/// Keys match as they do in PostgreSQL. Where two different values can be equal, as with `citext`,
/// `char(n)` or `numeric`, each change to the table empties the whole region, and
/// [`Cache::doctor`](crate::Cache::doctor) says so.
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
/// use calb_cache::Key;
/// use time::{Date, Month};
///
/// #[derive(sqlx::Type, Clone, Copy)]
/// #[sqlx(transparent)]
/// struct BookId(i32);
///
/// #[derive(Key, Clone)]
/// struct SalesId {
///     book: BookId,
///     day: Date,
/// }
///
/// #[derive(Entity)]
/// #[entity(table = "sales")]
/// struct Sales {
///     id: SalesId,
///     copies: i32,
/// }
///
/// # #[tokio::main] async fn main() -> Outcome {
/// # let database = start_database();
/// # database.psql("CREATE TABLE sales (book int, day date, copies int, PRIMARY KEY (book, day));
/// #     INSERT INTO sales VALUES (1, '1815-12-23', 40)");
/// # let cache = build(Cache::builder().entity::<Sales>(), &database).await;
/// let day = Date::from_calendar_date(1815, Month::December, 23)?;
/// let sales = cache.session().get::<Sales>((BookId(1), day)).await?;
/// assert_eq!(sales.ok_or("nothing was sold")?.copies, 40);
/// # Ok(()) }
/// ```
pub trait Key: KeyCodec {}

/// The parameters of a [`Query`](crate::Query): a tuple of up to six [`Key`]s of one column each.
pub trait Params: sealed::Params {}

/// The part of [`Key`] that only the cache and its derive use.
pub trait KeyCodec: Clone + Send + Sync + 'static {
    /// The columns of a key that has several. A key of one column does not know its name.
    const KEY_COLUMNS: &'static [&'static str];

    /// The type of each column.
    fn key_types() -> Vec<KeyType>;

    /// Erases the type.
    fn to_value(&self) -> Result<KeyValue, sqlx::Error>;

    /// Returns `None` unless the type is an integer, `String` or `Uuid`. sqlx can decode the others
    /// only from a row.
    fn from_value(value: &KeyValue) -> Option<Self>;

    /// Reads the key whose columns begin at the position `first`.
    fn read_key(row: &PgRow, first: usize) -> Result<Self, sqlx::Error>;

    /// Adds each column as one argument.
    fn bind_key(&self, arguments: &mut PgArguments) -> Result<(), BoxDynError>;
}

mod sealed {
    use super::{KeyType, KeyValue};

    pub trait Params: 'static {
        fn key_types() -> Vec<KeyType>;

        fn to_value(&self) -> Result<KeyValue, sqlx::Error>;
    }
}

impl<T> Key for T
where
    T: Type<Postgres> + for<'q> Encode<'q, Postgres> + for<'r> Decode<'r, Postgres>,
    T: Clone + Send + Sync + 'static,
{
}

impl<T> KeyCodec for T
where
    T: Type<Postgres> + for<'q> Encode<'q, Postgres> + for<'r> Decode<'r, Postgres>,
    T: Clone + Send + Sync + 'static,
{
    const KEY_COLUMNS: &'static [&'static str] = &[];

    fn key_types() -> Vec<KeyType> {
        vec![KeyType::of::<T>()]
    }

    /// Encoding would give the same value for the usual types. They are spared it, since every hit
    /// comes here. The compiler knows the outcome of each test, and keeps only one branch.
    #[inline]
    fn to_value(&self) -> Result<KeyValue, sqlx::Error> {
        let key: &dyn Any = self;
        if let Some(&number) = key.downcast_ref::<i32>() {
            Ok(KeyValue::Int(number.into()))
        } else if let Some(&number) = key.downcast_ref::<i64>() {
            Ok(KeyValue::Int(number))
        } else if let Some(text) = key.downcast_ref::<String>() {
            Ok(KeyValue::Text(text.as_str().into()))
        } else if let Some(&uuid) = key.downcast_ref::<Uuid>() {
            Ok(KeyValue::Uuid(uuid))
        } else {
            encode(self).map_err(sqlx::Error::Encode)
        }
    }

    fn from_value(value: &KeyValue) -> Option<Self> {
        match value {
            KeyValue::Int(number) => as_type(*number)
                .or_else(|| as_type(i32::try_from(*number).ok()?))
                .or_else(|| as_type(i16::try_from(*number).ok()?)),
            KeyValue::Text(text) => as_type(text.to_string()),
            KeyValue::Uuid(uuid) => as_type(*uuid),
            _ => None,
        }
    }

    fn read_key(row: &PgRow, first: usize) -> Result<Self, sqlx::Error> {
        row.try_get(first)
    }

    fn bind_key(&self, arguments: &mut PgArguments) -> Result<(), BoxDynError> {
        arguments.add(self)
    }
}

fn encode<T>(key: &T) -> Result<KeyValue, BoxDynError>
where
    T: Type<Postgres> + for<'q> Encode<'q, Postgres>,
{
    let mut buffer = PgArgumentBuffer::default();
    match key.encode_by_ref(&mut buffer)? {
        IsNull::Yes => Ok(KeyValue::Null),
        IsNull::No => KeyKind::of(T::type_info().name()).value_of(&buffer),
    }
}

/// Returns `value` if it is a `T`.
fn as_type<T: Any>(value: impl Any) -> Option<T> {
    let mut value = Some(value);
    let value: &mut dyn Any = &mut value;
    value.downcast_mut::<Option<T>>()?.take()
}

macro_rules! params_tuple {
    ($($name:ident $position:tt),*) => {
        impl<$($name: Key),*> Params for ($($name,)*) {}

        impl<$($name: Key),*> sealed::Params for ($($name,)*) {
            fn key_types() -> Vec<KeyType> {
                $(const {
                    assert!($name::KEY_COLUMNS.is_empty(), "a parameter is a single value");
                })*
                let types: Vec<Vec<KeyType>> = vec![$($name::key_types()),*];
                types.into_iter().flatten().map(KeyType::into_parameter).collect()
            }

            fn to_value(&self) -> Result<KeyValue, sqlx::Error> {
                Ok(KeyValue::Parts(Box::new([$(self.$position.to_value()?),*])))
            }
        }
    };
}

params_tuple!();
params_tuple!(A 0);
params_tuple!(A 0, B 1);
params_tuple!(A 0, B 1, C 2);
params_tuple!(A 0, B 1, C 2, D 3);
params_tuple!(A 0, B 1, C 2, D 3, E 4);
params_tuple!(A 0, B 1, C 2, D 3, E 4, F 5);
