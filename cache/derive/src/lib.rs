//! The `Entity` derive. Use it through `calb_cache`, which documents it.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{Data, DeriveInput, Error, Field, Fields, Ident, LitStr, Type, parse_macro_input};

/// Implements `calb_cache::Entity` for a struct with named fields.
#[proc_macro_derive(Entity, attributes(entity))]
pub fn derive_entity(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    expand(&parse_macro_input!(input as DeriveInput))
        .unwrap_or_else(Error::into_compile_error)
        .into()
}

struct Column<'a> {
    field: &'a Ident,
    ty: &'a Type,
    name: String,
    is_marked_id: bool,
}

impl<'a> Column<'a> {
    fn parse(field: &'a Field) -> syn::Result<Self> {
        let ident = field
            .ident
            .as_ref()
            .ok_or_else(|| Error::new_spanned(field, "name this field"))?;
        let mut column = Self {
            field: ident,
            ty: &field.ty,
            name: ident.unraw().to_string(),
            is_marked_id: false,
        };
        for attribute in field
            .attrs
            .iter()
            .filter(|attribute| attribute.path().is_ident("entity"))
        {
            attribute.parse_nested_meta(|option| {
                if option.path.is_ident("id") {
                    column.is_marked_id = true;
                } else if option.path.is_ident("column") {
                    column.name = option.value()?.parse::<LitStr>()?.value();
                } else {
                    return Err(option.error("expected `id` or `column = \"...\"`"));
                }
                Ok(())
            })?;
        }
        Ok(column)
    }
}

struct Class {
    table: String,
    region: String,
    is_private: bool,
}

impl Class {
    fn parse(input: &DeriveInput) -> syn::Result<Self> {
        let (mut table, mut region, mut is_private) = (None, None, false);
        for attribute in input
            .attrs
            .iter()
            .filter(|attribute| attribute.path().is_ident("entity"))
        {
            attribute.parse_nested_meta(|option| {
                let text = || Ok::<_, Error>(Some(option.value()?.parse::<LitStr>()?.value()));
                match option.path.get_ident() {
                    Some(name) if name == "table" => table = text()?,
                    Some(name) if name == "region" => region = text()?,
                    Some(name) if name == "private" => is_private = true,
                    _ => {
                        return Err(option
                            .error("expected `table = \"...\"`, `region = \"...\"` or `private`"));
                    }
                }
                Ok(())
            })?;
        }
        let table = table
            .ok_or_else(|| Error::new_spanned(&input.ident, "add #[entity(table = \"...\")]"))?;
        Ok(Self {
            region: region.unwrap_or_else(|| table.clone()),
            table,
            is_private,
        })
    }
}

fn expand(input: &DeriveInput) -> syn::Result<TokenStream> {
    let entity = &input.ident;
    let Data::Struct(syn::DataStruct {
        fields: Fields::Named(fields),
        ..
    }) = &input.data
    else {
        return Err(Error::new_spanned(
            entity,
            "an entity is a struct with named fields",
        ));
    };
    let Class {
        table,
        region,
        is_private,
    } = Class::parse(input)?;
    let columns = fields
        .named
        .iter()
        .map(Column::parse)
        .collect::<syn::Result<Vec<_>>>()?;
    let mut marked = columns.iter().filter(|column| column.is_marked_id);
    let id = marked
        .next()
        .or_else(|| columns.iter().find(|column| column.field == "id"))
        .ok_or_else(|| {
            Error::new_spanned(entity, "add a field `id`, or mark one with #[entity(id)]")
        })?;
    if let Some(second) = marked.next() {
        return Err(Error::new_spanned(
            second.field,
            "an entity has one id column",
        ));
    }

    let Column {
        field: id_field,
        ty: id_type,
        name: id_column,
        ..
    } = id;
    let fields: Vec<_> = columns.iter().map(|column| column.field).collect();
    let names = columns.iter().map(|column| &column.name);
    let types: Vec<_> = columns.iter().map(|column| column.ty).collect();
    let positions = 0..columns.len();
    Ok(quote! {
        const _: () = {
            use ::calb_cache::__derive::*;

            impl ::calb_cache::Entity for #entity {
                type Id = #id_type;
                const REGION: &'static str = #region;
                const TABLE: &'static str = #table;
                const ID_COLUMN: &'static str = #id_column;
                const COLUMNS: &'static [&'static str] = &[#(#names),*];
                const FIELD_TYPES: &'static str = stringify!(#(#types),*);
                const IS_PRIVATE: bool = #is_private;

                fn id(&self) -> &Self::Id {
                    &self.#id_field
                }

                fn read(row: &PgRow) -> ::core::result::Result<Self, SqlxError> {
                    Ok(Self { #(#fields: row.try_get(#positions)?),* })
                }

                fn bind(&self, arguments: &mut PgArguments) -> ::core::result::Result<(), BoxDynError> {
                    #(arguments.add(&self.#fields)?;)*
                    Ok(())
                }

                fn heap_bytes(&self) -> usize {
                    0 #(+ (&FieldSize(&self.#fields)).field_heap_bytes())*
                }

                fn same_as(&self, other: &Self) -> bool {
                    true #(&& self.#fields == other.#fields)*
                }

                fn is_packable() -> bool {
                    true #(&& (&FieldPacker::<#types>::NEW).is_packable())*
                }

                fn pack(&self, output: &mut ::std::vec::Vec<u8>) -> ::core::option::Option<()> {
                    #((&FieldPacker::<#types>::NEW).pack_field(&self.#fields, output)?;)*
                    Some(())
                }

                fn unpack(input: &mut &[u8]) -> ::core::option::Option<Self> {
                    Some(Self { #(#fields: (&FieldPacker::<#types>::NEW).unpack_field(input)?),* })
                }
            }
        };
    })
}
