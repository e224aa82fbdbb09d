//! The changes to one table that one pair of triggers reports. `feed/triggers.rs` has their SQL.

use xxhash_rust::xxh3::xxh3_64;

use crate::key::KeyValue;

/// An id has 12 hex digits, so it takes 48 of the hash's 64 bits.
const UNUSED_HASH_BITS: u32 = 16;

/// What one pair of triggers reports. A changed row writes the tag `id:key` to the feed, and
/// TRUNCATE writes just `id`.
#[derive(Debug, Clone)]
pub(crate) struct Watch {
    /// A hash of the other fields. So two applications, or two releases of one, share the triggers
    /// that they agree on, and never overwrite the others.
    pub(crate) id: String,
    pub(crate) table: &'static str,
    /// The column whose value is in the tag. Without one, every row writes `id:`.
    pub(crate) key: Option<&'static str>,
    /// If there are any, an update that changes neither them nor the key goes unreported.
    pub(crate) columns: Vec<&'static str>,
    pub(crate) updates_only: bool,
}

impl Watch {
    pub(crate) fn new(
        table: &'static str,
        key: Option<&'static str>,
        mut columns: Vec<&'static str>,
        updates_only: bool,
    ) -> Self {
        columns.sort_unstable();
        columns.dedup();

        // Installed triggers are named by this hash. If it were made in another way, they would
        // stay in the database with nobody to read them.
        let definition = format!(
            "{table}|{}|{}|{updates_only}",
            key.unwrap_or_default(),
            columns.join(",")
        );
        let hash = xxh3_64(definition.as_bytes());
        Self {
            id: format!("{:012x}", hash >> UNUSED_HASH_BITS),
            table,
            key,
            columns,
            updates_only,
        }
    }

    /// The tag that the triggers write for a row with this `key`.
    pub(crate) fn tag(&self, key: Option<&KeyValue>) -> String {
        let key = key.map(KeyValue::to_string).unwrap_or_default();
        format!("{}:{key}", self.id)
    }
}

#[cfg(test)]
mod tests {
    use super::Watch;

    #[test]
    fn ids_match_the_triggers_already_installed() {
        let watch = Watch::new("items", Some("category"), vec!["id", "end_date"], false);

        assert_eq!(watch.id, "61ae702c7da8");
    }
}
