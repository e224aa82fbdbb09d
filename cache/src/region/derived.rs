//! The changes that a statement depends on, as `schema/checks/narrowing.rs` has worked them out.
//!
//! A result holds tags for each scan of its statement. Most follow from the parameters, and are held
//! before the load begins. Those of a join are *late*: they follow from values that only the
//! database can tell. `engine/load/mod.rs` says why holding them afterwards is safe.

use sqlx::postgres::PgRow;
use sqlx::{Row, SqlStr};

use super::row_change::{Keys, Layout, RowChange, hash_of_key};
use super::watch::id_of_definition;
use crate::row::{KeyKind, KeyValue, bytes_sent};

/// A scan that would need more tags than this depends on all its table's rows instead.
pub(crate) const MAX_TAGS_PER_SCAN: usize = 256;

/// One kind of change to one table. Statements that mind the same kind share their tags.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Filter {
    /// How its tags begin.
    id: String,
    /// The positions in the layout of the keys whose hashes are in a tag.
    keys: Vec<usize>,
    /// A bit for each column of the layout whose update counts. Without this, any update does.
    columns: Option<u64>,
    pub(crate) is_late: bool,
}

impl Filter {
    pub(crate) fn new(
        watch_id: &str,
        keys: Vec<usize>,
        columns: Option<u64>,
        is_late: bool,
    ) -> Self {
        Self {
            id: id_of_definition(&format!("{watch_id}|{keys:?}|{columns:?}|{is_late}")),
            keys,
            columns,
            is_late,
        }
    }

    /// The tags that `change` invalidates.
    pub(crate) fn tags_of(&self, change: &RowChange<'_>) -> Vec<String> {
        if let (Some(updated), Some(columns)) = (change.updated, self.columns)
            && updated & columns == 0
        {
            return Vec::new();
        }
        let tag_of = |keys: Keys<'_>| {
            let hashes: String = self.keys.iter().map(|&key| keys.hash_at(key)).collect();
            format!("{}={hashes}", self.id)
        };
        let rows = change.old_keys.into_iter().chain([change.keys]);
        rows.map(tag_of).collect()
    }

    /// The tag of the rows that have these `values` in its keys.
    pub(crate) fn tag<'v>(&self, values: impl IntoIterator<Item = &'v KeyValue>) -> String {
        let hashes: String = values.into_iter().map(hash_of_key).collect();
        format!("{}={hashes}", self.id)
    }
}

/// What the keys of a [`Filter`] must equal.
pub(crate) enum Values {
    /// One parameter for each key, by its position from 0.
    Parameters(Vec<usize>),
    /// An element of the array that is the parameter at this position.
    Elements(usize, KeyKind),
    /// One of the values that the probe with this number has found.
    Probed(usize),
    /// One of the values in the output with this number among [`Derived::outputs`].
    Returned(usize),
}

pub(crate) struct ScanDependency {
    pub(crate) table: &'static str,
    pub(crate) watch_id: String,
    pub(crate) layout: Layout,
    /// For all rows of the table.
    pub(crate) whole: Filter,
    /// Each row that matters has one of these keys. With none, any row may matter.
    pub(crate) keyed: Vec<(Filter, Values)>,
}

/// The statement that finds the values on which tables are joined, before the statement itself runs.
pub(crate) struct Probes {
    /// It takes the statement's parameters, and gives one row with an array of texts for each probe.
    pub(crate) sql: SqlStr,
    /// For each probe, the earlier ones whose values it starts from.
    pub(crate) sources: Vec<Vec<usize>>,
}

/// The values on which one result's tables are joined. A list is missing if it is not known in full.
#[derive(Default)]
pub(crate) struct JoinValues {
    pub(crate) probed: Vec<Option<Vec<KeyValue>>>,
    pub(crate) returned: Vec<Option<Vec<KeyValue>>>,
}

#[derive(Default)]
pub(crate) struct Derived {
    pub(crate) scans: Vec<ScanDependency>,
    pub(crate) probes: Option<Probes>,
    /// The position and the kind of each output whose values tags are made of.
    pub(crate) outputs: Vec<(usize, KeyKind)>,
    /// For each row that is read by its primary key, the region of its class and its parameter.
    pub(crate) named_rows: Vec<(usize, usize)>,
    /// The scans in words, for the doctor.
    pub(crate) descriptions: Vec<String>,
}

impl Derived {
    pub(crate) fn has_late_tags(&self) -> bool {
        self.scans.iter().any(|scan| scan.whole.is_late)
    }

    pub(crate) fn early_tags(&self, parameters: &KeyValue) -> Vec<String> {
        self.tags(false, parameters, &JoinValues::default())
    }

    pub(crate) fn late_tags(&self, parameters: &KeyValue, joins: &JoinValues) -> Vec<String> {
        self.tags(true, parameters, joins)
    }

    fn tags(&self, are_late: bool, parameters: &KeyValue, joins: &JoinValues) -> Vec<String> {
        let mut tags = Vec::new();
        for scan in &self.scans {
            if scan.whole.is_late == are_late {
                let keyed = scan.keyed_tags(parameters.parts(), joins);
                tags.extend(keyed.unwrap_or_else(|| vec![scan.whole.tag([])]));
            }
        }
        tags.sort_unstable();
        tags.dedup();
        tags
    }

    /// The [`JoinValues::returned`] of a result that has these `rows`.
    pub(super) fn returned_in(&self, rows: &[PgRow]) -> Vec<Option<Vec<KeyValue>>> {
        let values_of = |&(position, kind): &(usize, KeyKind)| {
            let values = rows.iter().filter_map(|row| bytes_sent(row, position));
            values.map(|bytes| kind.value_of(bytes).ok()).collect()
        };
        self.outputs.iter().map(values_of).collect()
    }
}

impl ScanDependency {
    /// All whose tags a result may hold.
    pub(crate) fn filters(&self) -> impl Iterator<Item = &Filter> {
        let keyed = self.keyed.iter().map(|(filter, _)| filter);
        keyed.chain(self.may_be_whole().then_some(&self.whole))
    }

    fn may_be_whole(&self) -> bool {
        let has_one_tag = |(_, values): &(Filter, Values)| matches!(values, Values::Parameters(_));
        !(1..=MAX_TAGS_PER_SCAN).contains(&self.keyed.len()) || !self.keyed.iter().all(has_one_tag)
    }

    /// Returns `None` if the rows that matter are unknown, or too many.
    fn keyed_tags(&self, parameters: &[KeyValue], joins: &JoinValues) -> Option<Vec<String>> {
        let mut tags = Vec::new();
        for (filter, values) in &self.keyed {
            let elements;
            let values = match values {
                Values::Parameters(positions) => {
                    tags.push(filter.tag(positions.iter().map(|&own| &parameters[own])));
                    continue;
                }
                Values::Elements(position, kind) => {
                    let KeyValue::Bytes(array) = &parameters[*position] else {
                        return None;
                    };
                    elements = kind.elements_of(array)?;
                    &elements
                }
                Values::Probed(number) => joins.probed.get(*number)?.as_ref()?,
                Values::Returned(number) => joins.returned.get(*number)?.as_ref()?,
            };
            let enough_to_tell = values.iter().take(MAX_TAGS_PER_SCAN + 1);
            tags.extend(enough_to_tell.map(|value| filter.tag([value])));
        }
        (!self.keyed.is_empty() && tags.len() <= MAX_TAGS_PER_SCAN).then_some(tags)
    }
}

impl Probes {
    /// The [`JoinValues::probed`] in the `row` of this statement.
    pub(crate) fn values_in(&self, row: &PgRow) -> Result<Vec<Option<Vec<KeyValue>>>, sqlx::Error> {
        let mut lists: Vec<Option<_>> = Vec::with_capacity(self.sources.len());
        for (number, sources) in self.sources.iter().enumerate() {
            let texts: Vec<Option<String>> = row.try_get(number)?;
            // A probe stops after one row too many, and those that start from it then miss some.
            let is_complete = texts.len() <= MAX_TAGS_PER_SCAN
                && sources.iter().all(|&source| lists[source].is_some());
            let values = texts
                .into_iter()
                .flatten()
                .map(|text| KeyValue::Text(text.into()));
            lists.push(is_complete.then(|| values.collect()));
        }
        Ok(lists)
    }
}
