//! What an application declares besides its entity classes. Each declaration is a region.

use std::marker::PhantomData;

use crate::source::Source;
use crate::{Entity, Key, Params};

/// A [`NaturalKey`], [`Collection`], [`Embedded`] or [`Query`].
pub trait Declaration: Described {}

pub(crate) use sealed::Described;
mod sealed {
    pub trait Described: 'static {
        fn source(&self) -> crate::source::Source;
    }
}

/// A unique column other than the id. The region maps its values to ids.
pub struct NaturalKey<E, K> {
    pub(crate) name: &'static str,
    column: &'static str,
    types: PhantomData<fn(K) -> E>,
}

impl<E: Entity, K: Key> NaturalKey<E, K> {
    /// The region `name`, which finds an `E` by `column`.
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

macro_rules! rows_by_column {
    ($(#[$doc:meta])* $name:ident, $source:ident) => {
        $(#[$doc])*
        pub struct $name<E, K> {
            pub(crate) name: &'static str,
            column: &'static str,
            order: &'static [&'static str],
            types: PhantomData<fn(K) -> E>,
        }

        impl<E: Entity, K: Key> $name<E, K> {
            /// The region `name`, which holds the rows that share a value of `column`, by id.
            pub const fn new(name: &'static str, column: &'static str) -> Self {
                Self { name, column, order: &[], types: PhantomData }
            }

            /// Sorts by these columns first. Each may be followed by `DESC`.
            pub const fn order_by(mut self, columns: &'static [&'static str]) -> Self {
                self.order = columns;
                self
            }
        }

        impl<E: Entity, K: Key> Declaration for $name<E, K> {}
        impl<E: Entity, K: Key> Described for $name<E, K> {
            fn source(&self) -> Source {
                Source::$source::<Self, E, K>(self.name, self.column, self.order)
            }
        }
    };
}

rows_by_column! {
    /// The entities that belong to one owner. The region holds their ids, and the entities stay in
    /// the region of their class.
    Collection, id_list
}

rows_by_column! {
    /// The rows that belong to one owner, held by value in one entry, like JPA's element
    /// collection. Use it for small rows that are only read together: an entry of their own
    /// would cost more than they do. `E` need not be declared as an entity class.
    Embedded, embedded
}

/// A cached query. The region holds the ids it found for each set of parameters.
///
/// ```
/// # use calb_cache::{Dependency, Entity, Query};
/// # #[derive(Entity)] #[entity(table = "items")] struct Item { id: i32 }
/// static NEWEST: Query<Item, (i32, i64)> =
///     Query::new("newest", "WHERE category = $1 ORDER BY start_date DESC, id LIMIT $2")
///         .depends_on(&[Dependency::on("items").key("category", 1).columns(&["id", "start_date"])]);
/// ```
pub struct Query<E, P> {
    pub(crate) name: &'static str,
    clauses: &'static str,
    dependencies: &'static [Dependency],
    valid_until: Option<&'static str>,
    types: PhantomData<fn(P) -> E>,
}

impl<E: Entity, P: Params> Query<E, P> {
    /// The region `name`. `clauses` is the SQL that follows `SELECT ... FROM` the entity's table.
    pub const fn new(name: &'static str, clauses: &'static str) -> Self {
        Self {
            name,
            clauses,
            dependencies: &[],
            valid_until: None,
            types: PhantomData,
        }
    }

    /// Lists every change that can alter which ids are found, or their order. Without it, any
    /// change to the entity's table drops all results, and no change to another table does.
    pub const fn depends_on(mut self, dependencies: &'static [Dependency]) -> Self {
        self.dependencies = dependencies;
        self
    }

    /// For a result that time alone changes: an SQL expression for the `timestamptz` at which it
    /// does. The earliest over all rows counts. An empty result does not expire.
    pub const fn valid_until(mut self, expression: &'static str) -> Self {
        self.valid_until = Some(expression);
        self
    }
}

impl<E: Entity, P: Params> Declaration for Query<E, P> {}
impl<E: Entity, P: Params> Described for Query<E, P> {
    fn source(&self) -> Source {
        Source::query::<Self, E>(
            self.name,
            self.clauses,
            P::COUNT,
            self.dependencies,
            self.valid_until,
        )
    }
}

/// The changes to one table that drop a [`Query`]'s results.
#[derive(Debug, Clone, Copy)]
pub struct Dependency {
    pub(crate) table: &'static str,
    pub(crate) key: Option<(&'static str, usize)>,
    pub(crate) columns: &'static [&'static str],
    pub(crate) updates_only: bool,
}

impl Dependency {
    /// Any change to `table`.
    pub const fn on(table: &'static str) -> Self {
        Self {
            table,
            key: None,
            columns: &[],
            updates_only: false,
        }
    }

    /// Only rows whose `column` equals, or equalled, the query's `$parameter`.
    pub const fn key(mut self, column: &'static str, parameter: usize) -> Self {
        self.key = Some((column, parameter));
        self
    }

    /// Of updates, only those that change the key or one of these columns.
    pub const fn columns(mut self, columns: &'static [&'static str]) -> Self {
        self.columns = columns;
        self
    }

    /// No inserts or deletes, for a table that a foreign key ties to another dependency.
    pub const fn updates_only(mut self) -> Self {
        self.updates_only = true;
        self
    }
}
