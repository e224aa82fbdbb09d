//! What the output of the derives and the macros needs.
//!
//! None of this is a public interface, and any release may change it.

#[cfg(feature = "macros")]
pub use calb_cache_derive::expand_query;
pub use sqlx::Error as SqlxError;
pub use sqlx::error::BoxDynError;
pub use sqlx::postgres::{PgArguments, PgRow};

pub use crate::row::Arguments;
pub use crate::row::{Field, FieldOf, KeyCodec, KeyType, KeyValue, Mapping, Unmeasured, in_field};

/// The traits whose methods the derive calls. They have no names here, so that importing them all
/// hides none of the application's types.
pub mod methods {
    pub use sqlx::Row as _;

    pub use crate::row::abilities::{
        Bindable as _, Comparable as _, Fallback as _, Flat as _, Measured as _, Packable as _,
    };
}
