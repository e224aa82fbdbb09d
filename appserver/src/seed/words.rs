//! Made-up text. None of it needs escaping for COPY or holds a marker of the RUBiS client.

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
const ABOUT_ITEMS: &str = "It has stood in a dry attic for years and shows little wear. All parts are present and \
    in working order. There is a small mark on the underside, which the pictures do not show. It will be packed \
    with care and sent within two days. Questions are welcome. ";
const ABOUT_SELLERS: &str = "It arrived on the day promised and was just as described. The packing could have \
    been better. Every question got a quick answer. I would deal with this seller again. ";

pub(super) fn item_name(rng: &mut Pcg32, id: u32) -> String {
    format!(
        "{} {} no. {id}",
        QUALITIES[rng.random_range(0..QUALITIES.len())],
        THINGS[rng.random_range(0..THINGS.len())]
    )
}

pub fn description(length: usize) -> String {
    repeated(ABOUT_ITEMS, length)
}

pub fn comment(length: usize) -> String {
    repeated(ABOUT_SELLERS, length)
}

fn repeated(text: &str, length: usize) -> String {
    let mut repeated = text.repeat(length.div_ceil(text.len()));
    repeated.truncate(length);
    repeated
}
