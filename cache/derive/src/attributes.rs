//! Reads a struct and its `#[entity(...)]` attributes.

use syn::ext::IdentExt;
use syn::meta::ParseNestedMeta;
use syn::{
    Attribute, Data, DataStruct, DeriveInput, Error, Field, Fields, Ident, LitStr, Result, Type,
};

/// The struct that `Entity` is derived for.
pub(crate) struct Class<'a> {
    pub(crate) name: &'a Ident,
    pub(crate) table: String,
    pub(crate) region: String,
    pub(crate) is_private: bool,
    /// One for each field, in their order.
    pub(crate) columns: Vec<Column<'a>>,
}

/// One field, and the column that it stands for.
pub(crate) struct Column<'a> {
    pub(crate) field: &'a Ident,
    pub(crate) ty: &'a Type,
    pub(crate) name: String,
    is_marked_id: bool,
}

/// What the attributes on the struct itself say.
#[derive(Default)]
struct ClassOptions {
    table: Option<String>,
    region: Option<String>,
    is_private: bool,
}

impl<'a> Class<'a> {
    pub(crate) fn parse(input: &'a DeriveInput) -> Result<Self> {
        let name = &input.ident;
        let Data::Struct(DataStruct {
            fields: Fields::Named(fields),
            ..
        }) = &input.data
        else {
            let message = "an entity is a struct with named fields";
            return Err(Error::new_spanned(name, message));
        };

        let mut options = ClassOptions::default();
        for attribute in entity_attributes(&input.attrs) {
            attribute.parse_nested_meta(|option| options.set(&option))?;
        }
        let Some(table) = options.table else {
            return Err(Error::new_spanned(name, "add #[entity(table = \"...\")]"));
        };

        let columns = fields.named.iter().map(Column::parse);
        Ok(Self {
            name,
            region: options.region.unwrap_or_else(|| table.clone()),
            table,
            is_private: options.is_private,
            columns: columns.collect::<Result<_>>()?,
        })
    }

    /// The column that is marked as the id, or else that of the field `id`.
    pub(crate) fn id_column(&self) -> Result<&Column<'a>> {
        let marked: Vec<_> = self
            .columns
            .iter()
            .filter(|column| column.is_marked_id)
            .collect();
        match marked[..] {
            [only] => Ok(only),
            [_, second, ..] => {
                let message = "an entity has one id column";
                Err(Error::new_spanned(second.field, message))
            }
            [] => {
                let named_id = self.columns.iter().find(|column| column.field == "id");
                let message = "add a field `id`, or mark one with #[entity(id)]";
                named_id.ok_or_else(|| Error::new_spanned(self.name, message))
            }
        }
    }
}

impl ClassOptions {
    fn set(&mut self, option: &ParseNestedMeta<'_>) -> Result<()> {
        if option.path.is_ident("table") {
            self.table = Some(text_of(option)?);
        } else if option.path.is_ident("region") {
            self.region = Some(text_of(option)?);
        } else if option.path.is_ident("private") {
            self.is_private = true;
        } else {
            let message = "expected `table = \"...\"`, `region = \"...\"` or `private`";
            return Err(option.error(message));
        }
        Ok(())
    }
}

impl<'a> Column<'a> {
    fn parse(field: &'a Field) -> Result<Self> {
        let Some(ident) = &field.ident else {
            return Err(Error::new_spanned(field, "name this field"));
        };
        let mut column = Self {
            field: ident,
            ty: &field.ty,
            // The field `r#type` stands for the column `type`.
            name: ident.unraw().to_string(),
            is_marked_id: false,
        };
        for attribute in entity_attributes(&field.attrs) {
            attribute.parse_nested_meta(|option| column.set(&option))?;
        }
        Ok(column)
    }

    fn set(&mut self, option: &ParseNestedMeta<'_>) -> Result<()> {
        if option.path.is_ident("id") {
            self.is_marked_id = true;
        } else if option.path.is_ident("column") {
            self.name = text_of(option)?;
        } else {
            return Err(option.error("expected `id` or `column = \"...\"`"));
        }
        Ok(())
    }
}

fn entity_attributes(attributes: &[Attribute]) -> impl Iterator<Item = &Attribute> {
    attributes
        .iter()
        .filter(|attribute| attribute.path().is_ident("entity"))
}

/// The text of an option that is written `name = "text"`.
fn text_of(option: &ParseNestedMeta<'_>) -> Result<String> {
    let literal: LitStr = option.value()?.parse()?;
    Ok(literal.value())
}
