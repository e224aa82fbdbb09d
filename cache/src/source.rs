//! Where a region's values come from: its SQL, and how rows become values.

use std::any::{Any, TypeId};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{AssertSqlSafe, Row, SqlSafeStr, SqlStr};

use crate::cooperation::{Confinement, Packer};
use crate::database::{Database, Purpose, quote, quote_table};
use crate::feed::Watch;
use crate::key::{KeyCodec, KeyKind, KeyValue};
use crate::value::{Value, Weighed, entities_in};
use crate::{Dependency, Entity, Error, Key};

/// What one statement found.
pub(crate) struct Fetched {
    /// One for each key asked for.
    pub(crate) values: Vec<Weighed>,
    /// The entities behind the ids in `values`.
    pub(crate) members: Vec<(KeyValue, Weighed)>,
    pub(crate) valid_for: Option<Duration>,
}

type ReadEntity = fn(&PgRow) -> Result<(KeyValue, Weighed), sqlx::Error>;

#[derive(Clone, Copy)]
pub(crate) enum Shape {
    Entity,
    IdList,
    Embedded(fn(&[PgRow]) -> Result<Weighed, sqlx::Error>),
}

pub(crate) enum Lookup {
    /// Each row ends with the key it was found by.
    Column {
        column: &'static str,
        kind: KeyKind,
        read_key: fn(&PgRow, usize) -> Result<KeyValue, sqlx::Error>,
        one: SqlStr,
        many: SqlStr,
        watch: Watch,
    },
    /// If it `expires`, each row ends with the seconds for which the result holds.
    Query {
        sql: SqlStr,
        parameters: usize,
        dependencies: Vec<Dependency>,
        expires: bool,
    },
}

pub struct Source {
    pub(crate) name: &'static str,
    /// The entity or declaration type that reads this region.
    pub(crate) declared_as: TypeId,
    pub(crate) entity: (TypeId, &'static str),
    pub(crate) table: &'static str,
    pub(crate) columns: &'static [&'static str],
    field_types: &'static str,
    pub(crate) shape: Shape,
    pub(crate) lookup: Lookup,
    pub(crate) read_entity: ReadEntity,
    pub(crate) packer: Result<Packer, Confinement>,
    same_object: fn(&dyn Any, &dyn Any) -> bool,
}

impl Source {
    pub(crate) fn entity<E: Entity>() -> Self {
        let lookup = by_column::<E, E::Id>(E::ID_COLUMN, None, Vec::new());
        Self::new::<E, E>(E::REGION, Shape::Entity, lookup)
    }

    pub(crate) fn id_list<D: Any, E: Entity, K: Key>(
        name: &'static str,
        column: &'static str,
        order: &[&'static str],
    ) -> Self {
        let watched = order
            .iter()
            .map(|term| split_order(term).0)
            .chain([E::ID_COLUMN])
            .collect();
        Self::new::<D, E>(
            name,
            Shape::IdList,
            by_column::<E, K>(column, Some(order), watched),
        )
    }

    pub(crate) fn embedded<D: Any, E: Entity, K: Key>(
        name: &'static str,
        column: &'static str,
        order: &[&'static str],
    ) -> Self {
        let lookup = by_column::<E, K>(column, Some(order), Vec::new());
        Self::new::<D, E>(name, Shape::Embedded(read_embedded::<E>), lookup)
    }

    pub(crate) fn query<D: Any, E: Entity>(
        name: &'static str,
        clauses: &str,
        parameters: usize,
        dependencies: &[Dependency],
        valid_until: Option<&str>,
    ) -> Self {
        // The database works out the remaining time, so that no two clocks are compared.
        let seconds =
            valid_until.map(|time| format!(", extract(epoch FROM ({time}) - now())::float8"));
        let (columns, table) = (select_list(E::TABLE, E::COLUMNS), quote_table(E::TABLE));
        let sql = format!(
            "SELECT {columns}{} FROM {table} {clauses}",
            seconds.unwrap_or_default()
        );
        let dependencies = match dependencies {
            [] => vec![Dependency::on(E::TABLE)],
            given => given.to_vec(),
        };
        let lookup = Lookup::Query {
            sql: shared_sql(sql),
            parameters,
            dependencies,
            expires: valid_until.is_some(),
        };
        Self::new::<D, E>(name, Shape::IdList, lookup)
    }

    fn new<D: Any, E: Entity>(name: &'static str, shape: Shape, lookup: Lookup) -> Self {
        Self {
            name,
            declared_as: TypeId::of::<D>(),
            entity: (TypeId::of::<E>(), E::REGION),
            table: E::TABLE,
            columns: E::COLUMNS,
            field_types: E::FIELD_TYPES,
            packer: Packer::of::<E>(matches!(shape, Shape::Embedded(_))),
            shape,
            lookup,
            read_entity: read_entity::<E>,
            same_object: same_object::<E>,
        }
    }

    /// All that decides what its values are.
    pub(crate) fn definition(&self) -> String {
        let (Lookup::Column { one: sql, .. } | Lookup::Query { sql, .. }) = &self.lookup;
        format!("{}|{}|{}", self.name, sql.as_str(), self.field_types)
    }

    /// Whether `keys`, which came from outside, are fit for [`fetch`](Self::fetch).
    pub(crate) fn accepts(&self, keys: &[KeyValue]) -> bool {
        match (&self.lookup, keys) {
            (Lookup::Column { kind, .. }, _) => keys.iter().all(|key| key.kind() == Some(*kind)),
            (Lookup::Query { parameters, .. }, [KeyValue::Parts(parts)]) => {
                parts.len() == *parameters
            }
            (Lookup::Query { .. }, _) => false,
        }
    }

    /// Runs one statement for all of `keys`. A query takes exactly one key.
    pub(crate) async fn fetch(
        &self,
        database: &Database,
        keys: &[KeyValue],
        purpose: Purpose,
    ) -> Result<Fetched, Error> {
        let mut arguments = PgArguments::default();
        let (sql, bound) = match (&self.lookup, keys) {
            (Lookup::Column { one: sql, .. }, [key]) | (Lookup::Query { sql, .. }, [key, ..]) => {
                (sql, key.bind(&mut arguments))
            }
            (Lookup::Column { many, kind, .. }, _) => (many, kind.bind_all(keys, &mut arguments)),
            (Lookup::Query { sql, .. }, []) => (sql, Ok(())),
        };
        bound.map_err(sqlx::Error::Encode)?;
        let rows = database.read(sql, arguments, purpose).await?;
        Ok(self.decode(keys, rows)?)
    }

    fn decode(&self, keys: &[KeyValue], rows: Vec<PgRow>) -> Result<Fetched, sqlx::Error> {
        let mut fetched = Fetched {
            values: Vec::new(),
            members: Vec::new(),
            valid_for: None,
        };
        if let Lookup::Query { expires: true, .. } = self.lookup {
            fetched.valid_for = shortest_validity(&rows)?;
        }
        let groups = match &self.lookup {
            Lookup::Column { read_key, .. } if keys.len() > 1 => {
                let mut by_key = HashMap::<KeyValue, Vec<PgRow>>::default();
                for row in rows {
                    by_key
                        .entry(read_key(&row, row.len() - 1)?)
                        .or_default()
                        .push(row);
                }
                keys.iter()
                    .map(|key| by_key.remove(key).unwrap_or_default())
                    .collect()
            }
            _ => vec![rows],
        };
        for rows in groups {
            fetched.values.push(match (rows.first(), self.shape) {
                (None, _) => Weighed::NOTHING,
                (Some(row), Shape::Entity) => (self.read_entity)(row)?.1,
                (Some(_), Shape::Embedded(read)) => read(&rows)?,
                (Some(_), Shape::IdList) => {
                    let members = rows
                        .iter()
                        .map(self.read_entity)
                        .collect::<Result<Vec<_>, _>>()?;
                    let ids = members.iter().map(|(id, _)| id.clone()).collect();
                    fetched.members.extend(members);
                    Weighed::ids(ids)
                }
            });
        }
        Ok(fetched)
    }

    pub(crate) fn same(&self, left: &Value, right: &Value) -> bool {
        match (left, right) {
            (Value::Nothing, Value::Nothing) => true,
            (Value::Ids(left), Value::Ids(right)) => left == right,
            (Value::Object(left), Value::Object(right)) => (self.same_object)(&**left, &**right),
            _ => false,
        }
    }
}

pub(crate) fn shared_sql(sql: String) -> SqlStr {
    AssertSqlSafe(Arc::<str>::from(sql)).into_sql_str()
}

pub(crate) fn select_list(table: &str, columns: &[&str]) -> String {
    let table = quote_table(table);
    columns
        .iter()
        .map(|column| format!("{table}.{}", quote(column)))
        .collect::<Vec<_>>()
        .join(", ")
}

/// `"date DESC"` as its column and its direction.
fn split_order(term: &'static str) -> (&'static str, &'static str) {
    term.split_once(' ').unwrap_or((term, ""))
}

fn by_column<E: Entity, K: Key>(
    column: &'static str,
    order: Option<&[&'static str]>,
    watched_columns: Vec<&'static str>,
) -> Lookup {
    let (table, key) = (quote_table(E::TABLE), quote(column));
    let order = order.map_or_else(String::new, |terms| {
        let terms = terms.iter().copied().chain([E::ID_COLUMN]).map(split_order);
        let terms: Vec<_> = terms
            .map(|(name, direction)| format!("{table}.{} {direction}", quote(name)))
            .collect();
        format!(" ORDER BY {}", terms.join(", "))
    });
    let select = format!(
        "SELECT {}, {key} FROM {table} WHERE {key}",
        select_list(E::TABLE, E::COLUMNS)
    );
    Lookup::Column {
        column,
        kind: K::KIND,
        read_key: K::read,
        one: shared_sql(format!("{select} = $1{order}")),
        many: shared_sql(format!("{select} = ANY($1){order}")),
        watch: Watch::new(E::TABLE, Some(column), watched_columns, false),
    }
}

fn shortest_validity(rows: &[PgRow]) -> Result<Option<Duration>, sqlx::Error> {
    let seconds = rows
        .iter()
        .map(|row| row.try_get::<Option<f64>, _>(row.len() - 1));
    let shortest = seconds
        .collect::<Result<Vec<_>, _>>()?
        .into_iter()
        .flatten()
        .reduce(f64::min);
    Ok(shortest.and_then(|seconds| Duration::try_from_secs_f64(seconds.max(0.0)).ok()))
}

fn read_entity<E: Entity>(row: &PgRow) -> Result<(KeyValue, Weighed), sqlx::Error> {
    let entity = E::read(row)?;
    Ok((entity.id().to_value(), Weighed::entity(entity)))
}

fn read_embedded<E: Entity>(rows: &[PgRow]) -> Result<Weighed, sqlx::Error> {
    let mut entities = Vec::with_capacity(rows.len());
    for row in rows {
        entities.push(E::read(row)?);
    }
    Ok(Weighed::embedded(entities))
}

fn same_object<E: Entity>(left: &dyn Any, right: &dyn Any) -> bool {
    let (left, right) = (entities_in::<E>(left), entities_in::<E>(right));
    left.len() == right.len()
        && left
            .iter()
            .zip(right)
            .all(|(left, right)| left.same_as(right))
}
