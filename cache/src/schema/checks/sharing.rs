//! Whether one session may be served what another has loaded.

use super::findings;
use crate::db::{Database, quote_table};
use crate::region::{Finding, Lookup, Region};
use crate::row::KeyType;
use crate::schema::catalog::{Reading, Relation, Survey, table_names};
use crate::statement::Hazard;

/// Why two sessions could get different rows from `region`, if they could. `relations` are all that
/// it reads.
pub(super) fn obstacle_to_sharing(
    region: &Region,
    relations: &[&Relation],
    reading: &Reading,
    survey: &Survey,
) -> Option<Finding> {
    if let Some(table) = relations.iter().find(|relation| relation.is_temporary) {
        return Some(findings::temporary(&table.name));
    }
    if !region.cacheability.minds_role.get() {
        return None;
    }

    // The pool's own role may be exempt from the policies, but a session can take another role.
    if let Some(table) = relations.iter().find(|own| own.has_row_security) {
        return Some(findings::row_security(&table.name));
    }
    for hazard in &reading.analysis.hazards {
        if let Hazard::Session(what) = hazard {
            return Some(findings::reads_the_session(what));
        }
    }
    if let Some(column) = column_compared_by_zone(region, survey) {
        let what = format!("compares {column} with a key that is not of its type");
        return Some(findings::reads_the_session(&what));
    }
    for relation in relations {
        if let Some(role) = survey.role_with_other_rights(relation) {
            return Some(findings::other_rights(&relation.name, role));
        }
    }
    first_namesake(region, reading, survey)
}

/// Stops the caching of `region` if it minds what the pool has been seen to give a request.
pub(crate) fn object_to_pool_hooks(region: &Region, database: &Database) {
    let Some(varies) = database
        .pool_hooks
        .as_ref()
        .map(|hooks| hooks.seen_to_vary())
    else {
        return;
    };
    let cacheability = &region.cacheability;
    if varies.role && cacheability.minds_role.get() {
        cacheability.object(findings::role_varies());
    } else if varies.search_path && cacheability.minds_search_path.get() {
        cacheability.object(findings::search_path_varies());
    }
}

fn first_namesake(region: &Region, reading: &Reading, survey: &Survey) -> Option<Finding> {
    if !region.cacheability.minds_search_path.get() {
        return None;
    }
    let names = table_names(region);
    let mut tables: Vec<_> = names.iter().filter_map(|name| survey.named(name)).collect();
    if region.found.is_some() {
        let scanned = reading.analysis.relations.iter();
        tables.extend(scanned.filter_map(|own| survey.relation(own.oid)));
    }
    let finding_on =
        |table: &Relation| Some(findings::namesake(&table.name, table.namesake.as_ref()?));
    tables.into_iter().find_map(finding_on)
}

/// PostgreSQL compares a `timestamptz` with a date or a `timestamp` by the session's time zone.
fn column_compared_by_zone(region: &Region, survey: &Survey) -> Option<&'static str> {
    let Lookup::Column(lookup) = &region.source.lookup else {
        return None;
    };
    let table = survey.named(&quote_table(lookup.watch.table))?;
    let key_types = lookup.types.iter().map(KeyType::sql_name);
    for (&name, key_type) in lookup.columns.iter().zip(key_types) {
        let column_type = survey.type_and_bases(table.column(name)?.type_oid).pop()?;
        let types = [column_type.name.clone(), key_type.to_lowercase()];
        let has = |name: &str| types.iter().any(|own| own == name);
        if has("timestamptz") && (has("timestamp") || has("date")) {
            return Some(name);
        }
    }
    None
}
