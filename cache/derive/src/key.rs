//! Writes the impls for `#[derive(Key)]`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{DeriveInput, Error, Result};

use crate::attributes::columns_of;

const EXPECTED: &str = "derive Key for a struct with a named field for each of several columns; \
                        for one column, sqlx's Type and Clone are enough";

pub(crate) fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let name = &input.ident;
    let columns = columns_of(input, EXPECTED)?;
    if columns.len() < 2 {
        return Err(Error::new_spanned(name, EXPECTED));
    }

    let support = quote!(::calb_cache::__derive);
    let column_names = columns.iter().map(|column| &column.name);
    let fields: Vec<_> = columns.iter().map(|column| column.field).collect();
    let types: Vec<_> = columns.iter().map(|column| column.ty).collect();
    let offsets = 0..columns.len();
    let codecs: Vec<_> = types
        .iter()
        .map(|ty| quote!(<#ty as #support::KeyCodec>))
        .collect();

    Ok(quote! {
        #(const _: () = ::core::assert!(
            #codecs::KEY_COLUMNS.is_empty(),
            "each field of a key is one column",
        );)*

        impl ::calb_cache::Key for #name {}

        impl #support::KeyCodec for #name {
            const KEY_COLUMNS: &'static [&'static str] = &[#(#column_names),*];

            fn key_types() -> ::std::vec::Vec<#support::KeyType> {
                [#(#codecs::key_types()),*].concat()
            }

            fn to_value(&self) -> ::core::result::Result<#support::KeyValue, #support::SqlxError> {
                let parts = [#(#codecs::to_value(&self.#fields)?),*];
                Ok(#support::KeyValue::Parts(parts.into()))
            }

            fn from_value(_: &#support::KeyValue) -> ::core::option::Option<Self> {
                None
            }

            fn read_key(
                row: &#support::PgRow,
                first: usize,
            ) -> ::core::result::Result<Self, #support::SqlxError> {
                Ok(Self { #(#fields: #codecs::read_key(row, first + #offsets)?),* })
            }

            fn bind_key(
                &self,
                arguments: &mut #support::PgArguments,
            ) -> ::core::result::Result<(), #support::BoxDynError> {
                #(#codecs::bind_key(&self.#fields, arguments)?;)*
                Ok(())
            }
        }

        impl ::core::convert::From<(#(#types),*)> for #name {
            fn from((#(#fields),*): (#(#types),*)) -> Self {
                Self { #(#fields),* }
            }
        }
    })
}
