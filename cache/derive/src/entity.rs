//! Writes the impls for `#[derive(Entity)]`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{DeriveInput, Result};

use crate::attributes::{Class, Column};

pub(crate) fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let class = Class::parse(input)?;
    let id_position = class.id_position()?;
    let entity_impl = impl_entity(&class, &class.columns[id_position]);
    let mapping_impl = impl_mapping(&class, id_position);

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

/// The pieces of code for one field.
struct FieldCode {
    /// The `&&&FieldOf` on which calls leave it to method lookup how the field is treated.
    abilities: TokenStream,
    description: TokenStream,
    read: TokenStream,
    bind: TokenStream,
    heap_bytes: TokenStream,
}

impl FieldCode {
    fn new(column: &Column<'_>, position: usize, id_position: usize) -> Self {
        let Column {
            field,
            ty,
            name,
            is_defaulted,
            is_generated,
            is_version,
            ..
        } = column;
        let support = quote!(::calb_cache::__derive);
        let abilities = quote!((&&&#support::FieldOf::<#ty>::NEW));

        // Only the id's type knows how many columns it has. The later fields are shifted by them.
        let id_columns = quote!(<Self as #support::Mapping>::id_columns().len());
        let first_column_of = |position: usize| {
            if position <= id_position {
                return quote!(#position);
            }
            let other_fields = position - 1;
            quote!(#id_columns + #other_fields)
        };
        let first = first_column_of(position);
        let end = first_column_of(position + 1);

        let mut columns = quote!(&[#name]);
        let mut read = quote!(row.try_get::<#ty, usize>(#first));
        let mut bind = quote!(#abilities.bind_as_argument(&self.#field, arguments));
        if position == id_position {
            let codec = quote!(<#ty as #support::KeyCodec>);
            columns = quote! {
                if #codec::KEY_COLUMNS.is_empty() { #columns } else { #codec::KEY_COLUMNS }
            };
            read = quote!(#codec::read_key(row, #first));
            bind = quote!(#codec::bind_key(&self.#field, arguments));
        }

        let read = quote! {
            #read.map_err(|error| {
                #support::in_field(error, <Self as #support::Mapping>::TABLE, stringify!(#field))
            })?
        };
        let description = quote! {
            #support::Field {
                columns: #columns,
                is_defaulted: #is_defaulted,
                is_generated: #is_generated,
                is_version: #is_version,
            }
        };
        let heap_bytes = quote! {
            #abilities.field_heap_bytes(&self.#field).unwrap_or_else(|| {
                estimate(#support::Unmeasured {
                    columns: #first..#end,
                    type_name: ::core::any::type_name::<#ty>(),
                })
            })
        };
        Self {
            abilities,
            description,
            read,
            bind,
            heap_bytes,
        }
    }
}

fn impl_mapping(class: &Class<'_>, id_position: usize) -> TokenStream {
    let Class {
        name,
        table,
        is_private,
        columns,
        ..
    } = class;
    let support = quote!(::calb_cache::__derive);
    let fields: Vec<_> = columns.iter().map(|column| column.field).collect();
    let types = columns.iter().map(|column| column.ty);
    let positions = 0..columns.len();

    let mut codes = Vec::with_capacity(columns.len());
    for (position, column) in columns.iter().enumerate() {
        codes.push(FieldCode::new(column, position, id_position));
    }
    let abilities: Vec<_> = codes.iter().map(|code| &code.abilities).collect();
    let descriptions = codes.iter().map(|code| &code.description);
    let reads = codes.iter().map(|code| &code.read);
    let binds = codes.iter().map(|code| &code.bind);
    let heap_bytes = codes.iter().map(|code| &code.heap_bytes);

    quote! {
        impl #support::Mapping for #name {
            const TABLE: &'static str = #table;
            const FIELDS: &'static [#support::Field] = &[#(#descriptions),*];
            const ID_FIELD: usize = #id_position;
            const FIELD_TYPES: &'static str = stringify!(#(#types),*);
            const IS_PRIVATE: bool = #is_private;

            fn read(row: &#support::PgRow) -> ::core::result::Result<Self, #support::SqlxError> {
                Ok(Self { #(#fields: #reads),* })
            }

            fn bind_field(
                &self,
                position: usize,
                arguments: &mut #support::PgArguments,
            ) -> ::core::result::Result<(), #support::BoxDynError> {
                match position {
                    #(#positions => #binds,)*
                    _ => Ok(()),
                }
            }

            fn fields_heap_bytes(
                &self,
                estimate: &mut dyn ::core::ops::FnMut(#support::Unmeasured) -> usize,
            ) -> usize {
                0 #(+ #heap_bytes)*
            }

            fn same_as(&self, other: &Self) -> bool {
                true #(&& #abilities.fields_are_same(&self.#fields, &other.#fields))*
            }

            fn is_packable() -> bool {
                true #(&& #abilities.is_packable())*
            }

            fn pack(&self, output: &mut ::std::vec::Vec<u8>) -> ::core::option::Option<()> {
                #(#abilities.pack_field(&self.#fields, output)?;)*
                Some(())
            }

            fn unpack(input: &mut &[u8]) -> ::core::option::Option<Self> {
                Some(Self { #(#fields: #abilities.unpack_field(input)?),* })
            }
        }
    }
}
