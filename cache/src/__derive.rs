//! What the output of `#[derive(Entity)]` and `#[derive(Key)]` needs.
//!
//! None of this is a public interface, and any release may change it.

pub use sqlx::Error as SqlxError;
pub use sqlx::error::BoxDynError;
pub use sqlx::postgres::{PgArguments, PgRow};

pub use crate::row::{Field, FieldOf, KeyCodec, KeyType, KeyValue, Mapping, Unmeasured};

/// The traits whose methods the derive calls. They have no names here, so that importing them all
/// hides none of the application's types.
pub mod methods {
    pub use sqlx::Row as _;

    pub use crate::row::abilities::{
        Bindable as _, Comparable as _, Fallback as _, Flat as _, Measured as _, Packable as _,
    };
}
