//! Parses TOML, with errors that fit on one line and point at the mistake.

use std::path::Path;

use anyhow::{Result, anyhow};
use serde::de::DeserializeOwned;
use toml::de::Error;

/// An error quotes this much of its line, which is enough to show the key.
const MAX_QUOTED_CHARS: usize = 80;

/// Parses `text`, which was read from `path`. An error names the file and the line, and quotes
/// that line.
pub fn parse_toml<T: DeserializeOwned>(path: &Path, text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| describe(&error, path, text))
}

fn describe(error: &Error, path: &Path, text: &str) -> anyhow::Error {
    // An error without a position is attributed to the first line.
    let offset = error.span().map_or(0, |span| span.start);
    let text_before = text.get(..offset).unwrap_or_default();
    let line_index = text_before.matches('\n').count();

    let line = text.lines().nth(line_index).unwrap_or_default();
    let quoted: String = line.trim().chars().take(MAX_QUOTED_CHARS).collect();
    anyhow!(
        "{}, line {} (`{quoted}`): {}",
        path.display(),
        line_index + 1,
        error.message().trim()
    )
}
