//! The statements that find a region's rows. Each selects the entity's columns first.
//!
//! Their text is part of the fingerprint by which peers know a region. If it changed, even by a
//! space, this release would share no entries with the last.

use sqlx::Row;
use sqlx::SqlStr;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArguments, PgRow};

use super::dependency::Dependency;
use super::watch::Watch;
use crate::entity::Entity;
use crate::key::{Key, KeyKind, KeyValue};
use crate::sql::{quote, quote_table, select_list, shared_sql};

pub(crate) enum Lookup {
    Column(ColumnLookup),
    Query(QueryLookup),
}

/// Finds rows by the value of one column. Each row ends with that value.
pub(crate) struct ColumnLookup {
    pub(crate) column: &'static str,
    pub(crate) kind: KeyKind,
    read_column: fn(&PgRow, usize) -> Result<KeyValue, sqlx::Error>,
    one_key_sql: SqlStr,
    many_keys_sql: SqlStr,
    pub(super) watch: Watch,
}

/// Finds rows by the application's own SQL, for one set of parameters at a time.
pub(crate) struct QueryLookup {
    sql: SqlStr,
    pub(crate) parameter_count: usize,
    pub(crate) dependencies: Vec<Dependency>,
    /// Whether each row ends with the seconds for which the result holds.
    pub(super) expires: bool,
}

impl Lookup {
    /// The statement for one key.
    pub(super) fn one_key_sql(&self) -> &SqlStr {
        match self {
            Self::Column(lookup) => &lookup.one_key_sql,
            Self::Query(query) => &query.sql,
        }
    }

    /// Returns the statement for `keys`, and adds them to `arguments`. A query takes one key.
    pub(super) fn bind(
        &self,
        keys: &[KeyValue],
        arguments: &mut PgArguments,
    ) -> Result<&SqlStr, BoxDynError> {
        if let Self::Column(lookup) = self
            && keys.len() != 1
        {
            lookup.kind.bind_all(keys, arguments)?;
            return Ok(&lookup.many_keys_sql);
        }
        if let Some(key) = keys.first() {
            key.bind(arguments)?;
        }
        Ok(self.one_key_sql())
    }

    /// Whether `keys`, which came from a peer, are of the kind and number that this lookup takes.
    pub(crate) fn accepts(&self, keys: &[KeyValue]) -> bool {
        match self {
            Self::Column(lookup) => keys.iter().all(|key| key.kind() == Some(lookup.kind)),
            Self::Query(query) => match keys {
                [KeyValue::Parts(parameters)] => parameters.len() == query.parameter_count,
                _ => false,
            },
        }
    }
}

impl ColumnLookup {
    /// Finds one entity for each id. Any change to its row is reported.
    pub(super) fn entity<E: Entity>() -> Self {
        Self::new::<E, E::Id>(E::ID_COLUMN, "", Vec::new())
    }

    /// Finds the rows for a list of ids. An update is reported only if it can change the list: if
    /// it changes the row's id, its owner in `column`, or its place in the order.
    pub(super) fn id_list<E: Entity, K: Key>(column: &'static str, order: &[&'static str]) -> Self {
        let mut watched: Vec<_> = order.iter().map(|term| split_order(term).0).collect();
        watched.push(E::ID_COLUMN);
        Self::new::<E, K>(column, &order_by::<E>(order), watched)
    }

    /// Finds the rows for a list that holds them by value. Any change to one of them is reported.
    pub(super) fn embedded<E: Entity, K: Key>(
        column: &'static str,
        order: &[&'static str],
    ) -> Self {
        Self::new::<E, K>(column, &order_by::<E>(order), Vec::new())
    }

    fn new<E: Entity, K: Key>(
        column: &'static str,
        order_by: &str,
        watched_columns: Vec<&'static str>,
    ) -> Self {
        let table = quote_table(E::TABLE);
        let key = quote(column);
        let columns = select_list(E::TABLE, E::COLUMNS);
        let select = format!("SELECT {columns}, {key} FROM {table} WHERE {key}");
        Self {
            column,
            kind: K::KIND,
            read_column: K::read,
            one_key_sql: shared_sql(format!("{select} = $1{order_by}")),
            many_keys_sql: shared_sql(format!("{select} = ANY($1){order_by}")),
            watch: Watch::new(E::TABLE, Some(column), watched_columns, false),
        }
    }

    /// Reads the key that `row` ends with.
    pub(crate) fn key_of(&self, row: &PgRow) -> Result<KeyValue, sqlx::Error> {
        (self.read_column)(row, row.len() - 1)
    }
}

impl QueryLookup {
    /// [`Query`](crate::Query) explains the arguments.
    pub(crate) fn new<E: Entity>(
        clauses: &str,
        parameter_count: usize,
        dependencies: &[Dependency],
        valid_until: Option<&str>,
    ) -> Self {
        let table = quote_table(E::TABLE);
        let columns = select_list(E::TABLE, E::COLUMNS);
        // The database works out the remaining time, so that no two clocks are compared.
        let seconds_left = match valid_until {
            Some(time) => format!(", extract(epoch FROM ({time}) - now())::float8"),
            None => String::new(),
        };
        let sql = format!("SELECT {columns}{seconds_left} FROM {table} {clauses}");

        let dependencies = match dependencies {
            [] => vec![Dependency::on(E::TABLE)],
            given => given.to_vec(),
        };
        Self {
            sql: shared_sql(sql),
            parameter_count,
            dependencies,
            expires: valid_until.is_some(),
        }
    }
}

/// The ORDER BY clause for `terms`. The id comes last, so that no two rows tie.
fn order_by<E: Entity>(terms: &[&'static str]) -> String {
    let table = quote_table(E::TABLE);
    let mut quoted_terms = Vec::new();
    for term in terms.iter().chain([&E::ID_COLUMN]) {
        let (column, direction) = split_order(term);
        quoted_terms.push(format!("{table}.{} {direction}", quote(column)));
    }
    format!(" ORDER BY {}", quoted_terms.join(", "))
}

/// Splits a term such as `"date DESC"` into its column and its direction, which may be empty.
fn split_order(term: &'static str) -> (&'static str, &'static str) {
    term.split_once(' ').unwrap_or((term, ""))
}
