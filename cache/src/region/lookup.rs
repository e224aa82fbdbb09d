//! The statements that find a region's rows. Each selects the entity's columns first.
//!
//! Their text is part of the fingerprint by which peers know a region. If it changed, even by a
//! space, this release would share no entries with the last.

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{Row, SqlStr};

use super::dependency::Dependency;
use super::numbered::NumberedLookup;
use super::watch::{KeyColumn, Watch};
use crate::db::{column_list, equal_to_parameters, quote, quote_table, select_list, shared_sql};
use crate::row::{Entity, Key, KeyType, KeyValue, Params, TextAs};

pub(crate) enum Lookup {
    Column(Box<ColumnLookup>),
    Query(QueryLookup),
}

/// Finds rows by the value of a key. Each row ends with that value.
pub(crate) struct ColumnLookup {
    pub(crate) columns: Vec<&'static str>,
    /// One for each column of the key.
    pub(crate) types: Vec<KeyType>,
    read_key: fn(&PgRow, usize) -> Result<KeyValue, sqlx::Error>,
    one_key_sql: SqlStr,
    /// The statement for an array of keys, if they can be sent as one.
    array_sql: Option<SqlStr>,
    /// For the keys that neither of those two statements suits.
    pub(super) numbered: NumberedLookup,
    pub(crate) watch: Watch,
}

/// Finds rows by the application's own SQL, for one set of parameters at a time.
pub(crate) struct QueryLookup {
    sql: SqlStr,
    /// The same with a comment on its types, which is not part of the fingerprint.
    sent_sql: SqlStr,
    /// The table that it was declared on, if it was declared.
    pub(crate) table: Option<&'static str>,
    pub(crate) parameter_types: Vec<KeyType>,
    /// As they were declared. There may be none.
    pub(crate) dependencies: Vec<Dependency>,
    /// Whether each row ends with the seconds for which the result holds.
    pub(crate) expires: bool,
}

impl Lookup {
    /// The statement for one key.
    pub(crate) fn one_key_sql(&self) -> &SqlStr {
        match self {
            Self::Column(lookup) => &lookup.one_key_sql,
            Self::Query(query) => &query.sql,
        }
    }

    /// The table that it was declared on, if it was declared.
    pub(crate) fn table(&self) -> Option<&'static str> {
        match self {
            Self::Column(lookup) => Some(lookup.watch.table),
            Self::Query(query) => query.table,
        }
    }

    /// The type of each parameter of that statement.
    pub(crate) fn parameter_types(&self) -> &[KeyType] {
        match self {
            Self::Column(lookup) => &lookup.types,
            Self::Query(query) => &query.parameter_types,
        }
    }

    /// Returns the statement for `keys`, and adds them to `arguments`. A query takes one key.
    pub(super) fn bind(
        &self,
        keys: &[KeyValue],
        arguments: &mut PgArguments,
    ) -> Result<&SqlStr, sqlx::Error> {
        if let Self::Column(lookup) = self
            && let Some(array_sql) = &lookup.array_sql
            && keys.len() != 1
        {
            lookup.bind_array(keys, arguments)?;
            return Ok(array_sql);
        }
        if let Some(key) = keys.first() {
            KeyType::bind_parts(self.parameter_types(), key, TextAs::Text, arguments)?;
        }
        match self {
            Self::Column(lookup) => Ok(&lookup.one_key_sql),
            Self::Query(query) => Ok(&query.sent_sql),
        }
    }

    /// Whether `keys`, which came from a peer, are of the kind and number that this lookup takes.
    pub(crate) fn accepts(&self, keys: &[KeyValue]) -> bool {
        let types = self.parameter_types();
        let has_right_form = |key: &KeyValue| match self {
            Self::Column(_) => matches!(key, KeyValue::Parts(_)) == (types.len() > 1),
            Self::Query(_) => keys.len() == 1,
        };
        keys.iter().all(|key| {
            let mut parts = types.iter().zip(key.parts());
            has_right_form(key)
                && key.parts().len() == types.len()
                && parts.all(|(key_type, part)| key_type.accepts(part))
        })
    }
}

impl ColumnLookup {
    /// Finds one entity for each id. Any change to its row is reported.
    pub(super) fn entity<E: Entity>() -> Self {
        Self::new::<E, E::Id>(E::id_columns().to_vec(), "", Vec::new())
    }

    /// Finds the rows for a list of ids. An update is reported only if it can change the list: if
    /// it changes the row's id, its owner in `column`, or its place in the order.
    pub(super) fn id_list<E: Entity, K: Key>(column: &'static str, order: &[&'static str]) -> Self {
        let mut watched: Vec<_> = order.iter().map(|term| split_order(term).0).collect();
        watched.extend(E::id_columns());
        Self::new::<E, K>(key_columns::<K>(column), &order_by::<E>(order), watched)
    }

    /// Finds the rows for a list that holds them by value. Any change to one of them is reported.
    pub(super) fn embedded<E: Entity, K: Key>(
        column: &'static str,
        order: &[&'static str],
    ) -> Self {
        Self::new::<E, K>(key_columns::<K>(column), &order_by::<E>(order), Vec::new())
    }

    fn new<E: Entity, K: Key>(
        columns: Vec<&'static str>,
        order_by: &str,
        watched_columns: Vec<&'static str>,
    ) -> Self {
        let types = K::key_types();
        let table = quote_table(E::TABLE);
        let key = column_list(&columns);
        let fields = select_list(E::TABLE, &E::mapped_columns());
        let select = format!("SELECT {fields}, {key} FROM {table} WHERE");
        let is_key = equal_to_parameters(&columns, 1);

        let array_sql = match &types[..] {
            [only] if only.has_array() => Some(format!("{select} {key} = ANY($1){order_by}")),
            _ => None,
        };
        // Only one type fits a column that an array is sent for.
        let comment = match array_sql {
            Some(_) => String::new(),
            None => KeyType::comment_on(&types),
        };
        let key_columns = KeyColumn::all(&columns, &types);
        Self {
            read_key: |row, first| K::read_key(row, first)?.to_value(),
            one_key_sql: shared_sql(format!("{select} {is_key}{order_by}{comment}")),
            array_sql: array_sql.map(shared_sql),
            numbered: NumberedLookup::new(&fields, &table, &key_columns, order_by),
            watch: Watch::new(E::TABLE, key_columns, watched_columns, false),
            columns,
            types,
        }
    }

    /// Whether the keys can be sent as one array.
    pub(super) fn has_array(&self) -> bool {
        self.array_sql.is_some()
    }

    /// Whether a batch of so many `keys` needs the numbered statement. `are_exact` tells whether
    /// only identical keys are equal in the database.
    pub(super) fn needs_numbers(&self, keys: usize, are_exact: bool) -> bool {
        if keys == 1 {
            return TextAs::for_key(&self.types, are_exact) == TextAs::ItsColumn;
        }
        !are_exact || !self.has_array()
    }

    /// Adds `keys` as one argument, which is an array.
    pub(crate) fn bind_array(
        &self,
        keys: &[KeyValue],
        arguments: &mut PgArguments,
    ) -> Result<(), sqlx::Error> {
        self.types[0].bind_array(keys, arguments)
    }

    /// Reads the key that `row` ends with.
    pub(crate) fn key_of(&self, row: &PgRow) -> Result<KeyValue, sqlx::Error> {
        (self.read_key)(row, row.len() - self.columns.len())
    }
}

impl QueryLookup {
    /// [`Query`](crate::Query) explains the arguments. `selected` is what the statement selects.
    pub(crate) fn new<E: Entity, P: Params>(
        selected: &str,
        clauses: &str,
        dependencies: &[Dependency],
        valid_until: Option<&str>,
    ) -> Self {
        let table = quote_table(E::TABLE);
        // The database works out the remaining time, so that no two clocks are compared.
        let seconds_left = match valid_until {
            Some(time) => format!(", extract(epoch FROM ({time}) - now())::float8"),
            None => String::new(),
        };
        let sql = format!("SELECT {selected}{seconds_left} FROM {table} {clauses}");
        Self {
            table: Some(E::TABLE),
            dependencies: dependencies.to_vec(),
            expires: valid_until.is_some(),
            ..Self::of_sql(&sql, P::key_types(), false)
        }
    }

    /// Reads nothing of `table`. What the checks find of this holds for any statement on it.
    pub(super) fn of_table(table: &'static str) -> Self {
        let sql = format!("SELECT FROM {}", quote_table(table));
        Self {
            table: Some(table),
            ..Self::of_sql(&sql, Vec::new(), false)
        }
    }

    pub(super) fn of_sql(sql: &str, parameter_types: Vec<KeyType>, is_for_first_row: bool) -> Self {
        // The statement is sent within another, where it cannot end with a semicolon.
        let sql = sql.trim_end().strip_suffix(';').unwrap_or(sql);
        let mut sent_sql = sql.to_owned();
        if is_for_first_row {
            sent_sql = format!("SELECT * FROM ({sql}\n) found LIMIT 1");
        }
        Self {
            sql: shared_sql(sql.to_owned()),
            sent_sql: shared_sql(sent_sql + &KeyType::comment_on(&parameter_types)),
            table: None,
            parameter_types,
            dependencies: Vec::new(),
            expires: false,
        }
    }
}

/// The columns that a declaration names. For a key of several, commas divide them.
fn key_columns<K: Key>(named: &'static str) -> Vec<&'static str> {
    if K::KEY_COLUMNS.is_empty() {
        return vec![named];
    }
    named.split(',').map(str::trim).collect()
}

/// The ORDER BY clause for `terms`. The id comes last, so that no two rows tie.
fn order_by<E: Entity>(terms: &[&'static str]) -> String {
    let table = quote_table(E::TABLE);
    let mut quoted_terms = Vec::new();
    for term in terms.iter().chain(E::id_columns()) {
        let (column, direction) = split_order(term);
        quoted_terms.push(format!("{table}.{} {direction}", quote(column)));
    }
    format!(" ORDER BY {}", quoted_terms.join(", "))
}

/// Splits a term such as `"date DESC"` into its column and its direction, which may be empty.
fn split_order(term: &'static str) -> (&'static str, &'static str) {
    term.split_once(' ').unwrap_or((term, ""))
}
