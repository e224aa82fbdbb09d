//! Reads a small file, such as a configuration, into one string.

use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, bail};
use serde::de::DeserializeOwned;

use super::decode::{BYTE_ORDER_MARK, END_PADDING, open};

/// Returns the whole text of a file, with each line end turned into `\n`.
///
/// It fails, and names the file, if that cannot be read, exceeds `max_bytes` or is not text.
pub fn read(path: &Path, max_bytes: u64) -> Result<String> {
    let decoded =
        read_decoded(path, max_bytes).with_context(|| format!("cannot read {}", path.display()))?;

    let text = decoded
        .trim_end_matches(END_PADDING)
        .replace(BYTE_ORDER_MARK, "");
    if text.contains('\0') {
        bail!("{} is not a text file in UTF-8 or UTF-16", path.display());
    }

    // A file that was converted to Windows line ends twice has `\r\r\n`.
    Ok(text
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

fn read_decoded(path: &Path, max_bytes: u64) -> io::Result<String> {
    let mut text = String::new();
    open(path, max_bytes)?.read_to_string(&mut text)?;
    Ok(text)
}

/// Parses `text`, which was read from `path`. An error names the file, and shows the line.
pub fn parse_toml<T: DeserializeOwned>(path: &Path, text: &str) -> Result<T> {
    toml::from_str(text).with_context(|| path.display().to_string())
}
