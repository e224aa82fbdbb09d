use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArguments, PgRow};

use crate::Key;

/// A struct that stands for one row of a table. Derive it; the hidden items may change.
///
/// | Attribute | On | Meaning |
/// |---|---|---|
/// | `table = "..."` | struct | The table, as `name` or `schema.name`. Required |
/// | `region = "..."` | struct | The region's name, if not the table's |
/// | `private` | struct | Its rows are never sent to a cooperating peer |
/// | `id` | field | The unique column to look rows up by, if not the field `id` |
/// | `column = "..."` | field | The column, if not named as the field |
///
/// A field's type must work with sqlx, be `PartialEq`, and be `Copy` or [`HeapSize`](crate::HeapSize).
/// To be sent to peers, it must also have serde's `Serialize` and `Deserialize`.
pub trait Entity: Send + Sync + Sized + 'static {
    /// The type of the id column.
    type Id: Key;
    /// The name of this class in statistics, options and transaction types.
    const REGION: &'static str;
    #[doc(hidden)]
    const TABLE: &'static str;
    #[doc(hidden)]
    const ID_COLUMN: &'static str;
    #[doc(hidden)]
    const COLUMNS: &'static [&'static str];
    #[doc(hidden)]
    const FIELD_TYPES: &'static str;
    #[doc(hidden)]
    const IS_PRIVATE: bool;

    /// The value of the id column.
    fn id(&self) -> &Self::Id;
    #[doc(hidden)]
    fn read(row: &PgRow) -> Result<Self, sqlx::Error>;
    #[doc(hidden)]
    fn bind(&self, arguments: &mut PgArguments) -> Result<(), BoxDynError>;
    #[doc(hidden)]
    fn heap_bytes(&self) -> usize;
    #[doc(hidden)]
    fn same_as(&self, other: &Self) -> bool;
    #[doc(hidden)]
    fn is_packable() -> bool;
    #[doc(hidden)]
    fn pack(&self, output: &mut Vec<u8>) -> Option<()>;
    #[doc(hidden)]
    fn unpack(input: &mut &[u8]) -> Option<Self>;
}
