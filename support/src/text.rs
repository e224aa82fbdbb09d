//! The one place where the bytes of a user's file become text.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, bail};
use bytesize::ByteSize;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

/// The rest of a longer line is passed over.
const MAX_LINE_BYTES: usize = 128 << 10;

/// The encoding that the first bytes of a file show, and the length of their byte-order mark.
fn encoding_of(start: &[u8]) -> (&'static Encoding, usize) {
    // Our formats are mostly ASCII, so UTF-16 without a mark shows as a zero in every other byte.
    let zeros_at = |offset| {
        start
            .iter()
            .skip(offset)
            .step_by(2)
            .take(64)
            .filter(|&&byte| byte == 0)
            .count()
    };
    let half = start.len().min(128) / 4;
    Encoding::for_bom(start).unwrap_or(match (zeros_at(0) > half, zeros_at(1) > half) {
        (true, false) => (UTF_16BE, 0),
        (false, true) => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    })
}

/// Fails where `Take` would just end.
struct AtMost<R>(io::Take<R>, u64);

fn too_large(max_bytes: u64) -> io::Error {
    io::Error::other(format!(
        "it is larger than the limit of {}",
        ByteSize(max_bytes)
    ))
}

impl<R: Read> Read for AtMost<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        if self.0.limit() == 0 {
            Err(too_large(self.1))
        } else {
            Ok(length)
        }
    }
}

fn first_bytes(input: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    input.take(128).read_to_end(&mut start).map(|_| start)
}

/// The file as UTF-8, whether or not it is compressed with gzip, in UTF-16, or has a byte-order mark.
///
/// A legacy code page cannot be told from another, so its non-ASCII letters become U+FFFD. That is
/// harmless in a comment or a label; where the letters matter, call [`require_decoded`].
fn open(path: &Path, max_bytes: u64) -> io::Result<impl Read + use<>> {
    let mut file = File::open(path)?;
    if file.metadata()?.len() > max_bytes {
        return Err(too_large(max_bytes));
    }
    let start = first_bytes(&mut file)?;
    let (is_gzip, stored) = (
        start.starts_with(&[0x1f, 0x8b]),
        io::Cursor::new(start).chain(file),
    );
    let plain: Box<dyn Read> = if is_gzip {
        Box::new(MultiGzDecoder::new(stored))
    } else {
        Box::new(stored)
    };
    let mut plain = AtMost(plain.take(max_bytes + 1), max_bytes);
    let mut start = first_bytes(&mut plain)?;
    let (encoding, mark) = encoding_of(&start);
    Ok(DecodeReaderBytesBuilder::new()
        .encoding(Some(encoding))
        .build(io::Cursor::new(start.split_off(mark)).chain(plain)))
}

/// Calls `visit` with each line's number and text. A line may end in any of the usual ways.
pub fn for_each_line(
    path: &Path,
    max_bytes: u64,
    mut visit: impl FnMut(u64, &str) -> Result<()>,
) -> Result<()> {
    let cannot_read = || format!("cannot read {}", path.display());
    let mut input =
        BufReader::with_capacity(64 << 10, open(path, max_bytes).with_context(cannot_read)?);
    let (mut line, mut number, mut is_after_return) = (Vec::new(), 0, false);
    loop {
        let buffer = input.fill_buf().with_context(cannot_read)?;
        let length = memchr::memchr2(b'\n', b'\r', buffer).unwrap_or(buffer.len());
        line.extend_from_slice(&buffer[..length.min(MAX_LINE_BYTES - line.len())]);
        let (end, is_last) = (buffer.get(length).copied(), buffer.is_empty());
        input.consume(length + usize::from(end.is_some()));
        if end.is_none() && !is_last {
            continue;
        }
        // Tools of the DOS era end a file with Ctrl-Z, and joining files leaves marks in the middle.
        let text =
            str::from_utf8(&line).map_or_else(|_| String::from_utf8_lossy(&line), Into::into);
        let text = text
            .trim_start_matches('\u{feff}')
            .trim_end_matches(['\x1a', '\0']);
        let is_no_line = text.is_empty() && (is_last || is_after_return && end == Some(b'\n'));
        if !is_no_line {
            number += 1;
            visit(number, text)?;
        }
        if is_last {
            return Ok(());
        }
        is_after_return = end == Some(b'\r');
        line.clear();
    }
}

/// The whole text, with every line ending in `\n`.
pub fn read(path: &Path, max_bytes: u64) -> Result<String> {
    let mut text = String::new();
    let read = open(path, max_bytes).and_then(|mut input| input.read_to_string(&mut text));
    read.with_context(|| format!("cannot read {}", path.display()))?;
    let text = text
        .trim_end_matches(['\x1a', '\0'])
        .replace('\u{feff}', "");
    if text.contains('\0') {
        bail!("{} is not a text file in UTF-8 or UTF-16", path.display());
    }
    Ok(text
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

/// Refuses a value that held letters of a legacy code page.
pub fn require_decoded(value: &str) -> Result<&str, String> {
    match value.contains(char::REPLACEMENT_CHARACTER) {
        true => Err(format!(
            "{value:?} is in a legacy code page; save the file as UTF-8"
        )),
        false => Ok(value),
    }
}

/// Parses TOML. An error names the file, the line and, by quoting that line, the key.
pub fn parse_toml<T: serde::de::DeserializeOwned>(path: &Path, text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let before = error
            .span()
            .and_then(|span| text.get(..span.start))
            .unwrap_or_default();
        let number = before.matches('\n').count();
        let line: String = text
            .lines()
            .nth(number)
            .unwrap_or_default()
            .trim()
            .chars()
            .take(80)
            .collect();
        anyhow::anyhow!(
            "{}, line {} (`{line}`): {}",
            path.display(),
            number + 1,
            error.message().trim()
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_bytes(bytes: impl IntoIterator<Item = u8>) -> Result<String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes.into_iter().collect::<Vec<_>>()).unwrap();
        let (whole, mut lines) = (read(file.path(), 100)?, String::new());
        for_each_line(file.path(), 100, |_, line| {
            Ok(std::fmt::Write::write_fmt(
                &mut lines,
                format_args!("{line}\n"),
            )?)
        })?;
        assert_eq!(lines.trim_end(), whole.trim_end());
        Ok(whole)
    }

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut packed = Vec::new();
        flate2::read::GzEncoder::new(bytes, flate2::Compression::fast())
            .read_to_end(&mut packed)
            .unwrap();
        packed
    }

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        for saved in ["a = é\nb\n", "\u{feff}a = é\r\nb\r\n", "a = é\rb\r\x1a"] {
            assert_eq!(read_bytes(saved.bytes()).unwrap(), "a = é\nb\n");
            assert_eq!(read_bytes(gzip(saved.as_bytes())).unwrap(), "a = é\nb\n");
            assert_eq!(
                read_bytes(saved.encode_utf16().flat_map(u16::to_le_bytes)).unwrap(),
                "a = é\nb\n"
            );
            assert_eq!(
                read_bytes(saved.encode_utf16().flat_map(u16::to_be_bytes)).unwrap(),
                "a = é\nb\n"
            );
        }
    }

    #[test]
    fn what_cannot_be_read_is_refused_with_its_cause() {
        for large in [vec![b'a'; 101], gzip(&[b'a'; 1000])] {
            assert!(
                format!("{:#}", read_bytes(large).unwrap_err()).contains("larger than the limit")
            );
        }
        assert!(read_bytes(gzip(b"cut short")[..20].to_vec()).is_err());
        assert!(
            read_bytes(*b"PK\x03\x04\0\0abcdef")
                .unwrap_err()
                .to_string()
                .contains("not a text file")
        );
        assert!(
            require_decoded(&read_bytes(*b"caf\xe9").unwrap())
                .unwrap_err()
                .contains("save the file as UTF-8")
        );
    }
}
