//! Keys as the application types them, and as the store holds them.
//!
//! - `value.rs`: a key with its type erased.
//! - `column_type.rs`: what is left of the type, for sending the key to the database.
//! - `typed.rs`: the traits of the application's keys.
//! - `arguments.rs`: the arguments of any statement, which are also its key.

mod arguments;
mod column_type;
mod typed;
mod value;

pub use self::arguments::Arguments;
pub use self::column_type::KeyType;
pub(crate) use self::column_type::{KeyKind, TextAs};
pub use self::typed::{Key, KeyCodec, Params};
pub use self::value::KeyValue;
pub(crate) use self::value::{HashedKey, StoreKey};
