//! The `Entity` and `Key` derives, and what is behind `query!`. Use them through `calb_cache`, which documents them.

// The files in reading order:
//
// attributes.rs  reads the struct and its attributes
// entity.rs      writes the impls for `Entity`, from the parts in `calb_cache::__derive`
// key.rs         writes those for `Key`
// query.rs       turns the output of sqlx's macros into ours

mod attributes;
mod entity;
mod key;
#[cfg(feature = "macros")]
mod query;

use proc_macro::TokenStream;
use syn::{DeriveInput, Error, parse_macro_input};

/// Implements `calb_cache::Entity` for a struct with named fields.
#[proc_macro_derive(Entity, attributes(entity))]
pub fn derive_entity(input: TokenStream) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    let impls = entity::expand(&input);
    impls.unwrap_or_else(Error::into_compile_error).into()
}

/// Implements `calb_cache::Key` for a struct with a named field for each of several columns.
#[proc_macro_derive(Key, attributes(entity))]
pub fn derive_key(input: TokenStream) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    let impls = key::expand(&input);
    impls.unwrap_or_else(Error::into_compile_error).into()
}

/// Takes what sqlx's macro of this name takes, and makes a `calb_cache::Statement`.
#[cfg(feature = "macros")]
#[proc_macro]
pub fn expand_query(input: TokenStream) -> TokenStream {
    let statement = query::expand(input.into());
    statement.unwrap_or_else(Error::into_compile_error).into()
}
