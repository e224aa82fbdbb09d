//! The `Entity` derive. Use it through `calb_cache`, which documents it.

// The files in reading order:
//
// attributes.rs  reads the struct and its attributes
// lib.rs         writes the impls, from the parts in `calb_cache::__derive`

mod attributes;

use proc_macro2::TokenStream;
use quote::quote;
use syn::{DeriveInput, parse_macro_input};

use self::attributes::{Class, Column};

/// Implements `calb_cache::Entity` for a struct with named fields.
#[proc_macro_derive(Entity, attributes(entity))]
pub fn derive_entity(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    match expand(&input) {
        Ok(impls) => impls.into(),
        Err(error) => error.into_compile_error().into(),
    }
}

fn expand(input: &DeriveInput) -> syn::Result<TokenStream> {
    let class = Class::parse(input)?;
    let id = class.id_column()?;
    let entity_impl = impl_entity(&class, id);
    let mapping_impl = impl_mapping(&class, id);

    // The unnamed constant keeps the import out of the application's module.
    Ok(quote! {
        const _: () = {
            use ::calb_cache::__derive::methods::*;

            #entity_impl
            #mapping_impl
        };
    })
}

fn impl_entity(class: &Class<'_>, id: &Column<'_>) -> TokenStream {
    let Class { name, region, .. } = class;
    let id_field = id.field;
    let id_type = id.ty;
    quote! {
        impl ::calb_cache::Entity for #name {
            type Id = #id_type;
            const REGION: &'static str = #region;

            fn id(&self) -> &Self::Id {
                &self.#id_field
            }
        }
    }
}

/// The calls on `&FieldSize` and `&FieldPacker` leave it to method lookup how each field is
/// treated. `calb_cache::__derive` explains that.
fn impl_mapping(class: &Class<'_>, id: &Column<'_>) -> TokenStream {
    let Class {
        name,
        table,
        is_private,
        columns,
        ..
    } = class;
    let id_column = &id.name;
    let column_names = columns.iter().map(|column| &column.name);
    let fields: Vec<_> = columns.iter().map(|column| column.field).collect();
    let types: Vec<_> = columns.iter().map(|column| column.ty).collect();
    let positions = 0..columns.len();

    let support = quote!(::calb_cache::__derive);
    let packers: Vec<_> = types
        .iter()
        .map(|ty| quote!((&#support::FieldPacker::<#ty>::NEW)))
        .collect();

    quote! {
        impl #support::Mapping for #name {
            const TABLE: &'static str = #table;
            const ID_COLUMN: &'static str = #id_column;
            const COLUMNS: &'static [&'static str] = &[#(#column_names),*];
            const FIELD_TYPES: &'static str = stringify!(#(#types),*);
            const IS_PRIVATE: bool = #is_private;

            fn read(row: &#support::PgRow) -> ::core::result::Result<Self, #support::SqlxError> {
                Ok(Self { #(#fields: row.try_get(#positions)?),* })
            }

            fn bind(
                &self,
                arguments: &mut #support::PgArguments,
            ) -> ::core::result::Result<(), #support::BoxDynError> {
                #(arguments.add(&self.#fields)?;)*
                Ok(())
            }

            fn heap_bytes(&self) -> usize {
                0 #(+ (&#support::FieldSize(&self.#fields)).field_heap_bytes())*
            }

            fn same_as(&self, other: &Self) -> bool {
                true #(&& self.#fields == other.#fields)*
            }

            fn is_packable() -> bool {
                true #(&& #packers.is_packable())*
            }

            fn pack(&self, output: &mut ::std::vec::Vec<u8>) -> ::core::option::Option<()> {
                #(#packers.pack_field(&self.#fields, output)?;)*
                Some(())
            }

            fn unpack(input: &mut &[u8]) -> ::core::option::Option<Self> {
                Some(Self { #(#fields: #packers.unpack_field(input)?),* })
            }
        }
    }
}
