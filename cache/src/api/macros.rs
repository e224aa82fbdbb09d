//! sqlx's three macros, for statements that the cache answers if it can.

/// As sqlx's `query!`, with the same checks at compile time, also in offline mode.
///
/// It makes a [`Statement`](crate::Statement), which takes a session in place of the connection pool.
/// [`query_as`](fn@crate::query_as) says what is cached.
#[macro_export]
macro_rules! query {
    ($sql:expr $(, $($arguments:tt)*)?) => {{
        $crate::__derive::expand_query!(source = $sql $(, args = [$($arguments)*])?)
    }};
}

/// As sqlx's `query_as!`, in the way of [`query!`]. Only the struct's fields need to be `Clone`.
#[macro_export]
macro_rules! query_as {
    ($record:path, $sql:expr $(, $($arguments:tt)*)?) => {{
        $crate::__derive::expand_query!(record = $record, source = $sql $(, args = [$($arguments)*])?)
    }};
}

/// As sqlx's `query_scalar!`, in the way of [`query!`].
#[macro_export]
macro_rules! query_scalar {
    ($sql:expr $(, $($arguments:tt)*)?) => {{
        $crate::__derive::expand_query!(scalar = _, source = $sql $(, args = [$($arguments)*])?)
    }};
}
