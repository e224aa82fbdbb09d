//! What the catalog allows for a region at present. `schema/` finds that out, and sets it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;

use super::derived::Derived;
use super::diagnosis::{Diagnosis, Finding};
use crate::db::Partitioning;
use crate::row::KeyValue;

pub(crate) struct Cacheability {
    /// Whether reads may use the store. Otherwise each session reads from the database by itself.
    /// It is set only under the lock of `findings`.
    pub(crate) is_cached: Flag,
    /// Whether only identical keys are equal in the database, so that a tag names one entry.
    pub(crate) has_exact_keys: Flag,
    /// Whether a unique index vouches that no two rows have one key.
    pub(crate) has_unique_keys: Flag,
    /// Whether the table itself lacks a working trigger.
    pub(crate) lacks_triggers: Flag,
    /// Whether time alone cannot give an empty result a row.
    pub(crate) stays_empty: Flag,
    /// Whether its statement may stay prepared. A plan that is kept has the value that a function
    /// which is wrongly immutable, or a literal such as `'now'`, had for an earlier session.
    pub(crate) stays_prepared: Flag,
    /// Whether another role could get other rows, and whether another search path could.
    pub(crate) minds_role: Flag,
    pub(crate) minds_search_path: Flag,
    /// What a statement without a list of dependencies has been shown to depend on.
    pub(crate) derived: Mutex<Option<Arc<Derived>>>,
    pub(crate) partitioning: Mutex<Partitioning>,
    /// The positions of the parameters that are texts, and that the statement reads as dates.
    pub(crate) dates_as_text: Mutex<Vec<usize>>,
    findings: Mutex<Findings>,
}

struct Findings {
    /// The one in effect.
    diagnosis: Diagnosis,
    /// What the catalog does not show, and what keeps the region from being cached for good.
    objection: Option<Finding>,
}

impl Cacheability {
    /// That of a region of which nothing is known but this `diagnosis`.
    pub(super) fn new(diagnosis: Diagnosis) -> Self {
        Self {
            is_cached: Flag::new(diagnosis.read_through.is_none()),
            has_exact_keys: Flag::new(true),
            has_unique_keys: Flag::new(true),
            lacks_triggers: Flag::new(false),
            stays_empty: Flag::new(true),
            stays_prepared: Flag::new(true),
            minds_role: Flag::new(false),
            minds_search_path: Flag::new(false),
            derived: Mutex::default(),
            partitioning: Mutex::default(),
            dates_as_text: Mutex::default(),
            findings: Mutex::new(Findings {
                diagnosis,
                objection: None,
            }),
        }
    }

    pub(crate) fn derived(&self) -> Option<Arc<Derived>> {
        self.derived.lock().clone()
    }

    /// Whether the values of `keys` may be stored now, and served to any session.
    pub(crate) fn may_share(&self, keys: &[KeyValue]) -> bool {
        let means_the_same_to_all = |&position: &usize| {
            let mut dates = keys.iter().filter_map(|key| key.parts().get(position));
            dates.all(|date| is_iso_date(&date.to_string()))
        };
        self.is_cached.get() && self.dates_as_text.lock().iter().all(means_the_same_to_all)
    }

    pub(crate) fn diagnosis(&self) -> Diagnosis {
        self.findings.lock().diagnosis.clone()
    }

    /// Puts what the catalog says into effect.
    pub(crate) fn set_diagnosis(&self, diagnosis: Diagnosis) {
        self.put_into_effect(&mut self.findings.lock(), diagnosis);
    }

    /// From now on the region is not cached, whatever the catalog says.
    pub(crate) fn object(&self, objection: Finding) {
        let mut findings = self.findings.lock();
        findings.objection.get_or_insert(objection);
        let diagnosis = findings.diagnosis.clone();
        self.put_into_effect(&mut findings, diagnosis);
    }

    fn put_into_effect(&self, findings: &mut Findings, mut diagnosis: Diagnosis) {
        if diagnosis.read_through.is_none() {
            diagnosis.read_through = findings.objection.clone();
        }
        self.is_cached.set(diagnosis.read_through.is_none());
        diagnosis.log_changes_since(&findings.diagnosis);
        findings.diagnosis = diagnosis;
    }
}

/// Whether `text` begins with a year, and has no word in it.
fn is_iso_date(text: &str) -> bool {
    let is_allowed = |own: char| own.is_ascii_digit() || "-:. T".contains(own);
    text.find(|own: char| !own.is_ascii_digit()) == Some("2000".len())
        && text.chars().all(is_allowed)
}

pub(crate) struct Flag(AtomicBool);

impl Flag {
    pub(crate) fn new(value: bool) -> Self {
        Self(value.into())
    }

    /// Clears it, and returns whether it was set.
    pub(crate) fn take(&self) -> bool {
        self.get() && self.0.swap(false, SeqCst)
    }

    pub(crate) fn get(&self) -> bool {
        self.0.load(SeqCst)
    }

    pub(crate) fn set(&self, value: bool) {
        self.0.store(value, SeqCst);
    }
}
