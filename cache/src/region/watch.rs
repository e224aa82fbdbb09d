//! The changes to one table that are reported under one id. `schema/install/` has the triggers' SQL.

use xxhash_rust::xxh3::xxh3_64;

use crate::row::{KeyKind, KeyType, KeyValue};

/// An id has 12 hex digits, so it takes 48 of the hash's 64 bits.
const UNUSED_HASH_BITS: u32 = 16;

/// What the triggers report under one id. A changed row writes the tag `id:key` to the feed, or
/// just `id` if its key cannot be read. Commas divide the columns of a key.
#[derive(Debug, Clone)]
pub(crate) struct Watch {
    /// A hash of the other fields. So two applications, or two releases of one, read each other's
    /// tags where they agree, and never mistake the others.
    pub(crate) id: String,
    pub(crate) table: &'static str,
    /// The columns whose values are in the tag. Without any, every row writes `id:`.
    pub(crate) key: Vec<KeyColumn>,
    /// If there are any, an update that changes neither them nor the key goes unreported.
    pub(crate) columns: Vec<&'static str>,
    pub(crate) updates_only: bool,
    /// Whether its tags are those of `row_change.rs`, which serve any statement on the table.
    pub(crate) describes_rows: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct KeyColumn {
    pub(crate) name: &'static str,
    /// The type of the application's values for this column.
    pub(crate) key_type: KeyType,
    pub(crate) spelling: Spelling,
}

/// How a tag has a column's value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Spelling {
    /// As PostgreSQL prints it.
    Printed,
    /// The same in hex, so that a comma in it cannot be taken for the end of the column.
    PrintedInHex,
    /// Its binary format in hex. Unlike a printed date, that does not depend on the writer's
    /// settings.
    Binary,
}

impl KeyColumn {
    /// The columns of a key with these `names` and `types`.
    pub(super) fn all(names: &[&'static str], types: &[KeyType]) -> Vec<Self> {
        let mut columns = Vec::with_capacity(names.len());
        for (&name, key_type) in names.iter().zip(types) {
            let spelling = match key_type.kind {
                KeyKind::Bytes => Spelling::Binary,
                KeyKind::Text if names.len() > 1 => Spelling::PrintedInHex,
                _ => Spelling::Printed,
            };
            columns.push(Self {
                name,
                key_type: key_type.clone(),
                spelling,
            });
        }
        columns
    }

    fn definition(&self) -> String {
        match self.spelling {
            Spelling::Printed => self.name.to_owned(),
            Spelling::PrintedInHex => format!("{}/hex", self.name),
            Spelling::Binary => format!("{}/binary", self.name),
        }
    }

    /// A NULL is reported as an empty text, which is no number and no UUID.
    fn parse(&self, text: &str) -> Option<KeyValue> {
        Some(match (self.key_type.kind, self.spelling) {
            (KeyKind::Int, _) => KeyValue::Int(text.parse().ok()?),
            (KeyKind::Uuid, _) => KeyValue::Uuid(text.parse().ok()?),
            (KeyKind::Bytes, _) => KeyValue::Bytes(hex::decode(text).ok()?.into()),
            (KeyKind::Text, Spelling::Printed) => KeyValue::Text(text.into()),
            (KeyKind::Text, _) => {
                let bytes = hex::decode(text).ok()?;
                KeyValue::Text(String::from_utf8(bytes).ok()?.into())
            }
        })
    }
}

pub(crate) fn id_of_definition(definition: &str) -> String {
    format!(
        "{:012x}",
        xxh3_64(definition.as_bytes()) >> UNUSED_HASH_BITS
    )
}

impl Watch {
    pub(crate) fn new(
        table: &'static str,
        key: Vec<KeyColumn>,
        mut columns: Vec<&'static str>,
        updates_only: bool,
    ) -> Self {
        columns.sort_unstable();
        columns.dedup();

        // Installed triggers are named by this hash. If it were made in another way, they would
        // stay in the database with nobody to read them.
        let key_definitions: Vec<_> = key.iter().map(KeyColumn::definition).collect();
        let definition = format!(
            "{table}|{}|{}|{updates_only}",
            key_definitions.join(","),
            columns.join(",")
        );
        Self {
            id: id_of_definition(&definition),
            table,
            key,
            columns,
            updates_only,
            describes_rows: false,
        }
    }

    pub(crate) fn describing_rows(table: &'static str) -> Self {
        Self {
            id: id_of_definition(&format!("{table}|rows")),
            describes_rows: true,
            ..Self::new(table, Vec::new(), Vec::new(), false)
        }
    }

    /// The name of a trigger that reports this watch alone.
    pub(crate) fn trigger_name(&self) -> String {
        format!("calb_{}", self.id)
    }

    /// How its tags begin, as SQL. A function that has this in its body reports this watch.
    pub(crate) fn tag_literal(&self) -> String {
        format!("'{}:'", self.id)
    }

    /// Every column that its function reads.
    pub(crate) fn named_columns(&self) -> impl Iterator<Item = &'static str> {
        let key = self.key.iter().map(|column| column.name);
        key.chain(self.columns.iter().copied())
    }

    /// The tag that the triggers write for a row with this `key` of one column.
    pub(crate) fn tag(&self, key: Option<&KeyValue>) -> String {
        let key = key.map(KeyValue::to_string).unwrap_or_default();
        format!("{}:{key}", self.id)
    }

    /// Reads what follows the colon of a tag. Returns `None` if no read could have asked for it.
    pub(crate) fn parse_key(&self, text: &str) -> Option<KeyValue> {
        if let [only] = &self.key[..] {
            return only.parse(text);
        }
        let columns = self.key.iter().zip(text.split(','));
        let parts = columns.map(|(column, text)| column.parse(text));
        Some(KeyValue::Parts(parts.collect::<Option<_>>()?))
    }
}

#[cfg(test)]
mod tests {
    use super::{KeyColumn, Watch};
    use crate::row::KeyCodec;

    #[test]
    fn ids_match_the_triggers_already_installed() {
        let key = KeyColumn::all(&["category"], &i32::key_types());
        let watch = Watch::new("items", key, vec!["id", "end_date"], false);

        assert_eq!(watch.id, "61ae702c7da8");
    }
}
