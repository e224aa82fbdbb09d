//! The trait of a struct that stands for a row.

use super::key::Key;
use super::mapping::Mapping;

/// A struct that stands for one row of a table. Derive it, since its supertrait `Mapping` is not a
/// public interface.
///
/// | Attribute | On | Meaning |
/// |---|---|---|
/// | `table = "..."` | struct | The table, as `name` or `schema.name`. Required |
/// | `region = "..."` | struct | The region's name, if not the table's |
/// | `private` | struct | Its rows are never sent to a cooperating peer |
/// | `id` | field | The [`Key`] to look rows up by, if not the field `id`. It must be unique |
/// | `column = "..."` | field | The column, if not named as the field |
/// | `default` | field | An insert leaves it to the column's default, as for a `serial` id |
/// | `generated` | field | Inserts and updates both leave it to the database |
/// | `version` | field | A number for [optimistic locking](crate::Transaction::save) |
///
/// A field can have any type that sqlx can decode. Further traits add to what the cache can do:
///
/// | To | A field's type needs | Without it |
/// |---|---|---|
/// | Write the entity | sqlx's `Encode` | Inserts and updates fail, unless the field is `generated` |
/// | Count its memory exactly | `Copy` or [`HeapSize`](crate::HeapSize) | It is estimated |
/// | Have it [checked](crate::Builder::check_interval) | `PartialEq` | The checker skips the field |
/// | Send it to peers | `PartialEq`, and serde's traits | The entity stays on its server |
///
/// ```
/// use calb_cache::Entity;
///
/// #[derive(Entity)]
/// #[entity(table = "library.readers", region = "readers")]
/// struct Reader {
///     #[entity(id)]
///     card: i64,
///     #[entity(column = "full_name")]
///     name: String,
/// }
///
/// fn describe<E: Entity<Id = i64>>(entity: &E) -> String {
///     format!("{} {}", E::REGION, entity.id())
/// }
///
/// let reader = Reader { card: 7, name: "Ada".to_owned() };
/// assert_eq!(describe(&reader), "readers 7");
/// ```
///
/// Fields of JSON, arrays, decimals and enums need no attribute:
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
/// use sqlx::types::{Decimal, Json};
///
/// #[derive(sqlx::Type, Debug, PartialEq)]
/// #[sqlx(type_name = "binding", rename_all = "lowercase")]
/// enum Binding {
///     Cloth,
///     Paper,
/// }
///
/// #[derive(serde::Deserialize)]
/// struct Size {
///     pages: u32,
/// }
///
/// #[derive(Entity)]
/// #[entity(table = "editions")]
/// struct Edition {
///     id: i32,
///     binding: Binding,
///     prices: Vec<Decimal>,
///     size: Json<Size>,
///     notes: Option<serde_json::Value>,
/// }
///
/// # #[tokio::main] async fn main() -> Outcome {
/// # let database = start_database();
/// # database.psql(r#"CREATE TYPE binding AS ENUM ('cloth', 'paper');
/// #     CREATE TABLE editions (
/// #         id int PRIMARY KEY, binding binding, prices numeric[], size jsonb, notes json);
/// #     INSERT INTO editions VALUES (1, 'cloth', '{9.50}', '{"pages": 474}', NULL)"#);
/// # let cache = build(Cache::builder().entity::<Edition>(), &database).await;
/// let edition = cache.session().get::<Edition>(1).await?.ok_or("no such edition")?;
/// assert_eq!(edition.binding, Binding::Cloth);
/// assert_eq!(edition.prices, [Decimal::new(950, 2)]);
/// assert_eq!(edition.size.pages, 474);
/// # Ok(()) }
/// ```
pub trait Entity: Mapping + Send + Sync + Sized + 'static {
    /// The type of the id.
    type Id: Key;

    /// The name of this class in statistics, options and transaction types.
    const REGION: &'static str;

    /// Returns the id.
    fn id(&self) -> &Self::Id;
}
