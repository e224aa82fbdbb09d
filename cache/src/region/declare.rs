//! What an application declares besides its entity classes. Each declaration is a region.

use std::marker::PhantomData;

pub(crate) use self::sealed::Described;
use super::{Dependency, QueryLookup, Source};
use crate::db::select_list;
use crate::row::{Entity, Key, Params};

/// A [`NaturalKey`], [`Collection`], [`Embedded`], [`Query`], [`Count`](crate::Count) or
/// [`Projection`](crate::Projection), which [`Builder::declare`](crate::Builder::declare) takes.
/// Other types cannot implement it.
///
/// Where a declaration takes a `column` and its [`Key`] has several, name them all, divided by
/// commas: `"tenant, slug"`.
pub trait Declaration: Described {}

mod sealed {
    use crate::region::Source;

    pub trait Described: 'static {
        fn source(&self) -> Source;
    }
}

/// A unique column other than the id. The region maps its values to ids.
///
/// Read it with [`Session::find`](crate::Session::find). `E` must be declared as an entity class
/// too. When a row's value changes, the entries of the old and the new value are dropped.
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
/// use calb_cache::NaturalKey;
///
/// static BY_ISBN: NaturalKey<Book, String> = NaturalKey::new("by_isbn", "isbn");
///
/// # #[tokio::main] async fn main() -> Outcome {
/// # let database = start_database();
/// let builder = Cache::builder().entity::<Book>().declare(&BY_ISBN);
/// # let cache = build(builder, &database).await;
/// // ... install the triggers and build `cache` ...
///
/// assert!(cache.session().find(&BY_ISBN, "0-99").await?.is_none());
///
/// let mut transaction = cache.session().begin().await?;
/// transaction.run(sqlx::query("UPDATE books SET isbn = '0-99' WHERE id = 1")).await?;
/// transaction.commit().await?;
///
/// assert!(cache.session().find(&BY_ISBN, "0-99").await?.is_some());
/// # Ok(()) }
/// ```
pub struct NaturalKey<E, K> {
    pub(crate) name: &'static str,
    column: &'static str,
    types: PhantomData<fn(K) -> E>,
}

impl<E: Entity, K: Key> NaturalKey<E, K> {
    /// Declares the region `name`, which finds an `E` by its value in `column`.
    pub const fn new(name: &'static str, column: &'static str) -> Self {
        Self {
            name,
            column,
            types: PhantomData,
        }
    }
}

impl<E: Entity, K: Key> Declaration for NaturalKey<E, K> {}

impl<E: Entity, K: Key> Described for NaturalKey<E, K> {
    fn source(&self) -> Source {
        Source::id_list::<Self, E, K>(self.name, self.column, &[])
    }
}

/// The entities that belong to one owner. The region holds their ids, and the entities stay in the
/// region of their class.
///
/// Read it with [`Session::collection`](crate::Session::collection). `E` must be declared as an
/// entity class too. An owner's list is dropped only when its elements or their order may change.
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
/// use calb_cache::Collection;
///
/// static BOOKS_BY: Collection<Book, String> =
///     Collection::new("books_by", "author").order_by(&["title DESC"]);
///
/// # #[tokio::main] async fn main() -> Outcome {
/// # let database = start_database();
/// let builder = Cache::builder().entity::<Book>().declare(&BOOKS_BY);
/// # let cache = build(builder, &database).await;
/// // ... install the triggers and build `cache` ...
///
/// let before = cache.session().collection(&BOOKS_BY, "Austen").await?;
/// assert_eq!(before[0].title, "Persuasion");
///
/// let mut transaction = cache.session().begin().await?;
/// transaction.run(sqlx::query("UPDATE books SET title = 'Sanditon' WHERE id = 1")).await?;
/// transaction.commit().await?;
///
/// let after = cache.session().collection(&BOOKS_BY, "Austen").await?;
/// assert_eq!(after[0].title, "Sanditon");
/// # Ok(()) }
/// ```
pub struct Collection<E, K> {
    pub(crate) name: &'static str,
    column: &'static str,
    order: &'static [&'static str],
    types: PhantomData<fn(K) -> E>,
}

impl<E: Entity, K: Key> Collection<E, K> {
    /// Declares the region `name`. Each of its lists has the rows that share a value of `column`,
    /// in the order of their ids.
    pub const fn new(name: &'static str, column: &'static str) -> Self {
        Self {
            name,
            column,
            order: &[],
            types: PhantomData,
        }
    }

    /// Sorts by these columns first, and then by id. Each may be followed by `DESC`.
    pub const fn order_by(mut self, columns: &'static [&'static str]) -> Self {
        self.order = columns;
        self
    }
}

impl<E: Entity, K: Key> Declaration for Collection<E, K> {}

impl<E: Entity, K: Key> Described for Collection<E, K> {
    fn source(&self) -> Source {
        let mut source = Source::id_list::<Self, E, K>(self.name, self.column, self.order);
        source.is_listing = true;
        source
    }
}

/// The rows that belong to one owner, held by value in one entry, like JPA's element collection.
///
/// Use it for small rows that are only read together, since an entry of their own would cost more
/// than they do. Read it with [`Session::embedded`](crate::Session::embedded). `E` need not be
/// declared as an entity class. Any change to a row drops its owner's list.
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
/// use calb_cache::Embedded;
///
/// #[derive(Entity)]
/// #[entity(table = "loans")]
/// struct Loan {
///     id: i32,
///     days: i32,
/// }
///
/// static LOANS: Embedded<Loan, i32> = Embedded::new("loans", "book").order_by(&["days DESC"]);
///
/// # #[tokio::main] async fn main() -> Outcome {
/// # let database = start_database();
/// let builder = Cache::builder().declare(&LOANS);
/// # let cache = build(builder, &database).await;
/// // ... install the triggers and build `cache` ...
///
/// assert_eq!(cache.session().embedded(&LOANS, 1).await?[0].days, 14);
///
/// let mut transaction = cache.session().begin().await?;
/// transaction.update(&Loan { id: 1, days: 28 }).await?;
/// transaction.commit().await?;
///
/// assert_eq!(cache.session().embedded(&LOANS, 1).await?[0].days, 28);
/// # Ok(()) }
/// ```
pub struct Embedded<E, K> {
    pub(crate) name: &'static str,
    column: &'static str,
    order: &'static [&'static str],
    types: PhantomData<fn(K) -> E>,
}

impl<E: Entity, K: Key> Embedded<E, K> {
    /// Declares the region `name`. Each of its lists has the rows that share a value of `column`,
    /// in the order of their ids.
    pub const fn new(name: &'static str, column: &'static str) -> Self {
        Self {
            name,
            column,
            order: &[],
            types: PhantomData,
        }
    }

    /// Sorts by these columns first, and then by id. Each may be followed by `DESC`.
    pub const fn order_by(mut self, columns: &'static [&'static str]) -> Self {
        self.order = columns;
        self
    }
}

impl<E: Entity, K: Key> Declaration for Embedded<E, K> {}

impl<E: Entity, K: Key> Described for Embedded<E, K> {
    fn source(&self) -> Source {
        Source::embedded::<Self, E, K>(self.name, self.column, self.order)
    }
}

/// A cached query. The region holds the ids that it found for each set of parameters.
///
/// Read it with [`Session::query`](crate::Session::query) or
/// [`Session::query_ids`](crate::Session::query_ids). `E` must be declared as an entity class too.
/// A result is dropped only by a change that can alter its ids or their order.
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
/// use calb_cache::Query;
///
/// static FIRST_BY: Query<Book, (String,)> =
///     Query::new("first_by", "WHERE author = $1 ORDER BY title, id LIMIT 1");
///
/// # #[tokio::main] async fn main() -> Outcome {
/// # let database = start_database();
/// let builder = Cache::builder().entity::<Book>().declare(&FIRST_BY);
/// # let cache = build(builder, &database).await;
/// // ... install the triggers and build `cache` ...
///
/// let first_by = async |author: &str| {
///     cache.session().query_ids(&FIRST_BY, (author.to_owned(),)).await
/// };
/// assert_eq!(first_by("Austen").await?, [1]);
/// assert_eq!(first_by("Eliot").await?, [3]);
///
/// let mut transaction = cache.session().begin().await?;
/// transaction.delete::<Book>(1).await?;
/// transaction.commit().await?;
///
/// // The result for Austen has been dropped. The one for Eliot depends on other rows.
/// assert_eq!(first_by("Austen").await?, [2]);
/// assert_eq!(first_by("Eliot").await?, [3]);
/// # Ok(()) }
/// ```
pub struct Query<E, P> {
    pub(crate) name: &'static str,
    clauses: &'static str,
    dependencies: &'static [Dependency],
    valid_until: Option<&'static str>,
    types: PhantomData<fn(P) -> E>,
}

impl<E: Entity, P: Params> Query<E, P> {
    /// Declares the region `name`. `clauses` is the SQL that follows `SELECT ... FROM` the entity's
    /// table, with `$1`, `$2` and so on for the parameters.
    pub const fn new(name: &'static str, clauses: &'static str) -> Self {
        Self {
            name,
            clauses,
            dependencies: &[],
            valid_until: None,
            types: PhantomData,
        }
    }

    /// Lists every change that can alter which ids are found, or their order. That is seldom needed.
    /// Without it, the cache works those changes out, as it does for any [statement](fn@crate::query_as).
    /// Any other table that the query reads must then be [named](crate::Builder::tables).
    pub const fn depends_on(mut self, dependencies: &'static [Dependency]) -> Self {
        self.dependencies = dependencies;
        self
    }

    /// Makes a result expire when time alone changes it. `expression` is SQL for the `timestamptz`
    /// at which it does, and the earliest over all rows counts.
    ///
    /// An empty result has no row to tell, so it expires after the
    /// [staleness bound](crate::Builder::staleness_bound). It stays only if time can do nothing but
    /// take rows away, as with `WHERE ends > now()`.
    pub const fn valid_until(mut self, expression: &'static str) -> Self {
        self.valid_until = Some(expression);
        self
    }
}

impl<E: Entity, P: Params> Declaration for Query<E, P> {}

impl<E: Entity, P: Params> Described for Query<E, P> {
    fn source(&self) -> Source {
        let fields = select_list(E::TABLE, &E::mapped_columns());
        let lookup =
            QueryLookup::new::<E, P>(&fields, self.clauses, self.dependencies, self.valid_until);
        Source::query::<Self, E>(self.name, lookup)
    }
}
