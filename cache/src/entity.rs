//! The trait of a struct that stands for a row.

use crate::__derive::Mapping;
use crate::key::Key;

/// A struct that stands for one row of a table. Derive it, since its supertrait `Mapping` is not a
/// public interface.
///
/// | Attribute | On | Meaning |
/// |---|---|---|
/// | `table = "..."` | struct | The table, as `name` or `schema.name`. Required |
/// | `region = "..."` | struct | The region's name, if not the table's |
/// | `private` | struct | Its rows are never sent to a cooperating peer |
/// | `id` | field | The unique column to look rows up by, if not the field `id` |
/// | `column = "..."` | field | The column, if not named as the field |
///
/// A field's type must work with sqlx, be `PartialEq`, and be `Copy` or
/// [`HeapSize`](crate::HeapSize). To be sent to peers, it must also have serde's `Serialize` and
/// `Deserialize`.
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
pub trait Entity: Mapping + Send + Sync + Sized + 'static {
    /// The type of the id column.
    type Id: Key;

    /// The name of this class in statistics, options and transaction types.
    const REGION: &'static str;

    /// Returns the value of the id column.
    fn id(&self) -> &Self::Id;
}
