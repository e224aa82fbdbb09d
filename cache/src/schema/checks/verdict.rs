//! What follows from the catalog for one region.

use std::sync::Arc;

use foldhash::HashSet;
use xxhash_rust::xxh3::xxh3_64;

use super::coverage::{Gap, covering_triggers};
use super::dependencies::watches_to_widen;
use super::found::{obstacle_to_caching, take_over_vouches};
use super::named_tables::NamedTables;
use super::narrowing::{WatchedScan, derive};
use super::sharing::obstacle_to_sharing;
use super::{findings, keys};
use crate::db::{Partitioning, quote_table};
use crate::region::{Derived, Diagnosis, Finding, Layout, Lookup, Region, Watch};
use crate::schema::catalog::{Kind, Reading, Relation, Survey, table_names};
use crate::statement::{Analysis, Hazard, Unparsed};

/// Only a function that has this goes on working when its columns are gone.
const EXCEPTION_HANDLER: &str = "EXCEPTION WHEN";

/// `region/cacheability.rs` explains the fields that it has too.
pub(crate) struct Verdict {
    pub(crate) diagnosis: Diagnosis,
    has_exact_keys: bool,
    has_unique_keys: bool,
    pub(crate) lacks_triggers: bool,
    stays_empty: bool,
    stays_prepared: bool,
    derived: Option<Arc<Derived>>,
    partitioning: Partitioning,
    dates_as_text: Vec<usize>,
    /// The ids of the watches whose tags cannot be matched to entries. Each empties the region.
    pub(crate) inexact_watches: Vec<String>,
    /// It changes with every table, view, type and function that the region depends on.
    tables_version: i64,
    pub(crate) trigger_versions: Vec<String>,
}

impl Verdict {
    fn healthy(region: &Region) -> Self {
        Self {
            diagnosis: region.diagnosis_with(None),
            has_exact_keys: true,
            has_unique_keys: true,
            lacks_triggers: false,
            stays_empty: true,
            stays_prepared: true,
            derived: None,
            partitioning: Partitioning::default(),
            dates_as_text: Vec::new(),
            inexact_watches: Vec::new(),
            tables_version: 0,
            trigger_versions: Vec::new(),
        }
    }

    pub(crate) fn refusing(region: &Region, finding: Finding) -> Self {
        let mut verdict = Self::healthy(region);
        verdict.read_through(finding);
        verdict
    }

    /// For a statement that was not declared. Returns `None` if `survey` does not cover it.
    pub(crate) fn on_found(
        region: &Region,
        reading: &Reading,
        survey: &Survey,
        declared: &[Region],
    ) -> Option<Self> {
        let tables = NamedTables::new(region, declared, survey);
        if let Some(finding) = obstacle_to_caching(reading, &tables) {
            return Some(Self::refusing(region, finding));
        }
        if !survey.covers(&reading.analysis) {
            return None;
        }
        take_over_vouches(region, reading, &tables);
        Some(Self::on(region, reading, survey, declared))
    }

    /// `declared` are all regions that were declared.
    pub(crate) fn on(
        region: &Region,
        reading: &Reading,
        survey: &Survey,
        declared: &[Region],
    ) -> Self {
        let analysis = &reading.analysis;
        let mut verdict = Self {
            stays_empty: !expires(region) || analysis.stays_empty,
            stays_prepared: region.options.is_complete_as_declared || reading.is_understood(),
            dates_as_text: dates_as_text(analysis),
            ..Self::healthy(region)
        };
        let relations = match relations_read(region, analysis, survey) {
            Ok(relations) => relations,
            Err(finding) => {
                verdict.read_through(finding);
                return verdict;
            }
        };

        verdict.tables_version = version_of(&relations, analysis, survey);
        verdict.partitioning = partitioning_of(&relations, survey);
        verdict.judge_key(region, survey);
        if let Some(finding) = obstacle_to_sharing(region, &relations, reading, survey) {
            // Such a region needs no triggers, so there is nothing more to judge.
            verdict.read_through(finding);
            return verdict;
        }
        for watch in region.watches() {
            verdict.judge_watch(watch, survey);
        }
        verdict.judge_parsing(region, reading);
        if !region.options.is_complete_as_declared {
            verdict.judge_calls(region, reading);
            if region.derives_dependencies() {
                let tables = NamedTables::new(region, declared, survey);
                verdict.derive_dependencies(region, analysis, &tables, survey);
            } else {
                verdict.judge_dependencies(region, analysis, survey);
            }
        }
        verdict.judge_feed(region, survey);
        verdict
    }

    pub(crate) fn is_cached(&self) -> bool {
        self.diagnosis.read_through.is_none()
    }

    /// Whether entries that were loaded under `earlier` must go.
    pub(crate) fn differs_from(&self, earlier: &Self) -> bool {
        self.tables_version != earlier.tables_version
            || self.trigger_versions != earlier.trigger_versions
            || self.inexact_watches != earlier.inexact_watches
            || self.diagnosis.read_through != earlier.diagnosis.read_through
    }

    /// The order matters. Loads must use the right statement and tags before the region is emptied,
    /// or one could store a wrong result afterwards. And hits may begin only once it has been emptied.
    pub(crate) fn put_into_effect(&self, region: &Region, empty_if_changed: impl FnOnce()) {
        let cacheability = &region.cacheability;
        cacheability.has_exact_keys.set(self.has_exact_keys);
        cacheability.has_unique_keys.set(self.has_unique_keys);
        cacheability.stays_empty.set(self.stays_empty);
        cacheability.stays_prepared.set(self.stays_prepared);
        *cacheability.derived.lock() = self.derived.clone();
        *cacheability.partitioning.lock() = self.partitioning.clone();
        *cacheability.dates_as_text.lock() = self.dates_as_text.clone();
        empty_if_changed();
        cacheability.set_diagnosis(self.diagnosis.clone());
        cacheability.lacks_triggers.set(self.lacks_triggers);
    }

    fn judge_key(&mut self, region: &Region, survey: &Survey) {
        let source = &region.source;
        let Lookup::Column(lookup) = &source.lookup else {
            return;
        };
        let Some(table) = survey.named(&quote_table(lookup.watch.table)) else {
            return;
        };
        self.has_exact_keys = inexact_column(&lookup.watch, table, survey).is_none();
        self.has_unique_keys = keys::is_unique(table, &lookup.columns);

        if !source.is_entity_class() {
            return;
        }
        // A view can have no index, so its owner could do nothing about this warning.
        if !self.has_unique_keys && table.kind != Kind::View {
            self.warn(findings::id_is_not_unique(&table.name, &lookup.columns));
        }
    }

    /// Returns the layout of the watch's trigger, if it has one.
    fn judge_watch(&mut self, watch: &Watch, survey: &Survey) -> Option<Layout> {
        let table = survey.named(&quote_table(watch.table))?;
        let triggers = match covering_triggers(survey, watch, table) {
            Ok(triggers) => triggers,
            Err(Gap {
                finding,
                is_uninstalled,
            }) => {
                self.lacks_triggers |= is_uninstalled;
                self.read_through(finding);
                return None;
            }
        };

        for trigger in &triggers {
            self.trigger_versions.push(trigger.version.clone());
        }
        if let Some(trigger) = triggers.first()
            && !trigger.source.contains(EXCEPTION_HANDLER)
        {
            self.warn(findings::fragile_trigger(&table.name, &trigger.name));
        }
        if let Some(column) = inexact_column(watch, table, survey) {
            self.inexact_watches.push(watch.id.clone());
            self.warn(findings::inexact_key(&table.name, column));
        }
        Layout::of_function(&triggers.first()?.source)
    }

    /// Of a statement that we cannot see, the user must vouch for all that we would have looked for.
    fn judge_parsing(&mut self, region: &Region, reading: &Reading) {
        let options = &region.options;
        let minds_changes = region.follows_feed() && !options.is_complete_as_declared;
        if options.is_same_for_everyone && !minds_changes {
            return;
        }
        match &reading.unparsed {
            Some(Unparsed::Locked) => self.read_through(findings::locked()),
            Some(Unparsed::Refused(reason)) if region.source.is_named_table() => {
                self.read_through(findings::without_options(findings::not_analysed(reason)));
            }
            Some(Unparsed::Refused(reason)) => self.read_through(findings::not_analysed(reason)),
            None => {}
        }
    }

    fn judge_calls(&mut self, region: &Region, reading: &Reading) {
        let options = &region.options;
        // Without the feed, no change is promised to show. So only the session could matter.
        let minds_unknown = region.follows_feed() || !options.is_same_for_everyone;
        let minds_time = options.ttl.is_none() && !expires(region);
        for hazard in &reading.analysis.hazards {
            match hazard {
                Hazard::Unknown(what) if minds_unknown => self.read_through(findings::opaque(what)),
                Hazard::Effect(what) if minds_unknown => self.read_through(findings::opaque(what)),
                Hazard::Time(what) if minds_time => self.read_through(findings::reads_time(what)),
                _ => {}
            }
        }
    }

    fn judge_dependencies(&mut self, region: &Region, analysis: &Analysis, survey: &Survey) {
        if !region.follows_feed() {
            return;
        }
        match watches_to_widen(region, &analysis.scans, survey) {
            Ok(watches) => watches.into_iter().for_each(|watch| self.widen(watch)),
            Err(finding) => self.read_through(finding),
        }
    }

    fn derive_dependencies(
        &mut self,
        region: &Region,
        analysis: &Analysis,
        tables: &NamedTables<'_>,
        survey: &Survey,
    ) {
        let mut scans = Vec::with_capacity(analysis.scans.len());
        for scan in &analysis.scans {
            let Some(table) = survey.relation(scan.relation) else {
                return self.read_through(findings::no_table("a table that the statement reads"));
            };
            // The scans that a view makes are in the list too.
            if table.kind == Kind::View {
                scans.push(None);
                continue;
            }
            let Some(named) = tables.covering(table.oid) else {
                return self.read_through(findings::table_is_not_named(&table.name));
            };
            let Some(layout) = self.judge_watch(named.watch, survey) else {
                return self.read_through(findings::no_trigger(&table.name));
            };
            scans.push(Some(WatchedScan {
                scan,
                table,
                watch: named.watch,
                layout,
                class: named.class,
            }));
        }

        // Nothing reads the region of a named table, so it need not hear of any change.
        if self.is_cached() && !region.source.is_named_table() {
            let derived = derive(&scans, region.source.lookup.parameter_types(), survey);
            self.diagnosis.depends_on = derived.descriptions.clone();
            self.derived = Some(Arc::new(derived));
        }
    }

    fn widen(&mut self, watch: &Watch) {
        if !self.inexact_watches.contains(&watch.id) {
            self.inexact_watches.push(watch.id.clone());
            self.warn(findings::widened(watch.table, watch.key[0].name));
        }
    }

    /// Warns if the feed shows keys to everyone, or hides those of `region` from us.
    fn judge_feed(&mut self, region: &Region, survey: &Survey) {
        let Some(feed) = survey.feed() else {
            return;
        };
        for watch in region.watches() {
            if !feed.has_row_security {
                self.warn(findings::feed_is_open());
            } else if feed.hides_rows
                && let Some(table) = survey.named(&quote_table(watch.table))
                && (table.hides_rows || !table.is_readable)
            {
                self.warn(findings::keys_are_hidden(&table.name));
            }
        }
    }

    /// The first cause is the one that is told.
    fn read_through(&mut self, finding: Finding) {
        self.diagnosis.read_through.get_or_insert(finding);
    }

    fn warn(&mut self, finding: Finding) {
        if !self.diagnosis.warnings.contains(&finding) {
            self.diagnosis.warnings.push(finding);
        }
    }
}

/// Whether `region` is a query with `valid_until`.
fn expires(region: &Region) -> bool {
    matches!(&region.source.lookup, Lookup::Query(query) if query.expires)
}

fn dates_as_text(analysis: &Analysis) -> Vec<usize> {
    let position_in = |hazard: &Hazard| match hazard {
        Hazard::DateAsText(number) => number.checked_sub(1),
        _ => None,
    };
    analysis.hazards.iter().filter_map(position_in).collect()
}

/// The tables and views that `region` reads or watches, and those that the views read.
fn relations_read<'a>(
    region: &Region,
    analysis: &Analysis,
    survey: &'a Survey,
) -> Result<Vec<&'a Relation>, Finding> {
    let mut relations = Vec::new();
    for name in table_names(region) {
        let Some(named) = survey.named(&name) else {
            return Err(findings::no_table(&name));
        };
        relations.extend(survey.reached_from(named, |relation| &relation.view_reads));
    }
    let scans = analysis.scans.iter();
    relations.extend(scans.filter_map(|scan| survey.relation(scan.relation)));

    let mut seen = HashSet::default();
    relations.retain(|relation| seen.insert(relation.oid));
    Ok(relations)
}

fn version_of(relations: &[&Relation], analysis: &Analysis, survey: &Survey) -> i64 {
    let mut version = survey.types_version(analysis.types.iter().copied());
    for &function in &analysis.functions {
        version += survey.version_of(function);
    }
    for relation in relations {
        // The name gets a schema once another table has come before this one in the search path.
        version += i64::from(xxh3_64(relation.name.as_bytes()) as u32);
        version += survey.types_version(relation.columns.iter().map(|own| own.type_oid));
        for relative in survey.family(relation) {
            version += survey.own_version(relative);
        }
    }
    version
}

fn partitioning_of(relations: &[&Relation], survey: &Survey) -> Partitioning {
    let mut partitioning = Partitioning::default();
    for relative in relations.iter().flat_map(|own| survey.family(own)) {
        if relative.is_parent && !partitioning.parents.contains(&relative.oid) {
            partitioning.parents.push(relative.oid);
            partitioning.children += relative.children.len() as i64;
        }
    }
    partitioning
}

/// The first column of the key of `watch` whose tags cannot be matched to keys.
fn inexact_column(watch: &Watch, table: &Relation, survey: &Survey) -> Option<&'static str> {
    for key in &watch.key {
        let column = table.column(key.name);
        if !column.is_some_and(|column| keys::is_exact(survey, column, &key.key_type)) {
            return Some(key.name);
        }
    }
    None
}
