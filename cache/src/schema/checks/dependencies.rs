//! Holds a region's watches against the scans that its statement makes.
//!
//! A scan's result can change when a row comes or goes, and when a column that it reads is updated.
//! Some watch must report each of these. If all that do have a key, the scan must also read no row
//! but those with such a key. Where it may read others, one of the watches is widened: its key is
//! ignored, and each of its tags empties the region.

use super::findings;
use crate::db::quote_table;
use crate::region::{Finding, Region, Watch};
use crate::schema::catalog::{Kind, Relation, Survey};
use crate::statement::Scan;

/// A watch, and the number of the parameter that its key must equal, if it has one.
type KeyedWatch<'a> = (&'a Watch, Option<usize>);

#[derive(Clone, Copy)]
enum Change<'a> {
    RowComesOrGoes,
    Column(&'a str),
    /// For a scan that reads whole rows, or one of PostgreSQL's own columns.
    AnyColumn,
}

impl Change<'_> {
    fn is_reported_by(self, watch: &Watch) -> bool {
        match self {
            Self::RowComesOrGoes => !watch.updates_only,
            _ if watch.columns.is_empty() => true,
            Self::Column(name) => watch.named_columns().any(|own| own == name),
            Self::AnyColumn => false,
        }
    }

    fn description(self, table: &str) -> String {
        match self {
            Self::RowComesOrGoes => format!("an insert into {table}, or a delete,"),
            Self::Column(name) => format!("a change to the column {name} of {table}"),
            Self::AnyColumn => format!("a change to some columns of {table}"),
        }
    }
}

/// The watches of `region` that must be widened, or else a change that none of them reports.
pub(super) fn watches_to_widen<'a>(
    region: &'a Region,
    scans: &[Scan],
    survey: &Survey,
) -> Result<Vec<&'a Watch>, Finding> {
    let mut widened: Vec<&Watch> = Vec::new();
    for scan in scans {
        let Some(table) = survey.relation(scan.relation) else {
            return Err(findings::no_table("a table that the statement reads"));
        };
        // The scans that a view makes are in the list too.
        if table.kind == Kind::View {
            continue;
        }

        let watches = watches_on(table, region, survey);
        for change in changes_to(scan, table) {
            let mut reporting = watches.clone();
            reporting.retain(|(watch, _)| change.is_reported_by(watch));
            let Some(&(first, _)) = reporting.first() else {
                let change = change.description(&table.name);
                return Err(findings::unreported(&change, region.is_query()));
            };
            let is_wide = |(watch, parameter): &KeyedWatch<'_>| {
                parameter.is_none() || widened.iter().any(|own| own.id == watch.id)
            };
            if !reporting.iter().any(is_wide) && !keys_suffice(&reporting, scan, table) {
                widened.push(first);
            }
        }
    }
    Ok(widened)
}

/// Those on `table` itself, and on any table that it is a partition or an heir of.
fn watches_on<'a>(table: &Relation, region: &'a Region, survey: &Survey) -> Vec<KeyedWatch<'a>> {
    let mut watches = region.keyed_watches();
    watches.retain(|(watch, _)| {
        let watched = survey.named(&quote_table(watch.table));
        let family = watched.map(|watched| survey.family(watched));
        family.is_some_and(|family| family.iter().any(|relative| relative.oid == table.oid))
    });
    watches
}

fn changes_to<'a>(scan: &Scan, table: &'a Relation) -> Vec<Change<'a>> {
    let mut changes = vec![Change::RowComesOrGoes];
    for &number in &scan.columns {
        changes.push(match table.column_at(number) {
            Some(column) if number > 0 => Change::Column(&column.name),
            _ => Change::AnyColumn,
        });
    }
    changes
}

/// Whether every row that matters to `scan` has the key of one of `watches`.
fn keys_suffice(watches: &[KeyedWatch<'_>], scan: &Scan, table: &Relation) -> bool {
    let key_of = |(watch, parameter): &KeyedWatch<'_>| {
        let column = table.column(watch.key.first()?.name)?;
        Some((column.number, (*parameter)?))
    };
    let keys: Vec<_> = watches.iter().filter_map(key_of).collect();
    scan.condition.implies_one_of(&keys)
}
