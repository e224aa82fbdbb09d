//! The tables whose changes a statement can be made to depend on.

use sqlx::postgres::types::Oid;

use crate::db::quote_table;
use crate::region::{Region, Watch};
use crate::schema::catalog::{Relation, Survey};

/// Those that the builder was given, and for a declared query also its own.
pub(super) struct NamedTables<'a> {
    own: &'a Region,
    declared: &'a [Region],
    survey: &'a Survey,
}

pub(super) struct NamedTable<'a> {
    /// The region that it was named by.
    pub(super) region: &'a Region,
    pub(super) watch: &'a Watch,
    /// The position of the region by which the balancer knows its rows.
    pub(super) class: Option<usize>,
}

impl<'a> NamedTables<'a> {
    pub(super) fn new(own: &'a Region, declared: &'a [Region], survey: &'a Survey) -> Self {
        Self {
            own,
            declared,
            survey,
        }
    }

    /// The one that `relation` is, or is a partition or an heir of.
    pub(super) fn covering(&self, relation: Oid) -> Option<NamedTable<'a>> {
        let named = self
            .declared
            .iter()
            .filter(|own| own.source.is_named_table());
        named.chain([self.own]).find_map(|region| {
            let watch = region.watches().pop()?;
            let table = self.table_of(region)?;
            let is_relative = self
                .survey
                .family(table)
                .iter()
                .any(|own| own.oid == relation);
            is_relative.then(|| NamedTable {
                region,
                watch,
                class: self.class_of(table),
            })
        })
    }

    fn table_of(&self, region: &Region) -> Option<&'a Relation> {
        self.survey
            .named(&quote_table(region.source.lookup.table()?))
    }

    /// An entity class with the table's primary key as its id comes before the table's own region.
    fn class_of(&self, table: &Relation) -> Option<usize> {
        self.declared.iter().position(|region| {
            let source = &region.source;
            let has_its_key = source
                .class()
                .is_some_and(|class| class.id_columns == table.primary_key);
            let names_rows = source.is_named_table() || (source.is_entity_class() && has_its_key);
            names_rows
                && self
                    .table_of(region)
                    .is_some_and(|own| own.oid == table.oid)
        })
    }
}
