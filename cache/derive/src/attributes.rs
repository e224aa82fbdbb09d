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
    pub(crate) is_defaulted: bool,
    pub(crate) is_generated: bool,
    pub(crate) is_version: bool,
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
        let columns = columns_of(input, "an entity is a struct with named fields")?;

        let mut options = ClassOptions::default();
        for attribute in entity_attributes(&input.attrs) {
            attribute.parse_nested_meta(|option| options.set(&option))?;
        }
        let Some(table) = options.table else {
            return Err(Error::new_spanned(name, "add #[entity(table = \"...\")]"));
        };

        Ok(Self {
            name,
            region: options.region.unwrap_or_else(|| table.clone()),
            table,
            is_private: options.is_private,
            columns,
        })
    }

    /// The position of the field that is marked as the id, or else of the field `id`.
    pub(crate) fn id_position(&self) -> Result<usize> {
        let mut marked = self.columns.iter().filter(|column| column.is_marked_id);
        if let Some(second) = marked.nth(1) {
            let message = "an entity has one id field; for a key of several columns, make that \
                           field a struct with #[derive(Key)]";
            return Err(Error::new_spanned(second.field, message));
        }

        let marked = self.columns.iter().position(|column| column.is_marked_id);
        let named_id = self.columns.iter().position(|column| column.field == "id");
        let message = "add a field `id`, or mark one with #[entity(id)]";
        marked
            .or(named_id)
            .ok_or_else(|| Error::new_spanned(self.name, message))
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
            is_defaulted: false,
            is_generated: false,
            is_version: false,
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
        } else if option.path.is_ident("default") {
            self.is_defaulted = true;
        } else if option.path.is_ident("generated") {
            self.is_generated = true;
        } else if option.path.is_ident("version") {
            self.is_version = true;
        } else {
            let message = "expected `id`, `column = \"...\"`, `default`, `generated` or `version`";
            return Err(option.error(message));
        }
        Ok(())
    }
}

/// One for each field. If `input` is not a struct with named fields, the error says `otherwise`.
pub(crate) fn columns_of<'a>(input: &'a DeriveInput, otherwise: &str) -> Result<Vec<Column<'a>>> {
    let Data::Struct(DataStruct {
        fields: Fields::Named(fields),
        ..
    }) = &input.data
    else {
        return Err(Error::new_spanned(&input.ident, otherwise));
    };
    fields.named.iter().map(Column::parse).collect()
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
