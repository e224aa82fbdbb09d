//! Whether the triggers report every change that a watch is for.

use super::findings;
use crate::region::{Finding, Watch};
use crate::schema::catalog::{Kind, Relation, Survey, Trigger};

/// Why some changes would go unreported.
pub(super) struct Gap {
    pub(super) finding: Finding,
    /// Whether the watched table itself has no trigger that fires, as before the install.
    pub(super) is_uninstalled: bool,
}

impl From<Finding> for Gap {
    fn from(finding: Finding) -> Self {
        Self {
            finding,
            is_uninstalled: false,
        }
    }
}

/// The triggers that together report every change to `table` that `watch` is for.
///
/// A row fires the triggers of the table that it is stored in. So each partition needs its own, and
/// so does each table that inherits. A TRUNCATE needs none, since it changes the catalog.
pub(super) fn covering_triggers<'a>(
    survey: &'a Survey,
    watch: &Watch,
    table: &'a Relation,
) -> Result<Vec<&'a Trigger>, Gap> {
    let family = survey.family(table);
    for relative in &family {
        if !matches!(relative.kind, Kind::Table | Kind::Partitioned) {
            return Err(findings::not_a_table(&relative.name, relative.kind.description()).into());
        }
    }
    for name in watch.named_columns() {
        let Some(column) = table.column(name) else {
            return Err(findings::no_column(&table.name, name).into());
        };
        if column.is_virtual {
            return Err(findings::virtual_column(&table.name, name).into());
        }
    }

    let mut triggers = Vec::with_capacity(family.len());
    for relative in family {
        let is_watched_table = relative.oid == table.oid;
        triggers.push(working_trigger(survey, watch, relative, is_watched_table)?);
    }
    Ok(triggers)
}

fn working_trigger<'a>(
    survey: &Survey,
    watch: &Watch,
    table: &'a Relation,
    is_watched_table: bool,
) -> Result<&'a Trigger, Gap> {
    let uninstalled = |finding| Gap {
        finding,
        is_uninstalled: is_watched_table,
    };
    let name = watch.trigger_name();
    let tag = watch.tag_literal();
    let is_for_watch = |trigger: &&Trigger| {
        trigger.is_for_rows && (trigger.name.starts_with(&name) || trigger.source.contains(&tag))
    };
    let mut candidates: Vec<_> = table.triggers.iter().filter(is_for_watch).collect();
    // Several releases may each have a trigger that reports the watch. One that works is enough.
    candidates.sort_by_key(|trigger| (!trigger.always_fires, !trigger.fires_on_insert));
    let not_installed = || uninstalled(findings::no_trigger(&table.name));
    let feed = survey.feed().ok_or_else(not_installed)?;
    let first = candidates.first().ok_or_else(not_installed)?;

    let into_our_feed = format!("INTO {}.calb_changes", feed.schema);
    let mut candidates = candidates.iter();
    let Some(trigger) = candidates.find(|trigger| trigger.source.contains(&into_our_feed)) else {
        return Err(findings::other_feed(&table.name, &first.name).into());
    };
    if !trigger.always_fires {
        let finding = findings::trigger_is_disabled(&table.name, &trigger.name);
        return Err(uninstalled(finding));
    }
    // An update that moves a row to another partition fires the triggers of a delete and an insert.
    if table.is_partition && !trigger.fires_on_insert {
        return Err(findings::misses_moved_rows(&table.name, &trigger.name).into());
    }
    Ok(trigger)
}
