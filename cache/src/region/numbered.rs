//! The statement that numbers the keys which it is given, and returns each row with that number.
//!
//! The usual statement for many keys takes them as an array, and we match each row to a key by its
//! value. That fails for keys of several columns or of unusual types, which we cannot send as an
//! array. It also fails where different values are equal, as in `citext`, since a row may then not
//! have the value that found it. Here the database does the matching.

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{Row, SqlStr};

use super::watch::KeyColumn;
use crate::db::{Reader, is_text, quote, shared_sql};
use crate::error::Error;
use crate::row::{KeyKind, KeyType, KeyValue, TextAs};

/// A statement has room for one of these numbers of keys, and NULLs fill what is left. With a text
/// for every number, a connection would have to prepare hundreds of statements.
const SIZES: [usize; 6] = [1, 4, 16, 64, 256, MAX_KEYS_PER_STATEMENT];
/// A statement can have 65,535 parameters, and a key at most 32 columns.
const MAX_KEYS_PER_STATEMENT: usize = 1024;

pub(super) struct NumberedLookup {
    /// The statement up to the rows of keys, and from there on.
    before_keys: String,
    after_keys: String,
    /// A first row that matches nothing, and gives the texts below it the type of their column.
    typing_row: String,
    types: Vec<KeyType>,
}

impl NumberedLookup {
    /// `fields` and `table` are quoted already.
    pub(super) fn new(fields: &str, table: &str, key: &[KeyColumn], order_by: &str) -> Self {
        let mut first_row = String::new();
        let mut names = String::new();
        let mut conditions = Vec::with_capacity(key.len());
        for (position, column) in key.iter().enumerate() {
            let name = quote(column.name);
            if column.key_type.kind == KeyKind::Text {
                first_row += &format!(", (SELECT {name} FROM {table} LIMIT 0)");
                conditions.push(is_text(&format!("calb_asked.key_{position}")));
            } else {
                first_row += ", NULL";
            }
            names += &format!(", key_{position}");
            conditions.push(format!("{table}.{name} = calb_asked.key_{position}"));
        }

        let conditions = conditions.join(" AND ");
        let types: Vec<_> = key.iter().map(|column| column.key_type.clone()).collect();
        let comment = KeyType::comment_on(&types);
        Self {
            before_keys: format!("SELECT {fields}, calb_asked.number FROM {table} JOIN (VALUES "),
            after_keys: format!(") calb_asked (number{names}) ON {conditions}{order_by}{comment}"),
            typing_row: format!("(-1{first_row}), "),
            types,
        }
    }

    /// The rows of each of `keys`, in the order of `keys`.
    pub(super) async fn fetch(
        &self,
        mut reader: Reader<'_>,
        keys: &[KeyValue],
        text_as: TextAs,
    ) -> Result<Vec<Vec<PgRow>>, Error> {
        reader.stays_prepared &= text_as == TextAs::Text;
        let mut rows_of_each_key = Vec::new();
        for keys in keys.chunks(MAX_KEYS_PER_STATEMENT) {
            let size = SIZES.into_iter().find(|&size| size >= keys.len());
            let size = size.unwrap_or(MAX_KEYS_PER_STATEMENT);
            let sql = self.sql(size, text_as);
            let arguments = self.bind(keys, size, text_as)?;
            let rows = reader.read(&sql, arguments).await?;

            let first = rows_of_each_key.len();
            rows_of_each_key.resize_with(first + keys.len(), Vec::new);
            for row in rows {
                let number: i32 = row.try_get(row.len() - 1)?;
                if let Ok(number) = usize::try_from(number)
                    && let Some(rows_of_key) = rows_of_each_key.get_mut(first + number)
                {
                    rows_of_key.push(row);
                }
            }
        }
        Ok(rows_of_each_key)
    }

    fn sql(&self, size: usize, text_as: TextAs) -> SqlStr {
        let width = self.types.len();
        let mut sql = self.before_keys.clone();
        if text_as == TextAs::ItsColumn {
            sql += &self.typing_row;
        }
        for number in 0..size {
            let separator = if number == 0 { "" } else { ", " };
            sql += &format!("{separator}({number}");
            for column in 1..=width {
                sql += &format!(", ${}", number * width + column);
            }
            sql.push(')');
        }
        shared_sql(sql + &self.after_keys)
    }

    fn bind(
        &self,
        keys: &[KeyValue],
        size: usize,
        text_as: TextAs,
    ) -> Result<PgArguments, sqlx::Error> {
        let mut arguments = PgArguments::default();
        for number in 0..size {
            let key = keys.get(number).unwrap_or(&KeyValue::Null);
            KeyType::bind_parts(&self.types, key, text_as, &mut arguments)?;
        }
        Ok(arguments)
    }
}
