//! The one place where the bytes of a user's file become text.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail};
use bytesize::ByteSize;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The encoding that the first bytes of a file show, and the length of their byte-order mark.
pub fn encoding_of(start: &[u8]) -> (&'static Encoding, usize) {
    // Our formats are mostly ASCII, so UTF-16 without a mark shows as a zero in every other byte.
    let zeros_at = |offset| start.iter().skip(offset).step_by(2).take(64).filter(|&&byte| byte == 0).count();
    let half = start.len().min(128) / 4;
    Encoding::for_bom(start).unwrap_or(match (zeros_at(0) > half, zeros_at(1) > half) {
        (true, false) => (UTF_16BE, 0),
        (false, true) => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    })
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in `\n`.
///
/// A legacy code page cannot be told from another, so its non-ASCII letters become U+FFFD. That is
/// harmless in a comment or a label; where the letters matter, call [`require_decoded`].
pub fn read(path: &Path, max_bytes: u64) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(max_bytes + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    if bytes.len() as u64 > max_bytes {
        bail!("{} is larger than the limit of {}", path.display(), ByteSize(max_bytes));
    }
    let (encoding, mark) = encoding_of(&bytes);
    let text = encoding.decode_without_bom_handling(&bytes[mark..]).0;
    // Tools of the DOS era end a file with Ctrl-Z, and joining files leaves marks in the middle.
    let text = text.trim_end_matches(['\x1a', '\0']).replace('\u{feff}', "");
    if text.contains('\0') {
        bail!("{} is not a text file in UTF-8 or UTF-16", path.display());
    }
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

/// Refuses a value that held letters of a legacy code page.
pub fn require_decoded(value: &str) -> Result<&str, String> {
    match value.contains(char::REPLACEMENT_CHARACTER) {
        true => Err(format!("{value:?} is in a legacy code page; save the file as UTF-8")),
        false => Ok(value),
    }
}

/// Parses TOML. An error names the file, the line and, by quoting that line, the key.
pub fn parse_toml<T: serde::de::DeserializeOwned>(path: &Path, text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        let number = before.matches('\n').count();
        let line: String = text.lines().nth(number).unwrap_or_default().trim().chars().take(80).collect();
        anyhow::anyhow!("{}, line {} (`{line}`): {}", path.display(), number + 1, error.message().trim())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_bytes(bytes: impl IntoIterator<Item = u8>) -> Result<String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes.into_iter().collect::<Vec<_>>()).unwrap();
        read(file.path(), 100)
    }

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        for saved in ["a = é\nb\n", "\u{feff}a = é\r\nb\r\n", "a = é\rb\r\x1a"] {
            assert_eq!(read_bytes(saved.bytes()).unwrap(), "a = é\nb\n");
            assert_eq!(read_bytes(saved.encode_utf16().flat_map(u16::to_le_bytes)).unwrap(), "a = é\nb\n");
            assert_eq!(read_bytes(saved.encode_utf16().flat_map(u16::to_be_bytes)).unwrap(), "a = é\nb\n");
        }
    }

    #[test]
    fn what_cannot_be_read_is_refused_with_its_cause() {
        assert!(read_bytes([b'a'; 101]).unwrap_err().to_string().contains("larger than the limit"));
        assert!(read_bytes(*b"PK\x03\x04\0\0abcdef").unwrap_err().to_string().contains("not a text file"));
        assert!(
            require_decoded(&read_bytes(*b"caf\xe9").unwrap())
                .unwrap_err()
                .contains("save the file as UTF-8")
        );
    }
}
