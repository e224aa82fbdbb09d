//! Finds the fields of a query that only tell one request from another, and takes them out.
//!
//! Azure's front end adds `X-ARR-LOG-ID` to every query, and a link from an advertisement carries
//! `gclid`. With such a field no URL ever comes twice, and no cache would seem to be of use.
//!
//! The requests are judged a batch at a time. A field is a *suspect* if its values do not repeat.
//! So may the `id` of a page that a crawler reads once, and that does choose the page. The two
//! differ in what is left without the suspects. An `id` belongs to one kind of page, so little is
//! left. A field that only marks the request comes with URLs of all kinds.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use super::log_format::Line;

/// Fewer values may differ by chance.
const MIN_VALUES: usize = 50;
/// A log may have a line twice, and two requests may carry the same time.
const MIN_DISTINCT_SHARE: f64 = 0.99;
/// A suspect must come with this many different URLs. Either their paths differ too, or nearly
/// every request has the suspect, as on a site that serves all its pages from one script.
const MIN_URLS: usize = 5;
const MIN_SHARE_ON_ONE_PATH: f64 = 0.9;
/// No further field is taken out once there are so many, and none with a longer name.
const MAX_FIELDS: usize = 16;
const MAX_NAME_BYTES: usize = 100;

#[derive(Default)]
pub(super) struct UniqueFields {
    /// Those that have been found. A field without `=` has the empty name.
    names: BTreeSet<String>,
}

impl UniqueFields {
    pub(super) fn into_names(self) -> Vec<String> {
        self.names.into_iter().collect()
    }

    pub(super) fn take_out_of(&mut self, batch: &mut [Line]) {
        let unique = self.find_in(batch);
        if unique.is_empty() {
            return;
        }
        for line in batch {
            line.target = without(&line.target, |name| unique.iter().any(|one| one == name));
        }
    }

    fn find_in(&mut self, batch: &[Line]) -> Vec<String> {
        let mut values = HashMap::<&str, (usize, HashSet<&str>)>::default();
        for (name, value) in batch.iter().flat_map(|line| fields(&line.target)) {
            let (count, distinct) = values.entry(name).or_default();
            *count += 1;
            distinct.insert(value);
        }
        let mut suspects = BTreeSet::new();
        for (&name, (count, distinct)) in &values {
            let has_enough = *count >= MIN_VALUES || self.names.contains(name);
            if has_enough && distinct.len() as f64 >= MIN_DISTINCT_SHARE * *count as f64 {
                suspects.insert(name);
            }
        }

        let mut unique = Vec::new();
        for &name in suspects.iter().take(MAX_FIELDS) {
            let has_room = self.names.len() < MAX_FIELDS && name.len() <= MAX_NAME_BYTES;
            if self.names.contains(name)
                || (has_room && comes_with_all_kinds(name, &suspects, batch))
            {
                self.names.insert(name.to_owned());
                unique.push(name.to_owned());
            }
        }
        unique
    }
}

fn comes_with_all_kinds(suspect: &str, suspects: &BTreeSet<&str>, batch: &[Line]) -> bool {
    let mut requests = 0;
    let mut paths = HashSet::default();
    let mut urls = HashSet::default();
    for Line { target, .. } in batch {
        if fields(target).any(|(name, _)| name == suspect) {
            requests += 1;
            paths.insert(split_query(target).0);
            urls.insert(without(target, |name| suspects.contains(name)));
        }
    }
    let is_on_nearly_all = f64::from(requests) >= MIN_SHARE_ON_ONE_PATH * batch.len() as f64;
    urls.len() >= MIN_URLS && (paths.len() >= MIN_URLS || is_on_nearly_all)
}

fn split_query(target: &str) -> (&str, &str) {
    target.split_once('?').unwrap_or((target, ""))
}

fn split_field(field: &str) -> (&str, &str) {
    field.split_once('=').unwrap_or(("", field))
}

/// The name and the value of each field in the query of `target`.
fn fields(target: &str) -> impl Iterator<Item = (&str, &str)> {
    split_query(target).1.split_terminator('&').map(split_field)
}

/// `target` without the fields whose name `is_unwanted`.
fn without(target: &str, is_unwanted: impl Fn(&str) -> bool) -> String {
    let (path, query) = split_query(target);
    let mut kept = path.to_owned();
    let mut separator = '?';
    for field in query.split_terminator('&') {
        if !is_unwanted(split_field(field).0) {
            kept.push(separator);
            kept.push_str(field);
            separator = '&';
        }
    }
    if kept.is_empty() {
        kept.push('/');
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The last of 400 targets as it is kept, and the names of the fields that were taken out.
    fn judge(target_of: fn(u32) -> String) -> (String, Vec<String>) {
        let line = |number| Line {
            client: 0,
            seconds: 0,
            host: None,
            target: target_of(number),
            referrer: None,
            verb: None,
            bytes: None,
            response_tags: Vec::new(),
        };
        let mut batch: Vec<_> = (0..400).map(line).collect();
        let mut fields = UniqueFields::default();
        fields.take_out_of(&mut batch);
        (batch.pop().unwrap().target, fields.into_names())
    }

    #[test]
    fn a_field_that_marks_each_request_is_taken_out() {
        let on_one_script = judge(|n| format!("/index.php?a={n}&page={}&b=x{n}", n % 7));
        assert_eq!(on_one_script.0, "/index.php?page=0");
        assert_eq!(on_one_script.1, ["a", "b"]);

        let on_some = judge(|n| match n % 3 {
            0 => format!("/p/{}?gclid={n}", n % 7),
            _ => format!("/p/{}", n % 7),
        });
        assert_eq!(on_some.0, "/p/0");

        assert_eq!(judge(|n| format!("/{}.js?{n}", n % 7)).0, "/0.js");
    }

    #[test]
    fn a_field_that_chooses_the_page_stays_although_it_never_repeats() {
        assert_eq!(judge(|n| format!("/item?id={n}")).0, "/item?id=399");

        let among_others = judge(|n| match n % 3 {
            0 => format!("/search?q={n}&page={}&mark={n}", n % 7),
            _ => format!("/p/{}?mark={n}", n % 7),
        });
        assert_eq!(among_others.0, "/search?q=399&page=0");
    }
}
