//! Made-up names, descriptions and comments.
//!
//! None of this text needs escaping for COPY, and none holds a string that RUBiS clients search
//! pages for.

use rand::RngExt;
use rand_pcg::Pcg32;

const QUALITIES: [&str; 16] = [
    "Antique", "Boxed", "Carved", "Compact", "Folding", "Framed", "Handmade", "Large", "Painted",
    "Polished", "Rare", "Restored", "Signed", "Sturdy", "Unused", "Vintage",
];

const THINGS: [&str; 16] = [
    "atlas",
    "banjo",
    "camera",
    "chess set",
    "clock",
    "compass",
    "jacket",
    "kettle",
    "kite",
    "lamp",
    "map",
    "radio",
    "rug",
    "telescope",
    "typewriter",
    "vase",
];

const ABOUT_ITEMS: &str = "\
    It has stood in a dry attic for years and shows little wear. \
    All parts are present and in working order. \
    There is a small mark on the underside, which the pictures do not show. \
    It will be packed with care and sent within two days. \
    Questions are welcome. ";

const ABOUT_SELLERS: &str = "\
    It arrived on the day promised and was just as described. \
    The packing could have been better. \
    Every question got a quick answer. \
    I would deal with this seller again. ";

pub(super) fn item_name(rng: &mut Pcg32, id: u32) -> String {
    let quality = QUALITIES[rng.random_range(0..QUALITIES.len())];
    let thing = THINGS[rng.random_range(0..THINGS.len())];
    format!("{quality} {thing} no. {id}")
}

/// An item's description of exactly `length` bytes.
pub fn description(length: usize) -> String {
    repeat_to_length(ABOUT_ITEMS, length)
}

/// A comment on a seller of exactly `length` bytes.
pub fn comment(length: usize) -> String {
    repeat_to_length(ABOUT_SELLERS, length)
}

fn repeat_to_length(text: &str, length: usize) -> String {
    let mut repeated = text.repeat(length.div_ceil(text.len()));
    repeated.truncate(length);
    repeated
}
