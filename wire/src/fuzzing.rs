//! The entry points for fuzzers. Each takes any bytes, runs code that parses untrusted input on
//! them, and panics if an invariant does not hold.

use std::sync::LazyLock;

use http::{HeaderValue, Method};

use crate::entities::hint::{HeaderBuilder, entity_hash, for_each_entity};
use crate::request::classifier::Classifier;
use crate::request::transaction_type::TransactionType;

/// Even if every byte is escaped, a key of this length fits in the header.
const MAX_KEY_BYTES: usize = 600;

static CLASSIFIER: LazyLock<Classifier> = LazyLock::new(|| {
    let by_query = TransactionType::new("ByQuery")
        .route("/view")
        .requires("id")
        .main_entity("items", "id");
    let by_path = TransactionType::new("ByPath")
        .route("/items/{id}")
        .main_entity("items", "id");
    Classifier::new([by_query, by_path]).expect("the types are valid")
});

/// Reads `data` as a header of hints. Then it sends `data` through such a header, as a key.
///
/// # Panics
///
/// If a header names more entities than it has bytes, or a key does not come out as it went in.
pub fn hints(data: &[u8]) {
    assert!(entities_in(data).len() <= data.len());

    let key = String::from_utf8_lossy(data);
    if key.len() > MAX_KEY_BYTES {
        return;
    }
    let mut builder = HeaderBuilder::new(&CLASSIFIER, &["items"]);
    builder.add(0, &key);
    let header = HeaderValue::try_from(builder.finish()).expect("a valid header");
    assert_eq!(entities_in(header.as_bytes()), [entity_hash("items", &key)]);
}

fn entities_in(header: &[u8]) -> Vec<u64> {
    let mut entities = Vec::new();
    for_each_entity(header, |entity| entities.push(entity));
    entities
}

/// Recognises `data` as a request's target. Then it sends `data` as a parameter of a query.
///
/// # Panics
///
/// If a type is recognised without the parameter that it needs, or a parameter does not come out
/// as it went in.
pub fn request_target(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    if let Some(found) = CLASSIFIER.recognise(&Method::GET, &text) {
        assert!(found.parameter("id").is_some());
    }

    let encoded: String = form_urlencoded::byte_serialize(text.as_bytes()).collect();
    let target = format!("/view?other=1&id={encoded}");
    let found = CLASSIFIER.recognise(&Method::GET, &target);
    let id = found.as_ref().and_then(|found| found.parameter("id"));
    assert_eq!(id, Some(text));
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(calb_testkit::seeded(300))]

        #[test]
        fn hints_keep_their_invariants(text in "(items|=|,|;|%|2C|\\+|7|é){0,12}") {
            super::hints(text.as_bytes());
        }

        #[test]
        fn targets_keep_their_invariants(text in "(/view|/items/|\\?|&|id|=|%|2F|\\+|7|é){0,8}") {
            super::request_target(text.as_bytes());
        }
    }
}
