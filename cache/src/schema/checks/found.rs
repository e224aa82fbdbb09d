//! What is checked only of a statement that nobody has declared.
//!
//! It has no options, and nobody has vouched for it. So any hazard keeps it from being cached.

use super::findings;
use super::named_tables::NamedTables;
use crate::region::{Finding, Region};
use crate::schema::catalog::Reading;
use crate::statement::{Hazard, Unparsed};

/// What the statement's own analysis has against caching it.
pub(super) fn obstacle_to_caching(reading: &Reading, tables: &NamedTables<'_>) -> Option<Finding> {
    match &reading.unparsed {
        Some(Unparsed::Refused(reason)) => {
            return Some(findings::without_options(findings::not_analysed(reason)));
        }
        Some(Unparsed::Locked) => return Some(findings::locked()),
        None => {}
    }

    let analysis = &reading.analysis;
    let mut hazards: Vec<_> = analysis.hazards.iter().collect();
    hazards.sort_by_key(|hazard| !matches!(hazard, Hazard::Effect(_)));
    if let Some(finding) = hazards.into_iter().find_map(finding_of) {
        return Some(finding);
    }

    let mut scanned = analysis
        .relations
        .iter()
        .filter(|own| !own.is_view)
        .peekable();
    // Whoever sends `SELECT 1` wants to know whether the database is up.
    if scanned.peek().is_none() {
        return Some(findings::no_named_table());
    }
    let unnamed = scanned.find(|own| tables.covering(own.oid).is_none())?;
    Some(findings::table_is_not_named(&unnamed.name))
}

fn finding_of(hazard: &Hazard) -> Option<Finding> {
    let finding = match hazard {
        Hazard::Effect(what) => return Some(findings::has_effect(what)),
        Hazard::Session(what) => findings::reads_the_session(what),
        Hazard::Time(what) => findings::reads_time(what),
        Hazard::Unknown(what) => findings::opaque(what),
        // That is decided for each value.
        Hazard::DateAsText(_) => return None,
    };
    Some(findings::without_options(finding))
}

/// What the application has vouched for all tables of the statement holds for the statement too.
pub(super) fn take_over_vouches(region: &Region, reading: &Reading, tables: &NamedTables<'_>) {
    let scanned = reading.analysis.relations.iter();
    let named = scanned.filter_map(|own| tables.covering(own.oid));
    let options: Vec<_> = named.map(|table| table.region.options).collect();

    let is_same_for_everyone = options.iter().all(|own| own.is_same_for_everyone);
    let has_same_search_path = options.iter().all(|own| own.has_same_search_path);
    let cacheability = &region.cacheability;
    cacheability.minds_role.set(!is_same_for_everyone);
    cacheability
        .minds_search_path
        .set(!has_same_search_path && !reading.is_qualified);
}
