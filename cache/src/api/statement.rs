//! sqlx's own calls for any statement, with a session in place of the connection pool.

use std::any::{type_name, type_name_of_val};
use std::panic::Location;

use sqlx::error::BoxDynError;
use sqlx::postgres::{PgQueryResult, PgRow};
use sqlx::{Decode, Encode, FromRow, Postgres, Row, SqlSafeStr, SqlStr, Type};

use super::session::Session;
use crate::engine::any_statement::{self, Run};
use crate::region::ReadRow;
use crate::row::Arguments;

/// As sqlx's `query_as`, for a statement that the cache answers if it can.
///
/// Any `SELECT` over the [named tables](crate::Builder::tables) is cached once it has been analysed,
/// which happens in the background after its first run. Any other statement runs on the database
/// every time, and [`Cache::doctor`](crate::Cache::doctor) says why.
///
/// There are two differences from sqlx. The row's type must be `Clone`, since each caller gets a
/// copy. And it is the only type argument, so `::<_, Book>` becomes `::<Book>`.
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
/// #[derive(sqlx::FromRow, Clone)]
/// struct Lent {
///     title: String,
///     days: i32,
/// }
///
/// # #[tokio::main] async fn main() -> Outcome {
/// # let database = start_database();
/// let builder = Cache::builder().tables(["books", "loans"]);
/// # let cache = build(builder, &database).await;
/// // ... install the triggers and build `cache` ...
///
/// let session = cache.session();
/// let lent: Vec<Lent> = calb_cache::query_as(
///     "SELECT title, days FROM books JOIN loans ON book = books.id WHERE isbn = $1 ORDER BY days",
/// )
/// .bind("0-01")
/// .fetch_all(&session)
/// .await?;
/// assert_eq!((lent[1].title.as_str(), lent[1].days), ("Emma", 14));
/// # Ok(()) }
/// ```
#[track_caller]
pub fn query_as<T>(sql: impl SqlSafeStr) -> Statement<T, impl MapRow<T, T>>
where
    T: for<'r> FromRow<'r, PgRow> + Clone + Send + Sync + 'static,
{
    Statement::new(sql, Ok(Arguments::default()), |row| T::from_row(row), Ok)
}

/// As sqlx's `query_scalar`: it gives the first column of each row. [`query_as()`] says what is cached.
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
/// # #[tokio::main] async fn main() -> Outcome {
/// # let database = start_database();
/// # let cache = build(Cache::builder().tables(["books"]), &database).await;
/// let count = calb_cache::query_scalar("SELECT count(*) FROM books WHERE author = $1");
/// let books: i64 = count.bind("Austen").fetch_one(&cache.session()).await?;
/// assert_eq!(books, 2);
/// # Ok(()) }
/// ```
#[track_caller]
pub fn query_scalar<T>(sql: impl SqlSafeStr) -> Statement<T, impl MapRow<T, T>>
where
    T: for<'r> Decode<'r, Postgres> + Type<Postgres> + Clone + Send + Sync + 'static,
{
    Statement::new(sql, Ok(Arguments::default()), |row| row.try_get(0), Ok)
}

/// Makes the caller's own `O` of a row that the cache keeps as an `R`.
pub trait MapRow<R, O>: FnMut(R) -> Result<O, sqlx::Error> + Send {}

impl<R, O, F: FnMut(R) -> Result<O, sqlx::Error> + Send> MapRow<R, O> for F {}

/// A statement and its arguments, as [`query_as()`], [`query_scalar()`] and the macros make it.
///
/// Its errors are sqlx's own. If the [load timeout](crate::Builder::load_timeout) passes, the error is
/// `Io`, of the kind `TimedOut`.
///
/// If it writes, its session then reads that write, as after a [commit](Session::commit).
#[must_use = "a statement does nothing until it is fetched or executed"]
pub struct Statement<R, F> {
    sql: SqlStr,
    is_literal: bool,
    place: &'static Location<'static>,
    arguments: Result<Arguments, BoxDynError>,
    read_row: ReadRow<R>,
    map_row: F,
}

impl<R: Clone + Send + Sync + 'static, F> Statement<R, F> {
    #[doc(hidden)]
    #[track_caller]
    pub fn new<O>(
        sql: impl SqlSafeStr,
        arguments: Result<Arguments, BoxDynError>,
        read_row: fn(&PgRow) -> Result<R, sqlx::Error>,
        map_row: F,
    ) -> Self
    where
        F: FnMut(R) -> Result<O, sqlx::Error>,
    {
        Self {
            // The only reference that sqlx takes without `AssertSqlSafe` is a `&'static str`.
            is_literal: type_name_of_val(&sql) == type_name::<&str>(),
            sql: sql.into_sql_str(),
            place: Location::caller(),
            arguments,
            read_row,
            map_row,
        }
    }

    /// Gives the next parameter its value.
    pub fn bind<'t, T: Encode<'t, Postgres> + Type<Postgres>>(mut self, value: T) -> Self {
        if let Ok(arguments) = &mut self.arguments {
            let number = arguments.types.len() + 1;
            if let Err(error) = arguments.add(value) {
                self.arguments = Err(format!("cannot encode ${number}: {error}").into());
            }
        }
        self
    }

    /// Passes each row through `change`. That runs for every caller, and its output is never cached.
    pub fn map<O, P>(self, mut change: impl FnMut(O) -> P + Send) -> Statement<R, impl MapRow<R, P>>
    where
        F: MapRow<R, O>,
    {
        self.try_map(move |row| Ok(change(row)))
    }

    /// As [`map`](Self::map), for a `change` that can fail.
    pub fn try_map<O, P>(self, mut change: impl MapRow<O, P>) -> Statement<R, impl MapRow<R, P>>
    where
        F: MapRow<R, O>,
    {
        let mut earlier = self.map_row;
        Statement {
            sql: self.sql,
            is_literal: self.is_literal,
            place: self.place,
            arguments: self.arguments,
            read_row: self.read_row,
            map_row: move |row| change(earlier(row)?),
        }
    }

    /// Returns all rows.
    ///
    /// # Errors
    ///
    /// Those of sqlx's `fetch_all`.
    pub async fn fetch_all<O>(self, session: &Session) -> Result<Vec<O>, sqlx::Error>
    where
        F: MapRow<R, O>,
    {
        let (rows, map_row) = self.fetch(session, false, <[R]>::to_vec).await?;
        rows.into_iter().map(map_row).collect()
    }

    /// Returns the first row, or `None` if there is none.
    ///
    /// # Errors
    ///
    /// Those of sqlx's `fetch_optional`.
    pub async fn fetch_optional<O>(self, session: &Session) -> Result<Option<O>, sqlx::Error>
    where
        F: MapRow<R, O>,
    {
        let (row, map_row) = self
            .fetch(session, true, |rows| rows.first().cloned())
            .await?;
        row.map(map_row).transpose()
    }

    /// Returns the first row.
    ///
    /// # Errors
    ///
    /// `RowNotFound` if there is none, and those of [`fetch_optional`](Self::fetch_optional).
    pub async fn fetch_one<O>(self, session: &Session) -> Result<O, sqlx::Error>
    where
        F: MapRow<R, O>,
    {
        self.fetch_optional(session)
            .await?
            .ok_or(sqlx::Error::RowNotFound)
    }

    /// Runs it on the database for its effect, and returns how many rows it has changed.
    ///
    /// # Errors
    ///
    /// Those of sqlx's `execute`.
    pub async fn execute(self, session: &Session) -> Result<PgQueryResult, sqlx::Error> {
        let arguments = self.arguments.map_err(sqlx::Error::Encode)?;
        any_statement::execute(&session.first_level, self.sql, arguments.into_encoded()?).await
    }

    async fn fetch<T>(
        self,
        session: &Session,
        is_for_first_row: bool,
        take: fn(&[R]) -> T,
    ) -> Result<(T, F), sqlx::Error> {
        let run = Run {
            sql: self.sql,
            arguments: self.arguments.map_err(sqlx::Error::Encode)?,
            is_for_first_row,
            is_literal: self.is_literal,
            place: self.place,
            read_row: self.read_row,
        };
        let rows = any_statement::fetch(&session.first_level, run, take).await?;
        Ok((rows, self.map_row))
    }
}
