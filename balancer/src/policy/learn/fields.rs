//! Finds the fields of the query that belong in a route's key.
//!
//! The path alone is the key, unless it has too few values for its load, or the route has no variable
//! and a field names rows, as in `/item?id=7`. Then fields are added, first those with the most
//! shared values, until the key spreads evenly. A field that is constant, or that another determines,
//! adds no values, and so is passed over.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use calb_wire::MAX_KEY_PARAMETERS;

use super::sample::{Page, Spread};
use super::templates::Template;
use super::url_hash;

/// A field with so many values names rows. One that sorts or pages has fewer.
const VALUES_OF_AN_IDENTIFIER: usize = 16;
/// With so many keys for each server, chance leaves a server within about a fifth of its share. That
/// counts for a route with few requests too, since its pages may be most of what the caches hold.
const KEYS_PER_SERVER: usize = 32;
/// A field must multiply the number of keys by this to be worth the copies that it may cause.
const LEAST_GAIN: f64 = 1.25;
/// One repeat may be chance.
const FEWEST_SHARED: usize = 2;
/// A field that is never shared, and comes with this many paths, only marks its request.
const PATHS_OF_A_MARK: usize = 5;
/// While a field's values have come less often than this on average, it may have many more.
const REQUESTS_PER_VALUE: usize = 4;
/// Only the best fields are tried, which bounds the work for made-up ones.
const MAX_CANDIDATES: usize = 16;
const MAX_NAME_BYTES: usize = 128;

/// The names of the fields that only tell one request from another, like those that some front ends
/// add to every query.
pub(super) fn marks<'a>(pages: &[Page<'a>]) -> BTreeSet<&'a str> {
    let mut marks = BTreeSet::new();
    for (name, uses) in uses_by_name(pages) {
        let paths = Spread::of(uses.iter().map(|(_, page)| (page.url.path, 0)));
        if spread_of(&uses).shared == 0 && paths.distinct >= PATHS_OF_A_MARK {
            marks.insert(name);
        }
    }
    marks
}

/// Adds to the `fields` of a route's key. It has this `share` of the requests to so many `servers`.
///
/// Returns whether the samples were enough to trust the result. They are not if they hardly repeat a
/// field's values, or no key.
pub(super) fn refine(
    fields: &mut Vec<String>,
    template: &Template<'_>,
    marks: &BTreeSet<&str>,
    share: f64,
    servers: usize,
) -> bool {
    let pages = &template.pages;
    let candidates = candidates(template, marks);
    let names_rows = |(_, values): &(&str, Spread)| values.distinct >= VALUES_OF_AN_IDENTIFIER;
    let has_identifier = template.variables == 0 && candidates.iter().any(names_rows);

    let mut keys = keys_of(pages, fields);
    if has_identifier || (keys.distinct as f64) < share * servers as f64 {
        for (name, values) in &candidates {
            let spreads = keys.distinct >= KEYS_PER_SERVER * servers;
            let is_full = template.variables + fields.len() >= MAX_KEY_PARAMETERS;
            let is_needless =
                values.shared < FEWEST_SHARED && keys.distinct >= VALUES_OF_AN_IDENTIFIER;
            if !fields.is_empty() && (spreads || is_full || is_needless) {
                break;
            }
            fields.push((*name).to_owned());
            let finer = keys_of(pages, fields);
            if finer.distinct as f64 >= LEAST_GAIN * keys.distinct as f64 {
                keys = finer;
            } else {
                fields.pop();
            }
        }
    }

    if template.variables > 0 || !fields.is_empty() {
        return keys.shared >= FEWEST_SHARED;
    }
    let is_known =
        |(_, values): &(&str, Spread)| values.distinct * REQUESTS_PER_VALUE <= values.requests;
    keys.shared > 0 && candidates.iter().all(is_known)
}

/// The fields that may choose data, the likeliest first.
///
/// The id of one among millions of rows may never repeat in a window. It counts all the same if it is
/// all that the route has to go by, and nearly every request has it.
fn candidates<'a>(template: &Template<'a>, marks: &BTreeSet<&str>) -> Vec<(&'a str, Spread)> {
    let mut candidates = Vec::new();
    for (name, uses) in uses_by_name(&template.pages) {
        let values = spread_of(&uses);
        let is_on_nearly_all = 10 * values.requests >= 9 * template.pages.len();
        let may_be_id = is_on_nearly_all && template.variables == 0 && !marks.contains(name);
        if name.len() <= MAX_NAME_BYTES && (values.shared >= FEWEST_SHARED || may_be_id) {
            candidates.push((name, values));
        }
    }
    // Of `category` and `categoryName`, the shorter is the likelier to be in every link.
    candidates.sort_by_key(|(name, values)| (Reverse(values.shared), name.len()));
    candidates.truncate(MAX_CANDIDATES);
    candidates
}

/// A field's value in one request.
type Use<'a> = (&'a str, Page<'a>);

fn uses_by_name<'a>(pages: &[Page<'a>]) -> BTreeMap<&'a str, Vec<Use<'a>>> {
    let mut uses = BTreeMap::<_, Vec<_>>::new();
    for page in pages {
        for (name, value) in page.url.fields().take(2 * MAX_CANDIDATES) {
            uses.entry(name).or_default().push((value, *page));
        }
    }
    uses
}

fn spread_of(uses: &[Use<'_>]) -> Spread {
    Spread::of(uses.iter().map(|(value, page)| (value, page.client)))
}

/// The keys that `pages` would have, by their path and these `fields`.
fn keys_of(pages: &[Page<'_>], fields: &[String]) -> Spread {
    let key_of = |page: &Page<'_>| {
        let path = url_hash::of_path(page.url.segments());
        url_hash::of_named_fields(path, page.url, fields).unwrap_or(path)
    };
    Spread::of(pages.iter().map(|page| (key_of(page), page.client)))
}
