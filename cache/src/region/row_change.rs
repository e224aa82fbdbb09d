//! What the trigger of a named table says of a changed row. `schema/install/` has its SQL.
//!
//! The trigger is made before any statement is known, so it reports all that one could depend on. A
//! tag such as `5c1f0e6a9b2d:07d3aa41,fft,6b86b273ff34d4735e3a265e` has these parts:
//!
//! - The id of the watch, and that of the [`Layout`].
//! - For an update, whether each column has changed. For an insert or a delete, a `*`.
//! - A hash of each of the row's keys. If an update has changed one, the old keys follow.
//!
//! The keys are hashed because unique columns hold emails and tokens. Two keys with one hash only
//! drop each other's results.

use sha2::{Digest, Sha256};

use crate::row::KeyValue;

/// The hex digits of a key's hash.
const HASH_LENGTH: usize = 12;
/// How the line of the trigger's function begins that gives its layout.
pub(crate) const LAYOUT_MARK: &str = "-- layout ";

/// The columns that a trigger compares, as it had them when it was installed.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Layout {
    id: String,
    /// At most 64. The keys come first.
    columns: Vec<String>,
    keys: usize,
}

impl Layout {
    /// Reads the line that has the id, the number of keys, and each column's name in hex.
    pub(crate) fn of_function(source: &str) -> Option<Self> {
        let line = source
            .lines()
            .find_map(|line| line.strip_prefix(LAYOUT_MARK))?;
        let mut words = line.split_whitespace();
        let id = words.next()?.to_owned();
        let keys = words.next()?.parse().ok()?;
        let names = words.map(|name| String::from_utf8(hex::decode(name).ok()?).ok());
        let columns: Vec<_> = names.collect::<Option<_>>()?;
        (keys <= columns.len() && columns.len() <= 64).then_some(Self { id, columns, keys })
    }

    pub(crate) fn position_of(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|own| own == column)
    }

    pub(crate) fn position_of_key(&self, column: &str) -> Option<usize> {
        self.position_of(column)
            .filter(|&position| position < self.keys)
    }

    /// Reads what follows the colon of a tag. Returns `None` if it has another layout, as when a
    /// transaction has written before an install and committed after it.
    pub(crate) fn read<'t>(&self, text: &'t str) -> Option<RowChange<'t>> {
        let (flags, hashes) = text
            .strip_prefix(&self.id)?
            .strip_prefix(',')?
            .split_once(',')?;
        let (keys, old_keys) = hashes.split_at_checked(HASH_LENGTH * self.keys)?;
        let is_whole = [0, keys.len()].contains(&old_keys.len()) && hashes.is_ascii();
        if !is_whole || (flags != "*" && flags.len() != self.columns.len()) {
            return None;
        }

        let changed = flags.bytes().enumerate().filter(|&(_, flag)| flag == b't');
        Some(RowChange {
            updated: (flags != "*").then(|| changed.map(|(position, _)| 1 << position).sum()),
            keys: Keys(keys),
            old_keys: (!old_keys.is_empty()).then_some(Keys(old_keys)),
        })
    }
}

pub(crate) struct RowChange<'t> {
    /// For an update, a bit for each column of the layout that has changed.
    pub(crate) updated: Option<u64>,
    pub(crate) keys: Keys<'t>,
    pub(crate) old_keys: Option<Keys<'t>>,
}

/// The hashes of one row's keys.
#[derive(Clone, Copy)]
pub(crate) struct Keys<'t>(&'t str);

impl<'t> Keys<'t> {
    pub(super) fn hash_at(self, position: usize) -> &'t str {
        &self.0[HASH_LENGTH * position..][..HASH_LENGTH]
    }
}

/// The hash that the trigger has for an integer, a text or a UUID.
pub(super) fn hash_of_key(key: &KeyValue) -> String {
    hex::encode(&Sha256::digest(key.to_string())[..HASH_LENGTH / 2])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn layout() -> Layout {
        Layout::of_function("\n-- layout 07d3aa41 1 6964 7469746c65\nBEGIN").unwrap()
    }

    #[test]
    fn an_update_of_a_key_has_both_its_hashes() {
        let change = layout()
            .read("07d3aa41,tf,d4735e3a265e6b86b273ff34")
            .unwrap();
        assert_eq!(change.updated, Some(0b01));
        assert_eq!(change.keys.hash_at(0), hash_of_key(&KeyValue::Int(2)));
        let old_keys = change.old_keys.unwrap();
        assert_eq!(old_keys.hash_at(0), hash_of_key(&KeyValue::Int(1)));
    }

    #[test]
    fn a_tag_of_another_layout_is_not_read() {
        assert!(layout().read("07d3aa41,*,6b86b273ff34").is_some());
        assert!(layout().read("17d3aa41,*,6b86b273ff34").is_none());
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn no_tag_causes_a_panic(text in "07d3aa41,[tf*é]{0,3},[0-9aé]{0,26}") {
            if let Some(change) = layout().read(&text) {
                for keys in change.old_keys.into_iter().chain([change.keys]) {
                    prop_assert_eq!(keys.hash_at(0).len(), HASH_LENGTH);
                }
            }
        }
    }
}
