//! The file's table `[tags]`, and reading the entities in a response's tag header.
//!
//! Many frameworks name a page's entities in a header, so that a CDN can purge the page when one
//! changes. That is just what `calb-entity` needs to know.

use std::collections::BTreeMap;
use std::iter;
use std::str::FromStr;

use calb_wire::hint::entity_hash;
use http::HeaderName;
use serde::Deserialize;

use super::values::Parsed;

/// So much of a response's tag header is read, which bounds the work that it can cause. CDNs have
/// the same limit.
const MAX_BYTES: usize = 16 << 10;

const PLACEHOLDER: &str = "{id}";

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TagHeader {
    #[serde(rename = "header")]
    name: Parsed<HeaderName>,
    /// How an item of the header names an entity of each class.
    classes: BTreeMap<Parsed<String>, Parsed<Pattern>>,
}

/// What stands before and after the key in an item.
#[derive(Clone)]
struct Pattern {
    prefix: String,
    suffix: String,
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(PLACEHOLDER) {
            Some((prefix, suffix)) if !suffix.contains(PLACEHOLDER) => Ok(Self {
                prefix: prefix.to_owned(),
                suffix: suffix.to_owned(),
            }),
            _ => Err(format!(
                "{text:?} must have {PLACEHOLDER} once, as in \"node:{PLACEHOLDER}\""
            )),
        }
    }
}

impl Pattern {
    fn key_in<'a>(&self, item: &'a str) -> Option<&'a str> {
        let key = item
            .strip_prefix(&self.prefix)?
            .strip_suffix(&self.suffix)?;
        (!key.is_empty()).then_some(key)
    }
}

impl TagHeader {
    /// The header's name, in lower case.
    pub(crate) fn name(&self) -> &str {
        self.name.0.as_str()
    }

    pub(super) fn classes(&self) -> impl Iterator<Item = &str> {
        self.classes.keys().map(|class| class.0.as_str())
    }

    /// The hashes of the entities that the header's `values` name. Other items are ignored.
    pub(crate) fn entities<'a>(&self, values: impl Iterator<Item = &'a [u8]>) -> Vec<u64> {
        let mut entities = Vec::new();
        self.for_each_entity(values, |class, key| entities.push(entity_hash(class, key)));
        entities
    }

    /// As many of the header's `values` as are read, for the access log.
    pub(crate) fn for_log<'a>(values: impl Iterator<Item = &'a [u8]>) -> Vec<String> {
        let mut room = MAX_BYTES;
        let mut texts = Vec::new();
        for value in values {
            let kept = &value[..value.len().min(room)];
            room -= kept.len();
            texts.push(String::from_utf8_lossy(kept).into_owned());
        }
        texts
    }

    /// Calls `visit` with the class and the key of each entity that the header's `values` name.
    pub(super) fn for_each_entity<'a>(
        &self,
        values: impl Iterator<Item = &'a [u8]>,
        mut visit: impl FnMut(&str, &str),
    ) {
        let mut bytes_read = 0;
        for value in values {
            for item in split_items(&String::from_utf8_lossy(value), self.separators()) {
                bytes_read += item.len() + 1;
                if bytes_read > MAX_BYTES + 1 {
                    return;
                }
                for (Parsed(class), Parsed(pattern)) in &self.classes {
                    if let Some(key) = pattern.key_in(item) {
                        visit(class, key);
                    }
                }
            }
        }
    }

    /// Where only one of the two separates items, the other may stand inside an item.
    fn separators(&self) -> &'static [char] {
        match self.name() {
            "surrogate-key" | "x-drupal-cache-tags" => &[' ', '\t'],
            "cache-tag" | "cache-tags" | "x-cache-tags" => &[','],
            _ => &[' ', '\t', ','],
        }
    }
}

/// An item in quotes, as `Cache-Groups` has them, may hold separators.
fn split_items<'a>(mut rest: &'a str, separators: &'a [char]) -> impl Iterator<Item = &'a str> {
    iter::from_fn(move || {
        rest = rest.trim_start_matches(|next| separators.contains(&next) || next == ' ');
        if rest.is_empty() {
            return None;
        }
        let split = match rest.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"'),
            None => rest.split_once(separators),
        };
        let (item, after) = split.unwrap_or((rest, ""));
        rest = after;
        Some(item.trim_end())
    })
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn tag_header(header: &str) -> TagHeader {
        let classes = serde_json::json!({ "nodes": "node:{id}", "books": "/books/{id}/" });
        serde_json::from_value(serde_json::json!({ "header": header, "classes": classes })).unwrap()
    }

    #[test]
    fn sixteen_kilobytes_are_read_and_no_more() {
        let value = "node:12 ".repeat(4096);

        let entities = tag_header("xkey").entities(iter::once(value.as_bytes()));

        assert_eq!(entities.len(), 2048);
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(200))]

        #[test]
        fn every_framework_names_the_same_entities(keys in vec("[a-z0-9é]{1,5}", 1..8)) {
            let mut written = Vec::new();
            let mut expected = Vec::new();
            for key in &keys {
                written.extend([format!("node:{key}"), "node:".into(), format!("/books/{key}/"), "other".into()]);
                expected.extend([entity_hash("nodes", key), entity_hash("books", key)]);
            }

            for (header, values) in [
                ("Surrogate-Key", vec![written.join(" ")]),
                ("X-Drupal-Cache-Tags", vec![written.join("  ")]),
                ("Cache-Tag", vec![written.join(",")]),
                ("Cache-Tags", vec![written.join(" , ")]),
                ("X-Cache-Tags", written.clone()),
                ("xkey", vec![written.join(", ")]),
                ("Cache-Groups", vec![format!("\"{}\", \"a node:1 b\"", written.join("\", \""))]),
            ] {
                let entities = tag_header(header).entities(values.iter().map(String::as_bytes));

                prop_assert_eq!(&entities, &expected, "{}", header);
            }
        }

        #[test]
        fn no_value_panics(value in "[\" ,node:1é]{0,30}") {
            let entities = tag_header("xkey").entities(iter::once(value.as_bytes()));

            prop_assert!(entities.len() <= value.matches("node:").count());
        }
    }
}
