//! Assertions about text, which show the whole text when they fail.

#[track_caller]
pub(crate) fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is missing from:\n{text}");
}

#[track_caller]
pub(crate) fn assert_lacks(text: &str, part: &str) {
    assert!(!text.contains(part), "{part:?} must not be in:\n{text}");
}

/// An error about TOML without the line that points at the mistake. The quoted line of the file is
/// then followed directly by the cause.
pub(crate) fn without_carets(error: &str) -> String {
    let lines = error.split_inclusive('\n');
    lines.filter(|line| !line.ends_with("^\n")).collect()
}
