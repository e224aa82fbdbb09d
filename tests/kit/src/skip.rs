//! What a test does when this machine lacks something that it needs.

use std::env;
use std::fmt::Display;

/// Says that the test is skipped for lack of `what`. Under CI it fails the test instead, since
/// nobody would read that.
#[track_caller]
pub fn skip_without(what: impl Display) {
    assert!(env::var_os("CI").is_none(), "this test needs {what}");
    eprintln!("skipped: this test needs {what}");
}
