//! The files that the releases wrote, and what it means to keep their fields.

use std::mem::discriminant;
use std::path::{Path, PathBuf};

use calb_testkit::Postgres;
use serde_json::{Value, json};

use crate::support::{Rubis, succeeds};

/// The folder of each release, oldest first.
pub(super) const RELEASES: [&str; 2] = ["v1", "v2"];

/// A file of 0.1.0.
pub(super) fn path(name: &str) -> PathBuf {
    path_in(RELEASES[0], name)
}

pub(super) fn path_in(release: &str, name: &str) -> PathBuf {
    let repository = Path::new(env!("CARGO_MANIFEST_DIR"));
    repository.join("tests/released").join(release).join(name)
}

pub(super) fn bytes(name: &str) -> Vec<u8> {
    std::fs::read(path(name)).unwrap()
}

pub(super) fn text(name: &str) -> String {
    String::from_utf8(bytes(name)).unwrap()
}

pub(super) fn json(name: &str) -> Value {
    serde_json::from_slice(&bytes(name)).unwrap()
}

/// The site on the database that 0.1.0 left.
pub(super) fn site() -> Rubis {
    site_of(RELEASES[0])
}

pub(super) fn site_of(release: &str) -> Rubis {
    let database = Postgres::start();
    let mut restore = database.client("psql");
    restore.args(["-Xq", "-v", "ON_ERROR_STOP=1", "-f"]);
    restore.arg(path_in(release, "site.sql"));
    succeeds(&mut restore);
    Rubis { database }
}

/// The places where `today` lacks a field of `released`, or has it with another JSON type.
///
/// Values may differ, and `today` may have more fields. Lists are compared by their first items.
/// So are a group's `classes`, whose keys are the names of regions, and not those of fields.
pub(super) fn lost_fields(released: &Value, today: &Value) -> Vec<String> {
    let mut lost = Vec::new();
    collect_lost_fields(released, Some(today), "", &mut lost);
    lost
}

fn collect_lost_fields(released: &Value, today: Option<&Value>, at: &str, lost: &mut Vec<String>) {
    let Some(today) = today else {
        lost.push(format!("{at} is missing"));
        return;
    };
    match (released, today) {
        (Value::Null, _) => {}
        (Value::Object(sizes), Value::Object(todays_sizes)) if at.ends_with("/classes") => {
            if let Some(first) = sizes.values().next() {
                collect_lost_fields(first, todays_sizes.values().next(), at, lost);
            }
        }
        (Value::Object(fields), Value::Object(_)) => {
            for (name, field) in fields {
                collect_lost_fields(field, today.get(name), &format!("{at}/{name}"), lost);
            }
        }
        (Value::Array(items), Value::Array(_)) => {
            if let Some(first) = items.first() {
                collect_lost_fields(first, today.get(0), &format!("{at}/0"), lost);
            }
        }
        _ if discriminant(released) == discriminant(today) => {}
        _ => lost.push(format!("{at} is {today}")),
    }
}

#[track_caller]
pub(super) fn assert_keeps_fields(name: &str, today: &Value) {
    let lost = lost_fields(&json(name), today);
    assert!(lost.is_empty(), "against {name}: {lost:#?}");
}

/// Lines may have been added, but each that the release printed must still be there.
#[track_caller]
pub(super) fn assert_keeps_lines<'a>(released: impl Iterator<Item = &'a str>, today: &str) {
    for line in released {
        // In JSON, a field that was the last may have gained a comma.
        let expected = line.trim_end_matches(',');
        let mut lines = today.lines();
        let is_kept = lines.any(|other| other.trim_end_matches(',') == expected);
        assert!(is_kept, "{line:?} is missing from:\n{today}");
    }
}

#[test]
fn a_field_is_lost_if_it_is_gone_or_has_another_type() {
    let released = json!({"a": 1, "b": [{"c": "text"}], "d": null});

    let grown = json!({"a": 2.5, "b": [{"c": "", "new": 1}], "d": 7, "new": 1});
    assert!(lost_fields(&released, &grown).is_empty());

    let broken = json!({"a": "1", "b": [{}]});
    assert_eq!(
        lost_fields(&released, &broken),
        ["/a is \"1\"", "/b/0/c is missing", "/d is missing"]
    );
}
