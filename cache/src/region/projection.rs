//! Cached statements whose rows are not entities: counts and projections.

use std::marker::PhantomData;

use sqlx::FromRow;
use sqlx::postgres::PgRow;

use super::declare::{Declaration, Described};
use super::{Dependency, QueryLookup, Source};
use crate::row::{Entity, Params};

/// A cached statement over the table of `E`, whose rows are each an `R`: a tuple, or any other type
/// with sqlx's `FromRow`.
///
/// Read it with [`Session::project`](crate::Session::project). `E` need not be declared as an entity
/// class. The rows are held by value, count as twice the bytes that the database sent if they own
/// any memory, and are not shared with peers.
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
/// use calb_cache::Projection;
///
/// static PER_AUTHOR: Projection<Book, (String, i64), ()> =
///     Projection::new("per_author", "author, count(*)", "GROUP BY author ORDER BY author");
///
/// # #[tokio::main] async fn main() -> Outcome {
/// # let database = start_database();
/// let builder = Cache::builder().declare(&PER_AUTHOR);
/// # let cache = build(builder, &database).await;
/// // ... install the triggers and build `cache` ...
///
/// let rows = cache.session().project(&PER_AUTHOR, ()).await?;
/// assert_eq!(*rows, [("Austen".to_owned(), 2), ("Eliot".to_owned(), 1)]);
/// # Ok(()) }
/// ```
pub struct Projection<E, R, P> {
    pub(crate) name: &'static str,
    selected: &'static str,
    clauses: &'static str,
    dependencies: &'static [Dependency],
    table: PhantomData<fn() -> E>,
    types: PhantomData<fn(P) -> R>,
}

impl<E: Entity, R, P: Params> Projection<E, R, P> {
    /// Declares the region `name`. Its statement is `SELECT`, `selected`, `FROM` the entity's table
    /// and `clauses`, with `$1`, `$2` and so on for the parameters.
    pub const fn new(name: &'static str, selected: &'static str, clauses: &'static str) -> Self {
        Self {
            name,
            selected,
            clauses,
            dependencies: &[],
            table: PhantomData,
            types: PhantomData,
        }
    }

    /// As [`Query::depends_on`](crate::Query::depends_on). The list must also have the columns that
    /// are only selected.
    pub const fn depends_on(mut self, dependencies: &'static [Dependency]) -> Self {
        self.dependencies = dependencies;
        self
    }
}

impl<E: Entity, R, P: Params> Declaration for Projection<E, R, P> where
    R: for<'r> FromRow<'r, PgRow> + Send + Sync + 'static
{
}

impl<E: Entity, R, P: Params> Described for Projection<E, R, P>
where
    R: for<'r> FromRow<'r, PgRow> + Send + Sync + 'static,
{
    fn source(&self) -> Source {
        let lookup = QueryLookup::new::<E, P>(self.selected, self.clauses, self.dependencies, None);
        Source::projection::<Self, E, R>(self.name, lookup)
    }
}

/// A cached count of rows in the table of `E`.
///
/// Read it with [`Session::count`](crate::Session::count). `E` need not be declared as an entity
/// class.
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
/// use calb_cache::Count;
///
/// static NUMBER_BY: Count<Book, (String,)> = Count::new("number_by", "WHERE author = $1");
///
/// # #[tokio::main] async fn main() -> Outcome {
/// # let database = start_database();
/// let builder = Cache::builder().declare(&NUMBER_BY);
/// # let cache = build(builder, &database).await;
/// // ... install the triggers and build `cache` ...
///
/// let session = cache.session();
/// assert_eq!(session.count(&NUMBER_BY, ("Austen".to_owned(),)).await?, 2);
///
/// let mut transaction = session.begin().await?;
/// transaction.delete::<Book>(1).await?;
/// transaction.commit().await?;
/// assert_eq!(session.count(&NUMBER_BY, ("Austen".to_owned(),)).await?, 1);
/// # Ok(()) }
/// ```
pub struct Count<E, P>(pub(crate) Projection<E, (i64,), P>);

impl<E: Entity, P: Params> Count<E, P> {
    /// Declares the region `name`. `clauses` is the SQL that follows `SELECT count(*) FROM` the
    /// entity's table, with `$1`, `$2` and so on for the parameters.
    pub const fn new(name: &'static str, clauses: &'static str) -> Self {
        Self(Projection::new(name, "count(*)", clauses))
    }

    /// As [`Query::depends_on`](crate::Query::depends_on).
    pub const fn depends_on(mut self, dependencies: &'static [Dependency]) -> Self {
        self.0.dependencies = dependencies;
        self
    }
}

impl<E: Entity, P: Params> Declaration for Count<E, P> {}

impl<E: Entity, P: Params> Described for Count<E, P> {
    fn source(&self) -> Source {
        self.0.source()
    }
}
