//! The response header in which a member names the entities that a request read.
//!
//! Its value looks like `items=7,12;users=3`. Classes and keys are form-encoded, so they never
//! contain a separator. A member writes it with [`HeaderBuilder`]. The balancer reads it with
//! [`for_each_entity`], to learn which member has which entity in its cache.

use std::borrow::Cow;
use std::fmt::{self, Display, Write};

use http::HeaderName;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::settlement::Settlement;
use crate::request::classifier::Classifier;

/// On a response, this header holds the hints. On a request, it asks for them, and holds the
/// member's instance number. A `;` and a settlement may follow.
pub const HEADER: HeaderName = HeaderName::from_static("calb-entities");

/// The keys of one class take at most this much, and no class is added to a header that has
/// reached it. Without a limit, a page that reads very much would have too large a response head.
const MAX_BYTES: usize = 2048;

/// Room for the keys of a usual listing, so that their text seldom has to grow.
const USUAL_BYTES: usize = 256;

/// A reader stops here, which bounds the work that one response can cause. A member's header can
/// reach twice [`MAX_BYTES`] and the name of a class, so that is read whole.
const MAX_READ_BYTES: usize = 3 * MAX_BYTES;

/// The number by which the balancer knows an entity.
pub fn entity_hash(class: &str, key: &str) -> u64 {
    xxh3_64_with_seed(key.as_bytes(), xxh3_64(class.as_bytes()))
}

/// What the header says on a request.
pub struct HintRequest {
    /// The instance number of the member that is asked.
    pub instance: u64,
    /// That of the request's main entity.
    pub settlement: Option<Settlement>,
}

impl HintRequest {
    /// Returns `None` unless `header` is in the form that a balancer writes.
    pub fn parse(header: &str) -> Option<Self> {
        let (instance, settlement) = match header.split_once(';') {
            Some((instance, number)) => (instance, Some(Settlement(number.parse().ok()?))),
            None => (header, None),
        };
        Some(Self {
            instance: instance.parse().ok()?,
            settlement,
        })
    }
}

/// Builds the header's value from the reads of one request.
///
/// It names only the classes that are some type's main entity or have been learnt to have pages,
/// since the balancer never looks up another. Classes appear in the order of their first reads, and keys in the order of theirs.
pub struct HeaderBuilder<'a> {
    classifier: &'a Classifier,
    region_names: &'a [&'a str],
    /// For each region that no type has as its main entity, the most keys that are named.
    most_named: &'a [usize],
    /// A request reads few regions, so searching a list is cheaper than hashing.
    groups: Vec<Group>,
}

/// The reads of one region.
struct Group {
    region: usize,
    /// This is `None` for a region that the header leaves out. Such a region has a group all the
    /// same, so that the classifier is asked about it only once.
    keys: Option<Keys>,
    /// How many more keys it may have. One beyond that leaves the whole region out.
    room: usize,
}

impl<'a> HeaderBuilder<'a> {
    /// Starts an empty header for a cache whose regions have these names.
    pub fn new(classifier: &'a Classifier, region_names: &'a [&'a str]) -> Self {
        Self {
            classifier,
            region_names,
            most_named: &[],
            groups: Vec::new(),
        }
    }

    /// Also names each other region, unless more of its keys are read than `most_named` has for it.
    pub fn with_learnt(self, most_named: &'a [usize]) -> Self {
        Self { most_named, ..self }
    }

    /// Notes a read of `key`. `region` is a position among the regions' names, and must be valid.
    pub fn add(&mut self, region: usize, key: impl Display) {
        if let Some(keys) = self.keys_of(region) {
            keys.add(key);
        }
    }

    /// As [`add`](Self::add), but quicker for the usual kind of key, which needs no encoding.
    pub fn add_number(&mut self, region: usize, key: i64) {
        if let Some(keys) = self.keys_of(region) {
            keys.add_number(key);
        }
    }

    /// Returns the header's value, which is empty if there is nothing to name.
    pub fn finish(self) -> String {
        let mut header = String::new();
        for group in self.groups {
            if let Some(keys) = group.keys {
                keys.append_to(&mut header, self.region_names[group.region]);
            }
        }
        header
    }

    /// Counts a read of `region`. Returns its keys so far, or `None` if the header leaves it out.
    fn keys_of(&mut self, region: usize) -> Option<&mut Keys> {
        let known = self.groups.iter().position(|group| group.region == region);
        let position = match known {
            Some(position) => position,
            None => self.add_group(region),
        };
        let group = &mut self.groups[position];
        match group.room.checked_sub(1) {
            Some(room) => group.room = room,
            None => group.keys = None,
        }
        group.keys.as_mut()
    }

    /// Returns the new group's position.
    fn add_group(&mut self, region: usize) -> usize {
        let room = match self.classifier.is_main_entity(self.region_names[region]) {
            true => usize::MAX,
            false => self.most_named.get(region).copied().unwrap_or(0),
        };
        let keys = (room > 0).then(|| Keys(String::with_capacity(USUAL_BYTES)));
        self.groups.push(Group { region, keys, room });
        self.groups.len() - 1
    }
}

/// The keys of one class, as they follow its name in the header: `=7,12`.
#[derive(Default)]
struct Keys(String);

impl Keys {
    /// Adds a key, unless it does not fit. A key is never cut short.
    fn add(&mut self, key: impl Display) {
        let length_before = self.0.len();
        self.push_separator();

        let written = write!(FormEncoder(&mut self.0), "{key}");
        if written.is_err() || self.0.len() > MAX_BYTES {
            self.0.truncate(length_before);
        }
    }

    fn add_number(&mut self, key: i64) {
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(key);
        if self.0.len() + digits.len() < MAX_BYTES {
            self.push_separator();
            self.0.push_str(digits);
        }
    }

    fn push_separator(&mut self) {
        let separator = if self.0.is_empty() { '=' } else { ',' };
        self.0.push(separator);
    }

    /// Appends `class` and these keys to a header's value, unless there are no keys or the header
    /// is full.
    fn append_to(&self, header: &mut String, class: &str) {
        if self.0.is_empty() || header.len() >= MAX_BYTES {
            return;
        }
        if !header.is_empty() {
            header.push(';');
        }
        header.extend(form_urlencoded::byte_serialize(class.as_bytes()));
        header.push_str(&self.0);
    }
}

/// Encodes text as it is written, so that a key needs no string of its own.
struct FormEncoder<'a>(&'a mut String);

impl Write for FormEncoder<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let encoded = form_urlencoded::byte_serialize(text.as_bytes());
        self.0.extend(encoded);
        Ok(())
    }
}

/// Calls `visit` with the [`entity_hash`] of each entity that `header` names. Malformed parts are
/// skipped.
pub fn for_each_entity(header: &[u8], mut visit: impl FnMut(u64)) {
    // Most keys are numbers, so most headers can be hashed as they are.
    let needs_decoding = header.contains(&b'%') || header.contains(&b'+');
    let hash = |text: &[u8], seed| {
        if needs_decoding {
            xxh3_64_with_seed(decode(text).as_bytes(), seed)
        } else {
            xxh3_64_with_seed(text, seed)
        }
    };

    let header = &header[..header.len().min(MAX_READ_BYTES)];
    for group in header.split(|&byte| byte == b';') {
        let Some(equals) = group.iter().position(|&byte| byte == b'=') else {
            continue;
        };
        // A seed of 0 gives the unseeded hash, which `entity_hash` uses for the class.
        let class_hash = hash(&group[..equals], 0);
        let keys = &group[equals + 1..];
        for key in keys.split(|&byte| byte == b',') {
            visit(hash(key, class_hash));
        }
    }
}

/// Decodes one class or key, by parsing it as a form with one name and no value.
fn decode(text: &[u8]) -> Cow<'_, str> {
    match form_urlencoded::parse(text).next() {
        Some((decoded, _)) => decoded,
        None => Cow::Borrowed(""),
    }
}

#[cfg(test)]
mod tests {
    use http::HeaderValue;
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;
    use crate::request::transaction_type::TransactionType;

    fn hashes(header: &[u8]) -> Vec<u64> {
        let mut hashes = Vec::new();
        for_each_entity(header, |hash| hashes.push(hash));
        hashes
    }

    /// The header for these reads, in a site whose main entities are items and users.
    fn header_for(reads: &[(&str, &str)]) -> String {
        let types = [
            TransactionType::new("Item").main_entity("items", "id"),
            TransactionType::new("User").main_entity("users", "id"),
        ];
        let classifier = Classifier::new(types).unwrap();
        let regions = ["items", "bids", "users"];

        let mut builder = HeaderBuilder::new(&classifier, &regions);
        for (class, key) in reads {
            let region = regions.iter().position(|name| name == class).unwrap();
            builder.add(region, key);
        }
        builder.finish()
    }

    #[test]
    fn reads_are_grouped_by_class_in_the_order_they_came() {
        let reads = [("users", "3"), ("items", "12"), ("users", "a b")];
        assert_eq!(header_for(&reads), "users=3,a+b;items=12");
    }

    #[test]
    fn only_main_entities_are_named() {
        assert_eq!(header_for(&[("bids", "1"), ("items", "7")]), "items=7");
        assert_eq!(header_for(&[("bids", "1")]), "");
    }

    #[test]
    fn a_learnt_class_is_named_only_by_a_page_that_reads_few_of_it() {
        let classifier = Classifier::default();
        let mut builder = HeaderBuilder::new(&classifier, &["few", "many"]).with_learnt(&[2, 2]);
        for (region, key) in [(0, 1), (0, 2), (1, 1), (1, 2), (1, 3), (1, 4)] {
            builder.add_number(region, key);
        }

        assert_eq!(builder.finish(), "few=1,2");
    }

    #[test]
    fn a_page_that_reads_very_much_names_only_what_fits() {
        let mut keys = Keys::default();
        for key in 0..10_000 {
            keys.add(key);
        }

        let mut header = String::new();
        for class in ["a", "b", "c"] {
            keys.append_to(&mut header, class);
        }

        assert!(header.starts_with("a=0,1,2,"), "{header}");
        assert!(header.len() <= 2 * MAX_BYTES, "{} bytes", header.len());
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn any_keys_survive_the_header(classes in vec((".{1,5}", vec(".{0,6}", 0..4)), 0..3)) {
            let mut header = String::new();
            let mut expected = Vec::new();
            for (class, texts) in &classes {
                let mut keys = Keys::default();
                for key in texts {
                    keys.add(key);
                    expected.push(entity_hash(class, key));
                }
                keys.append_to(&mut header, class);
            }

            prop_assert!(HeaderValue::from_str(&header).is_ok());
            prop_assert_eq!(hashes(header.as_bytes()), expected);
        }

        #[test]
        fn numbers_are_written_alike_in_both_ways(numbers in vec(any::<i64>(), 0..150)) {
            let mut as_text = Keys::default();
            let mut as_numbers = Keys::default();
            for number in numbers {
                as_text.add(number);
                as_numbers.add_number(number);
            }

            prop_assert_eq!(as_numbers.0, as_text.0);
        }

        #[test]
        fn no_header_panics(header in vec(select(&b"a1=,;%+&\xff\0"[..]), 0..40)) {
            prop_assert!(hashes(&header).len() <= header.len());
        }
    }
}
