//! Quoting names in SQL. All names come from declarations or the catalog, and never from users.

use std::sync::Arc;

use sqlx::{AssertSqlSafe, SqlSafeStr, SqlStr};

pub(crate) fn quote(identifier: &str) -> String {
    format!("\"{}\"", identifier.replace('"', "\"\""))
}

/// Quotes `name` or `schema.name`.
pub(crate) fn quote_table(table: &str) -> String {
    let parts: Vec<_> = table.split('.').map(quote).collect();
    parts.join(".")
}

/// Lists `columns`, each with its table, so that a query's joins cannot make one ambiguous.
pub(crate) fn select_list(table: &str, columns: &[&str]) -> String {
    let table = quote_table(table);
    let qualified: Vec<_> = columns
        .iter()
        .map(|column| format!("{table}.{}", quote(column)))
        .collect();
    qualified.join(", ")
}

/// A statement that can be cloned for each execution without a copy of its text.
pub(crate) fn shared_sql(sql: String) -> SqlStr {
    AssertSqlSafe(Arc::<str>::from(sql)).into_sql_str()
}

/// Quotes a text, so that it means the same whatever `standard_conforming_strings` is.
pub(crate) fn literal(text: &str) -> String {
    let escaped = text.replace('\'', "''");
    if text.contains('\\') {
        return format!("E'{}'", escaped.replace('\\', "\\\\"));
    }
    format!("'{escaped}'")
}

/// The condition that each of `columns` equals a parameter. Those are numbered from `first`.
pub(crate) fn equal_to_parameters(columns: &[&str], first: usize) -> String {
    let mut conditions = Vec::with_capacity(columns.len());
    for (column, number) in columns.iter().zip(first..) {
        conditions.push(format!("{} = ${number}", quote(column)));
    }
    conditions.join(" AND ")
}

/// Lists `columns` without their table.
pub(crate) fn column_list(columns: &[&str]) -> String {
    let quoted: Vec<_> = columns.iter().map(|column| quote(column)).collect();
    quoted.join(", ")
}

/// A condition that always holds for a text, and that the database refuses for any other type.
///
/// It guards a text that is sent as whichever type its column has. If that were a number, the
/// database would take the text's bytes for one, and find the wrong row.
pub(crate) fn is_text(value: &str) -> String {
    format!("char_length({value}) >= 0")
}
