//! The file's `[[types]]`: the transaction types of backends, which cannot declare their own.

use calb_wire::{Classifier, MainEntity, TypeSpec};
use http::Method;
use serde::Deserialize;

use super::values::Parsed;

/// Transaction types that a classifier can be built from.
#[derive(Clone, Default, Deserialize)]
#[serde(try_from = "Vec<TypeTable>")]
pub(crate) struct Types(Vec<TypeSpec>);

impl Types {
    pub(crate) fn as_slice(&self) -> &[TypeSpec] {
        &self.0
    }
}

impl TryFrom<Vec<TypeTable>> for Types {
    type Error = String;

    fn try_from(tables: Vec<TypeTable>) -> Result<Self, String> {
        let types: Vec<TypeSpec> = tables.into_iter().map(TypeSpec::from).collect();
        // Only the checks that this makes are wanted here.
        Classifier::new(types.clone())?;
        Ok(Self(types))
    }
}

/// A [`TypeSpec`] as the file has it.
///
/// A `TypeSpec` itself ignores unknown keys, because a newer member may send some. In a file, an
/// unknown key is probably misspelt, and so it is an error.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TypeTable {
    name: Parsed<String>,
    #[serde(default)]
    routes: Vec<Parsed<String>>,
    #[serde(default)]
    methods: Vec<Parsed<Method>>,
    #[serde(default)]
    requires: Vec<Parsed<String>>,
    #[serde(default)]
    classes: Vec<Parsed<String>>,
    #[serde(default)]
    read_only: bool,
    #[serde(default)]
    session_free: bool,
    main_entity: Option<MainEntityTable>,
    #[serde(default)]
    key_parameters: Vec<Parsed<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MainEntityTable {
    class: Parsed<String>,
    parameter: Parsed<String>,
}

impl From<TypeTable> for TypeSpec {
    fn from(table: TypeTable) -> Self {
        let main_entity = table.main_entity.map(|entity| MainEntity {
            class: entity.class.0,
            parameter: entity.parameter.0,
        });
        Self {
            name: table.name.0,
            routes: strings(&table.routes),
            methods: strings(&table.methods),
            requires: strings(&table.requires),
            classes: strings(&table.classes),
            read_only: table.read_only,
            session_free: table.session_free,
            main_entity,
            key_parameters: strings(&table.key_parameters),
        }
    }
}

fn strings(values: &[Parsed<impl ToString>]) -> Vec<String> {
    values.iter().map(|value| value.0.to_string()).collect()
}
