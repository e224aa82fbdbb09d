//! The response header in which a member names the entities a page read: `items=7,12;users=3`.
//! Classes and keys are form-encoded.

use std::borrow::Cow;
use std::fmt::{self, Display, Write};

use http::HeaderName;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// On a request, the member's instance number asks for hints. On a response, the hints.
pub const HEADER: HeaderName = HeaderName::from_static("calb-entities");
/// Entities beyond this go unnamed.
const MAX_BYTES: usize = 2048;

/// What the balancer knows an entity by.
pub fn entity_hash(class: &str, key: &str) -> u64 {
    xxh3_64_with_seed(key.as_bytes(), xxh3_64(class.as_bytes()))
}

/// Collects the keys of one class.
#[derive(Default)]
pub struct Keys(String);

impl Keys {
    pub fn add(&mut self, key: impl Display) {
        let before = self.0.len();
        self.0.push(if before == 0 { '=' } else { ',' });
        if write!(Encoded(&mut self.0), "{key}").is_err() || self.0.len() > MAX_BYTES {
            self.0.truncate(before);
        }
    }

    /// Appends this class to a header's value.
    pub fn append_to(&self, header: &mut String, class: &str) {
        if !self.0.is_empty() && header.len() < MAX_BYTES {
            header.push_str(if header.is_empty() { "" } else { ";" });
            header.extend(form_urlencoded::byte_serialize(class.as_bytes()));
            header.push_str(&self.0);
        }
    }
}

struct Encoded<'a>(&'a mut String);

impl Write for Encoded<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0
            .extend(form_urlencoded::byte_serialize(text.as_bytes()));
        Ok(())
    }
}

/// Calls `visit` with the `entity_hash` of each entity named. What is malformed is passed over.
pub fn for_each_entity(header: &[u8], mut visit: impl FnMut(u64)) {
    let is_plain = !header.contains(&b'%') && !header.contains(&b'+');
    let hash = |text: &[u8], seed| match is_plain {
        true => xxh3_64_with_seed(text, seed),
        false => xxh3_64_with_seed(decode(text).as_bytes(), seed),
    };
    for class in header[..header.len().min(3 * MAX_BYTES)].split(|&byte| byte == b';') {
        let Some(equals) = class.iter().position(|&byte| byte == b'=') else {
            continue;
        };
        let seed = hash(&class[..equals], 0);
        class[equals + 1..]
            .split(|&byte| byte == b',')
            .for_each(|key| visit(hash(key, seed)));
    }
}

fn decode(text: &[u8]) -> Cow<'_, str> {
    form_urlencoded::parse(text)
        .next()
        .map(|(text, _)| text)
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn hashes(header: &[u8]) -> Vec<u64> {
        let mut hashes = Vec::new();
        for_each_entity(header, |hash| hashes.push(hash));
        hashes
    }

    #[test]
    fn a_page_that_reads_very_much_names_only_what_fits() {
        let (mut keys, mut header) = (Keys::default(), String::new());
        (0..10_000).for_each(|key| keys.add(key));
        ["a", "b", "c"]
            .iter()
            .for_each(|class| keys.append_to(&mut header, class));
        assert!(
            header.starts_with("a=0,1,2,") && header.len() <= 2 * MAX_BYTES,
            "{}",
            header.len()
        );
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn any_keys_survive_the_header(classes in prop::collection::vec((".{1,5}", prop::collection::vec(".{0,6}", 0..4)), 0..3)) {
            let (mut header, mut expected) = (String::new(), Vec::new());
            for (class, texts) in &classes {
                let mut keys = Keys::default();
                texts.iter().for_each(|key| keys.add(key));
                keys.append_to(&mut header, class);
                expected.extend(texts.iter().map(|key| entity_hash(class, key)));
            }
            prop_assert!(http::HeaderValue::from_str(&header).is_ok());
            prop_assert_eq!(hashes(header.as_bytes()), expected);
        }

        #[test]
        fn no_header_panics(header in prop::collection::vec(prop::sample::select(&b"a1=,;%+&\xff\0"[..]), 0..40)) {
            prop_assert!(hashes(&header).len() <= header.len());
        }
    }
}
