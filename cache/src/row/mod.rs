//! One row, as the application types it and as the cache holds it.
//!
//! - `heap_size.rs`: how much memory a value owns.
//! - `interned.rs`: names that are made at run time.
//! - `key/`: what a row is looked up by.
//! - `abilities.rs`: treats each field by the traits that its type has.
//! - `mapping.rs`: how a struct maps to a row. The derive implements it.
//! - `entity.rs`: the public trait of such a struct.
//! - `entity_size.rs`: how much memory an entity owns, also if some of its fields cannot tell.
//! - `digest.rs`: tells whether two reads found the same row.
//! - `value.rs`: what an entry holds, with its type erased.
//! - `message_pack.rs`: entities as bytes, for peers.
//! - `entity_sql.rs`: the statements that read and write one entity.

pub(crate) mod abilities;
mod digest;
mod entity;
mod entity_size;
pub(crate) mod entity_sql;
mod heap_size;
mod interned;
mod key;
mod mapping;
mod message_pack;
mod value;

pub use self::abilities::FieldOf;
pub(crate) use self::digest::{Digest, hash_of};
pub use self::entity::Entity;
pub(crate) use self::entity_size::{bytes_sent, heap_bytes_of_columns, heap_bytes_of_read};
pub use self::heap_size::HeapSize;
pub(crate) use self::heap_size::{allocation, shared_allocation};
pub(crate) use self::interned::interned;
pub use self::key::{Arguments, Key, KeyCodec, KeyType, KeyValue, Params};
pub(crate) use self::key::{HashedKey, KeyKind, StoreKey, TextAs};
pub use self::mapping::{Field, Mapping, Unmeasured, in_field};
pub(crate) use self::message_pack::{NotShared, Packer};
pub(crate) use self::value::{IdList, Value, Weighed, entities_in};
