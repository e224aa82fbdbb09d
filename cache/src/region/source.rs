//! Where a region's values come from: runs its statement, and turns the rows into values.

use std::any::{Any, TypeId};
use std::sync::OnceLock;
use std::time::Duration;

use foldhash::HashMap;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{FromRow, Row, SqlStr};

use super::derived::{Derived, JoinValues};
use super::lookup::{ColumnLookup, Lookup, QueryLookup};
use super::rows::{Decoder, Rows};
use crate::db::{Reader, column_list, quote, quote_table, shared_sql};
use crate::error::Error;
use crate::row::{
    Digest, Entity, Key, KeyCodec, KeyValue, NotShared, Packer, TextAs, Value, Weighed,
    entities_in, heap_bytes_of_read,
};

/// The text of a row's version column, if it is known.
pub(crate) type Version = Option<Box<str>>;

/// What one statement found.
#[derive(Default)]
pub(crate) struct Fetched {
    /// One for each key that was asked for, in their order.
    pub(crate) values: Vec<Weighed>,
    /// After a conditional fetch, one for each of `values`. Otherwise it is empty.
    pub(crate) versions: Vec<Version>,
    /// The entities behind the ids in `values`, each with its id.
    pub(crate) elements: Vec<(KeyValue, Weighed)>,
    /// For a query whose result time alone changes, how long it holds.
    pub(crate) valid_for: Option<Duration>,
    /// Whether it may be from other tables than the feed follows, and so is for its readers alone.
    pub(crate) is_unchecked: bool,
    pub(crate) joins: JoinValues,
}

/// What the rows of one key become.
pub(crate) enum Shape {
    /// The only row, as an entity.
    Entity(Class),
    /// A list of the rows' ids. The rows themselves go to the region of their class.
    IdList(Class),
    /// A list of the rows by value, which this function reads.
    Embedded(Class, fn(&[PgRow]) -> Result<Weighed, sqlx::Error>),
    /// [`Rows`] of any type. A statement that a warm start has brought lacks its decoder at first.
    Rows(OnceLock<Decoder>),
}

/// Reads a row as an entity, and returns it with its id.
type ReadEntity = fn(&PgRow) -> Result<(KeyValue, Weighed), sqlx::Error>;

/// An entity class, with its type erased. What needs that type is a function pointer.
pub(crate) struct Class {
    entity_type: TypeId,
    /// The name of its own region.
    pub(crate) region: &'static str,
    pub(crate) columns: Vec<&'static str>,
    pub(crate) id_columns: &'static [&'static str],
    field_types: &'static str,
    pub(crate) read_entity: ReadEntity,
    objects_are_equal: fn(&dyn Any, &dyn Any) -> bool,
}

impl Class {
    fn of<E: Entity>() -> Self {
        Self {
            entity_type: TypeId::of::<E>(),
            region: E::REGION,
            columns: E::mapped_columns(),
            id_columns: E::id_columns(),
            field_types: E::FIELD_TYPES,
            read_entity: read_entity::<E>,
            objects_are_equal: objects_are_equal::<E>,
        }
    }
}

/// One declaration or statement, with its types erased.
///
/// It is `pub` because the sealed supertrait of `Declaration` returns it.
pub struct Source {
    pub(crate) name: &'static str,
    /// The type of the entity or the declaration by which sessions name this region, if they do.
    declared_as: Option<TypeId>,
    pub(crate) shape: Shape,
    /// Whether it is a collection or a query, which may find many entities for one key.
    pub(crate) is_listing: bool,
    pub(crate) lookup: Lookup,
    pub(crate) packer: Result<Packer, NotShared>,
}

impl Source {
    pub(crate) fn entity<E: Entity>() -> Self {
        let lookup = ColumnLookup::entity::<E>();
        Self::new::<E, E>(
            E::REGION,
            Shape::Entity(Class::of::<E>()),
            Lookup::Column(lookup.into()),
        )
    }

    /// For a natural key or a collection, whose type is `D`.
    pub(crate) fn id_list<D: Any, E: Entity, K: Key>(
        name: &'static str,
        column: &'static str,
        order: &[&'static str],
    ) -> Self {
        let lookup = ColumnLookup::id_list::<E, K>(column, order);
        Self::new::<D, E>(
            name,
            Shape::IdList(Class::of::<E>()),
            Lookup::Column(lookup.into()),
        )
    }

    /// For an embedded collection, whose type is `D`.
    pub(crate) fn embedded<D: Any, E: Entity, K: Key>(
        name: &'static str,
        column: &'static str,
        order: &[&'static str],
    ) -> Self {
        let lookup = ColumnLookup::embedded::<E, K>(column, order);
        let shape = Shape::Embedded(Class::of::<E>(), read_embedded::<E>);
        Self::new::<D, E>(name, shape, Lookup::Column(lookup.into()))
    }

    /// For a query, whose type is `D`.
    pub(crate) fn query<D: Any, E: Entity>(name: &'static str, lookup: QueryLookup) -> Self {
        Self {
            is_listing: true,
            ..Self::new::<D, E>(name, Shape::IdList(Class::of::<E>()), Lookup::Query(lookup))
        }
    }

    /// For a count or a projection, whose type is `D` and whose rows are each an `R`.
    pub(crate) fn projection<D: Any, E: Entity, R>(name: &'static str, lookup: QueryLookup) -> Self
    where
        R: for<'r> FromRow<'r, PgRow> + Send + Sync + 'static,
    {
        let decoder = Decoder::of::<R>(|row| R::from_row(row));
        let mut source = Self::rows(name, lookup, decoder.into());
        source.declared_as = Some(TypeId::of::<D>());
        if E::IS_PRIVATE {
            source.packer = Err(NotShared::Private);
        }
        source
    }

    /// For a table that statements may read. Its region holds nothing.
    pub(crate) fn named_table(name: &'static str, table: &'static str) -> Self {
        Self::rows(name, QueryLookup::of_table(table), OnceLock::new())
    }

    pub(super) fn rows(
        name: &'static str,
        lookup: QueryLookup,
        decoder: OnceLock<Decoder>,
    ) -> Self {
        Self {
            name,
            declared_as: None,
            shape: Shape::Rows(decoder),
            is_listing: false,
            lookup: Lookup::Query(lookup),
            packer: Err(NotShared::NoEntities),
        }
    }

    fn new<D: Any, E: Entity>(name: &'static str, shape: Shape, lookup: Lookup) -> Self {
        let holds_lists_of_rows = matches!(shape, Shape::Embedded(..));
        Self {
            name,
            declared_as: Some(TypeId::of::<D>()),
            shape,
            is_listing: false,
            lookup,
            packer: Packer::of::<E>(holds_lists_of_rows),
        }
    }

    /// Whether this is the source of the entity class or declaration of type `D` with this name.
    pub(crate) fn is_declared_as<D: Any>(&self, name: &str) -> bool {
        self.declared_as == Some(TypeId::of::<D>()) && self.name == name
    }

    pub(crate) fn is_named_table(&self) -> bool {
        self.declared_as.is_none() && self.lookup.table().is_some()
    }

    pub(crate) fn is_entity_class(&self) -> bool {
        matches!(self.shape, Shape::Entity(_))
    }

    /// The class of its rows, if they are entities.
    pub(crate) fn class(&self) -> Option<&Class> {
        match &self.shape {
            Shape::Entity(class) | Shape::IdList(class) | Shape::Embedded(class, _) => Some(class),
            Shape::Rows(_) => None,
        }
    }

    /// The place of the decoder of its rows, unless they are entities.
    #[inline]
    pub(crate) fn decoder(&self) -> Option<&OnceLock<Decoder>> {
        match &self.shape {
            Shape::Rows(decoder) => Some(decoder),
            _ => None,
        }
    }

    /// Whether its values may hold an `E`, and not just its id.
    pub(crate) fn holds_rows_of<E: Entity>(&self) -> bool {
        let (Shape::Entity(class) | Shape::Embedded(class, _)) = &self.shape else {
            return false;
        };
        class.entity_type == TypeId::of::<E>()
    }

    /// Whether this is the source of the entities of `class` itself.
    pub(crate) fn is_region_of(&self, class: &Class) -> bool {
        self.declared_as == Some(class.entity_type) && self.name == class.region
    }

    /// A text of all that decides what the region's values are, for its fingerprint.
    pub(crate) fn definition(&self) -> String {
        let sql = self.lookup.one_key_sql().as_str();
        let field_types = self.class().map_or("", |class| class.field_types);
        format!("{}|{sql}|{field_types}", self.name)
    }

    /// The statement of a conditional fetch, or `None` unless this is an entity class whose ids
    /// can be sent as an array.
    ///
    /// It takes an array of keys, and an array of the versions that we hold of them. Each row has
    /// the entity's columns, which are NULL if the version is unchanged. Then follow whether it
    /// has changed, the version and the key.
    pub(super) fn conditional_sql(&self, version_column: &str) -> Option<SqlStr> {
        let (Shape::Entity(class), Lookup::Column(lookup)) = (&self.shape, &self.lookup) else {
            return None;
        };
        if !lookup.has_array() {
            return None;
        }
        let table = quote_table(lookup.watch.table);
        let key = column_list(&lookup.columns);
        let version = quote(version_column);

        let changed = format!("coalesce(own.{version}::text <> asked.version, true)");
        let columns: Vec<_> = class
            .columns
            .iter()
            .map(|column| format!("CASE WHEN {changed} THEN own.{} END", quote(column)))
            .collect();
        let columns = columns.join(", ");
        Some(shared_sql(format!(
            "SELECT {columns}, {changed}, own.{version}::text, own.{key}
        FROM unnest($1, $2::text[]) asked (key, version) JOIN {table} own ON own.{key} = asked.key"
        )))
    }

    /// Loads all of `keys`, which must be distinct. A query takes exactly one. `are_exact` tells
    /// whether only identical keys are equal in the database.
    pub(super) async fn fetch(
        &self,
        reader: Reader<'_>,
        keys: &[KeyValue],
        are_exact: bool,
        derived: Option<&Derived>,
    ) -> Result<Fetched, Error> {
        if let Lookup::Column(lookup) = &self.lookup
            && lookup.needs_numbers(keys.len(), are_exact)
        {
            let text_as = TextAs::for_key(&lookup.types, are_exact);
            // Boxed, so that this rarer future does not add to the task of every other load.
            let fetching = Box::pin(lookup.numbered.fetch(reader, keys, text_as));
            return self.decode(fetching.await?);
        }

        let mut arguments = PgArguments::default();
        let sql = self.lookup.bind(keys, &mut arguments)?;
        let rows = reader.read(sql, arguments).await?;
        match &self.lookup {
            Lookup::Column(lookup) if keys.len() > 1 => {
                self.decode(group_by_key(lookup, keys, rows)?)
            }
            _ => {
                let returned = derived.map(|derived| derived.returned_in(&rows));
                let mut fetched = self.decode(vec![rows])?;
                fetched.joins.returned = returned.unwrap_or_default();
                Ok(fetched)
            }
        }
    }

    fn decode(&self, rows_of_each_key: Vec<Vec<PgRow>>) -> Result<Fetched, Error> {
        let mut fetched = Fetched::default();
        for rows in rows_of_each_key {
            if let Lookup::Query(query) = &self.lookup
                && query.expires
            {
                fetched.valid_for = shortest_validity(&rows)?;
            }
            let value = self.decode_value(rows, &mut fetched.elements)?;
            fetched.values.push(value);
        }
        Ok(fetched)
    }

    /// Turns the rows of one key into its value. The entities behind any ids go to `elements`.
    fn decode_value(
        &self,
        rows: Vec<PgRow>,
        elements: &mut Vec<(KeyValue, Weighed)>,
    ) -> Result<Weighed, Error> {
        let Some(first_row) = rows.first() else {
            return Ok(Weighed::NOTHING);
        };
        match &self.shape {
            Shape::Entity(_) if rows.len() > 1 => Err(Error::NotUnique(self.name)),
            Shape::Entity(class) => {
                let (_id, entity) = (class.read_entity)(first_row)?;
                Ok(entity)
            }
            Shape::Embedded(_, read_list) => Ok(read_list(&rows)?),
            Shape::Rows(decoder) => Ok(Rows::weighed(rows, decoder.get())?),
            Shape::IdList(class) => {
                let first_element = elements.len();
                elements.reserve(rows.len());
                for row in &rows {
                    elements.push((class.read_entity)(row)?);
                }
                let own_elements = &elements[first_element..];
                let ids = own_elements.iter().map(|(id, _)| id.clone());
                let digest = Digest::of_all(own_elements.iter().map(|(_, entity)| &entity.value));
                Ok(Weighed::ids(ids.collect(), digest))
            }
        }
    }

    /// Whether two values of this region have the same content.
    pub(crate) fn are_equal(&self, left: &Value, right: &Value) -> bool {
        match (left, right) {
            (Value::Nothing, Value::Nothing) => true,
            (Value::Ids(left), Value::Ids(right)) => left.ids == right.ids,
            (Value::Object(left, _), Value::Object(right, _)) => match self.class() {
                Some(class) => (class.objects_are_equal)(&**left, &**right),
                None => Rows::are_equal(&**left, &**right),
            },
            _ => false,
        }
    }
}

/// The rows of each of `keys`, in the order of `keys`. Each key's rows keep their order.
fn group_by_key(
    lookup: &ColumnLookup,
    keys: &[KeyValue],
    rows: Vec<PgRow>,
) -> Result<Vec<Vec<PgRow>>, sqlx::Error> {
    let mut by_key = HashMap::<KeyValue, Vec<PgRow>>::default();
    for row in rows {
        let key = lookup.key_of(&row)?;
        by_key.entry(key).or_default().push(row);
    }

    let mut groups = Vec::with_capacity(keys.len());
    for key in keys {
        groups.push(by_key.remove(key).unwrap_or_default());
    }
    Ok(groups)
}

/// The least of the seconds that `rows` end with. It is `None` if no row gives a finite time.
fn shortest_validity(rows: &[PgRow]) -> Result<Option<Duration>, sqlx::Error> {
    let mut shortest: Option<f64> = None;
    for row in rows {
        let seconds: Option<f64> = row.try_get(row.len() - 1)?;
        if let Some(seconds) = seconds {
            shortest = Some(shortest.unwrap_or(seconds).min(seconds));
        }
    }

    let Some(seconds) = shortest else {
        return Ok(None);
    };
    Ok(Duration::try_from_secs_f64(seconds.max(0.0)).ok())
}

fn read_entity<E: Entity>(row: &PgRow) -> Result<(KeyValue, Weighed), sqlx::Error> {
    let entity = E::read(row)?;
    let id = entity.id().to_value()?;
    let owned_by_fields = heap_bytes_of_read(&entity, row);
    let digest = Digest::of_entity::<E>(row);
    Ok((id, Weighed::entity(entity, owned_by_fields, digest)))
}

fn read_embedded<E: Entity>(rows: &[PgRow]) -> Result<Weighed, sqlx::Error> {
    // Collecting into a `Result` would leave spare capacity.
    let mut entities = Vec::with_capacity(rows.len());
    let mut owned_by_fields = 0;
    for row in rows {
        let entity = E::read(row)?;
        owned_by_fields += heap_bytes_of_read(&entity, row);
        entities.push(entity);
    }
    Ok(Weighed::embedded(entities, owned_by_fields))
}

fn objects_are_equal<E: Entity>(left: &dyn Any, right: &dyn Any) -> bool {
    let left = entities_in::<E>(left);
    let right = entities_in::<E>(right);
    if left.len() != right.len() {
        return false;
    }
    let mut pairs = left.iter().zip(right);
    pairs.all(|(left, right)| left.same_as(right))
}
