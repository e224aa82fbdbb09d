//! The statements by which a transaction reads and writes one entity.

use std::marker::PhantomData;

use sqlx::postgres::PgArguments;
use sqlx::query::Query;
use sqlx::{Arguments, AssertSqlSafe, Postgres};

use super::entity::Entity;
use super::key::{KeyCodec, KeyKind, KeyType, TextAs};
use crate::db::{column_list, equal_to_parameters, is_text, quote, quote_table, select_list};

pub(crate) type EntityStatement = Query<'static, Postgres, PgArguments>;

/// What a write returns for each row that it has written.
#[derive(Clone, Copy)]
pub(crate) enum Returning {
    /// At most a row that tells that it was written.
    Nothing,
    Entity,
}

pub(crate) fn select<E: Entity>(id: &E::Id, locking: &str) -> Result<EntityStatement, sqlx::Error> {
    let mut parts = Parts::<E>::new();
    let fields = select_list(E::TABLE, &E::mapped_columns());
    let table = quote_table(E::TABLE);
    let has_id = parts.has_id(id)?;
    Ok(parts.finish(format!(
        "SELECT {fields} FROM {table} WHERE {has_id}{locking}"
    )))
}

pub(crate) fn insert<E: Entity>(
    entity: &E,
    returning: Returning,
) -> Result<EntityStatement, sqlx::Error> {
    let mut parts = Parts::new();
    let mut columns = Vec::new();
    let mut values = Vec::new();
    for (position, field) in E::FIELDS.iter().enumerate() {
        if field.is_defaulted || field.is_generated {
            continue;
        }
        let first = parts.add_field(entity, position)?;
        for (&column, number) in field.columns.iter().zip(first..) {
            columns.push(column);
            values.push(format!("${number}"));
        }
    }

    let table = quote_table(E::TABLE);
    let row = match columns[..] {
        [] => "DEFAULT VALUES".to_owned(),
        _ => format!("({}) VALUES ({})", column_list(&columns), values.join(", ")),
    };
    // With any RETURNING, a row-level security policy must also let the new row be read.
    let returning = match returning {
        Returning::Nothing => String::new(),
        Returning::Entity => returning_clause::<E>(returning),
    };
    Ok(parts.finish(format!("INSERT INTO {table} {row} {returning}")))
}

/// Writes the row with the entity's id, if it still has the entity's version.
pub(crate) fn update<E: Entity>(
    entity: &E,
    returning: Returning,
) -> Result<EntityStatement, sqlx::Error> {
    let mut parts = Parts::new();
    let mut assignments = Vec::new();
    for (position, field) in E::FIELDS.iter().enumerate() {
        if position == E::ID_FIELD || field.is_generated {
            continue;
        }
        let column = column_list(field.columns);
        if field.is_version {
            assignments.push(format!("{column} = {column} + 1"));
        } else {
            let number = parts.add_field(entity, position)?;
            assignments.push(format!("{column} = ${number}"));
        }
    }
    // SET needs an assignment even if the entity has nothing but its id.
    if assignments.is_empty() {
        let id = quote(E::id_columns()[0]);
        assignments.push(format!("{id} = {id}"));
    }

    let table = quote_table(E::TABLE);
    let assignments = assignments.join(", ");
    let is_entity = parts.has_id_and_version(entity)?;
    let returning = returning_clause::<E>(returning);
    Ok(parts.finish(format!(
        "UPDATE {table} SET {assignments} WHERE {is_entity} {returning}"
    )))
}

pub(crate) fn delete_by_id<E: Entity>(id: &E::Id) -> Result<EntityStatement, sqlx::Error> {
    let mut parts = Parts::<E>::new();
    let has_id = parts.has_id(id)?;
    Ok(parts.finish(delete_where::<E>(&has_id)))
}

/// Deletes the row with the entity's id, if it still has the entity's version.
pub(crate) fn delete_unchanged<E: Entity>(entity: &E) -> Result<EntityStatement, sqlx::Error> {
    let mut parts = Parts::new();
    let is_entity = parts.has_id_and_version(entity)?;
    Ok(parts.finish(delete_where::<E>(&is_entity)))
}

fn delete_where<E: Entity>(condition: &str) -> String {
    let table = quote_table(E::TABLE);
    let returning = returning_clause::<E>(Returning::Nothing);
    format!("DELETE FROM {table} WHERE {condition} {returning}")
}

fn returning_clause<E: Entity>(returning: Returning) -> String {
    match returning {
        Returning::Nothing => "RETURNING 1".to_owned(),
        Returning::Entity => format!("RETURNING {}", column_list(&E::mapped_columns())),
    }
}

/// The arguments of a statement on `E`, while its text is put together.
struct Parts<E> {
    arguments: PgArguments,
    stays_prepared: bool,
    class: PhantomData<fn() -> E>,
}

impl<E: Entity> Parts<E> {
    fn new() -> Self {
        Self {
            arguments: PgArguments::default(),
            stays_prepared: true,
            class: PhantomData,
        }
    }

    /// Adds the field at `position`, and returns the number of its first parameter.
    fn add_field(&mut self, entity: &E, position: usize) -> Result<usize, sqlx::Error> {
        let first = self.arguments.len() + 1;
        let result = entity.bind_field(position, &mut self.arguments);
        result.map_err(sqlx::Error::Encode)?;
        Ok(first)
    }

    /// Adds `id`, and returns the condition that a row has it.
    fn has_id(&mut self, id: &E::Id) -> Result<String, sqlx::Error> {
        let first = self.arguments.len() + 1;
        let types = E::Id::key_types();
        // The class need not be declared, so nothing is known of its columns.
        let text_as = TextAs::for_key(&types, false);
        self.stays_prepared = text_as == TextAs::Text;
        KeyType::bind_parts(&types, &id.to_value()?, text_as, &mut self.arguments)?;

        let mut condition = equal_to_parameters(E::id_columns(), first);
        for (key_type, number) in types.iter().zip(first..) {
            if key_type.kind == KeyKind::Text {
                condition += &format!(" AND {}", is_text(&format!("${number}")));
            }
        }
        Ok(condition)
    }

    fn has_id_and_version(&mut self, entity: &E) -> Result<String, sqlx::Error> {
        let mut condition = self.has_id(entity.id())?;
        for (position, field) in E::FIELDS.iter().enumerate() {
            if field.is_version {
                let number = self.add_field(entity, position)?;
                condition += &format!(" AND {}", equal_to_parameters(field.columns, number));
            }
        }
        Ok(condition)
    }

    fn finish(self, sql: String) -> EntityStatement {
        sqlx::query_with(AssertSqlSafe(sql), self.arguments).persistent(self.stays_prepared)
    }
}
