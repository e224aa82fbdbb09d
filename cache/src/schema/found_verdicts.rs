//! The verdicts on the statements that requests have been found to send.
//!
//! There may be thousands, so an inspection does not analyse them again. It only judges each anew,
//! and forgets those that a change concerns. They are analysed again when a request next sends them.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use super::analysis_queue::AnalysisQueue;
use super::catalog::{Reading, Survey};
use super::checks::{Verdict, findings, object_to_pool_hooks};
use crate::db::Database;
use crate::statement::Analysis;
use crate::store::Store;

/// Each is by the position of its region.
#[derive(Default)]
pub(super) struct FoundVerdicts {
    judged: BTreeMap<usize, (Reading, Verdict)>,
    /// Those that use a view, a function or a type which the survey lacked. The next one covers it.
    beyond_survey: BTreeMap<usize, Reading>,
    /// Those of them for which that survey has yet to be taken.
    awaiting_survey: Vec<usize>,
    /// Those that may have entries or loads.
    ever_cached: BTreeSet<usize>,
}

impl FoundVerdicts {
    /// All that a survey must cover.
    pub(super) fn analyses(&self) -> Vec<&Analysis> {
        let cached = self
            .judged
            .values()
            .filter(|(_, verdict)| verdict.is_cached());
        let readings = cached
            .map(|(reading, _)| reading)
            .chain(self.beyond_survey.values());
        readings.map(|reading| &reading.analysis).collect()
    }

    pub(super) fn need_survey(&self) -> bool {
        !self.awaiting_survey.is_empty()
    }

    /// Puts the `reading` of the statement at `position` into effect.
    pub(super) fn adopt(
        &mut self,
        position: usize,
        reading: Reading,
        survey: &Survey,
        store: &Store,
        database: &Database,
    ) {
        let region = &store.regions[position];
        if let Some(found) = &region.found {
            let is_parsed = reading.unparsed.is_none();
            found.may_write.set(is_parsed && reading.analysis.may_write);
            found
                .only_reads
                .set(is_parsed && !reading.analysis.may_write);
        }

        let has_had_survey = self.beyond_survey.remove(&position).is_some();
        let verdict = match Verdict::on_found(region, &reading, survey, &store.regions.declared) {
            Some(verdict) => verdict,
            None if has_had_survey => Verdict::refusing(region, findings::changed_meanwhile()),
            None => {
                self.beyond_survey.insert(position, reading);
                return self.awaiting_survey.push(position);
            }
        };
        object_to_pool_hooks(region, database);
        verdict.put_into_effect(region, || {
            if self.ever_cached.contains(&position) {
                store.invalidate_region(position);
            }
        });
        if verdict.is_cached() {
            self.ever_cached.insert(position);
        }
        self.judged.insert(position, (reading, verdict));
    }

    /// Holds the verdicts against a later `survey`. Without `has_catalog_changed`, that was taken
    /// only to cover more, so no statement that was refused can have become fit.
    pub(super) fn review(
        &mut self,
        survey: &Survey,
        has_catalog_changed: bool,
        store: &Store,
        queue: &AnalysisQueue,
    ) {
        queue.note_inspection();
        for position in mem::take(&mut self.awaiting_survey) {
            queue.want(position);
        }

        self.judged.retain(|&position, (reading, verdict)| {
            let region = &store.regions[position];
            let still_holds = if verdict.is_cached() {
                let later = Verdict::on_found(region, reading, survey, &store.regions.declared);
                later.is_some_and(|later| !later.differs_from(verdict))
            } else {
                !has_catalog_changed
            };
            if !still_holds && let Some(found) = &region.found {
                let unanalysed = Verdict::refusing(region, findings::not_analysed_yet());
                unanalysed.put_into_effect(region, || store.invalidate_region(position));
                found.only_reads.set(false);
                found.needs_analysis.set(true);
            }
            still_holds
        });
    }
}
