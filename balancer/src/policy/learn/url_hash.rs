//! The hash of a key, and the key of a URL of which nothing has been learnt.
//!
//! A hash covers only the text that chooses the data, and not the route that it was found by. That
//! has three consequences. `/posts/7` and `/posts/7/comments` share a key. Balancers agree on it,
//! whichever routes they know so far. And a page stays where it is when its route is learnt or gains
//! a field, unless that changes which parts of this very URL count.

use calb_wire::decoded_segment;
use calb_wire::url::{Url, is_identifier};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::policy::shared::Key;

/// The hash of a key, and whether its URL names anything more particular than a page.
pub(super) struct Hashed {
    pub(super) hash: u64,
    pub(super) has_value: bool,
}

impl Hashed {
    /// [`Visit::only_reads`](super::Visit::only_reads) says why some requests get none.
    pub(super) fn key(self, only_reads: bool) -> Key {
        match only_reads || self.has_value {
            true => Key::Parameters(self.hash),
            false => Key::None,
        }
    }
}

/// Empty segments do not count, so neither does a slash at the end.
pub(super) fn of_path<'a>(segments: impl Iterator<Item = &'a str>) -> u64 {
    let segments = segments.filter(|segment| !segment.is_empty());
    segments.fold(0, |hash, segment| extended(hash, &decoded_segment(segment)))
}

/// The hash of a path with these `fields`, in whatever order, or `None` if there are none.
fn of_fields<'a>(path: u64, fields: impl Iterator<Item = (&'a str, &'a str)>) -> Option<u64> {
    let hashes = fields.map(|(name, value)| extended(extended(path, name), value));
    hashes.reduce(u64::wrapping_add)
}

/// The same with those fields of `url` that have one of these `names`.
pub(super) fn of_named_fields(path: u64, url: Url<'_>, names: &[String]) -> Option<u64> {
    if names.is_empty() {
        return None;
    }
    let is_named = |(name, _): &(&str, &str)| names.iter().any(|own| own == name);
    of_fields(path, url.fields().filter(is_named))
}

pub(super) fn extended(hash: u64, text: &str) -> u64 {
    xxh3_64_with_seed(text.as_bytes(), hash)
}

/// Where the path names a row, the query seldom does more than sort or page what belongs to that.
pub(super) fn of_unknown(url: Url<'_>) -> Hashed {
    let path = of_path(url.segments());
    if url.segments().any(is_identifier) {
        return Hashed {
            hash: path,
            has_value: true,
        };
    }
    let with_fields = of_fields(path, url.fields());
    Hashed {
        hash: with_fields.unwrap_or(path),
        has_value: with_fields.is_some(),
    }
}
