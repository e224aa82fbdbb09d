//! Reads a small file at once, or a large one line by line.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use bytesize::ByteSize;
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;
use ruzstd::decoding::FrameDecoder;
use serde::de::DeserializeOwned;

use super::zstd;

/// The rest of a longer line is skipped, so that a file without line ends cannot fill the memory.
const MAX_LINE_BYTES: u64 = 128 << 10;
/// A longer line is refused, since looking for its end could take minutes.
const MAX_SKIPPED_LINE_BYTES: u64 = 16 << 20;

/// Returns the whole text of a file, with each line end turned into `\n`.
///
/// It fails, and names the file, if that cannot be read, exceeds `max_bytes` or is not text.
pub fn read(path: &Path, max_bytes: u64) -> Result<String> {
    let text = File::open(path)
        .and_then(decode)
        .and_then(|input| io::read_to_string(input.take(max_bytes + 1)))
        .with_context(|| format!("cannot read {}", path.display()))?;
    check_size(path, text.len() as u64, max_bytes)?;

    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    for (number, line) in (1..).zip(text.lines()) {
        if let Some(character) = line.chars().find(|&character| is_invisible(character)) {
            bail!(
                "{} is not plain text: line {number} has the character {character:?}. \
                 Unpack it if it is an archive, or save it as UTF-8",
                path.display()
            );
        }
    }
    Ok(text)
}

/// A parser could take such a character for a part of a name. Binary files have them, and so do
/// UTF-16 without its byte-order mark, and files that were joined with their marks.
fn is_invisible(character: char) -> bool {
    (character.is_ascii_control() && !character.is_whitespace()) || character == '\u{feff}'
}

/// Calls `visit` with each line's number, from 1, and its text without the `\n` or `\r\n`. Only the
/// first 128 KiB of a line are passed on. The path `-` stands for the standard input.
///
/// It stops at the first error that `visit` returns. It also fails, and names the file, if that
/// cannot be read, exceeds `max_bytes` or has a line of more than 16 MiB.
pub fn for_each_line(
    path: &Path,
    max_bytes: u64,
    mut visit: impl FnMut(u64, &str) -> Result<()>,
) -> Result<()> {
    let cannot_read = || format!("cannot read {}", path.display());
    let input = if path == Path::new("-") {
        decode(io::stdin())
    } else {
        File::open(path).and_then(decode)
    };
    let mut input = BufReader::new(input.with_context(cannot_read)?.take(max_bytes + 1));

    let mut size = 0;
    let mut line = Vec::new();
    for number in 1.. {
        let length = read_line(&mut input, &mut line).with_context(cannot_read)?;
        ensure!(
            length <= MAX_SKIPPED_LINE_BYTES,
            "{} is not plain text: line {number} is longer than the limit of {}",
            path.display(),
            ByteSize(MAX_SKIPPED_LINE_BYTES)
        );
        size += length;
        check_size(path, size, max_bytes)?;
        if line.is_empty() {
            break;
        }
        visit(
            number,
            String::from_utf8_lossy(&line).trim_end_matches(['\r', '\n']),
        )?;
    }
    Ok(())
}

/// Replaces `line` with the next one, and returns how much was read. `BufRead::lines` has no limit.
fn read_line(input: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<u64> {
    line.clear();
    let mut length = input.take(MAX_LINE_BYTES).read_until(b'\n', line)?;
    if !line.ends_with(b"\n") {
        length += input.take(MAX_SKIPPED_LINE_BYTES).skip_until(b'\n')?;
    }
    Ok(length as u64)
}

fn check_size(path: &Path, size: u64, max_bytes: u64) -> Result<()> {
    let limit = ByteSize(max_bytes);
    ensure!(
        size <= max_bytes,
        "{} is larger than the limit of {limit}",
        path.display()
    );
    Ok(())
}

/// Decompresses `stored` and turns it into UTF-8, as it is read.
///
/// The non-ASCII letters of a legacy code page become U+FFFD. That is harmless in a comment or a
/// label. Where the letters matter, call [`require_decoded`].
fn decode(stored: impl Read + 'static) -> io::Result<Box<dyn Read>> {
    let mut input = BufReader::new(stored);
    let plain: Box<dyn Read> = match input.fill_buf()? {
        [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(input)),
        // A zstd file begins with a frame of data, or with one that is to be skipped.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            let frame = FrameDecoder::new();
            Box::new(zstd::Frames { input, frame })
        }
        _ => Box::new(input),
    };
    let text = DecodeReaderBytesBuilder::new()
        .encoding(Some(encoding_rs::UTF_8))
        .bom_override(true)
        .build(plain);
    Ok(Box::new(text))
}

/// Refuses a value that held letters of a legacy code page, which were lost in decoding.
pub fn require_decoded(value: &str) -> Result<&str, String> {
    if value.contains(char::REPLACEMENT_CHARACTER) {
        return Err(format!(
            "{value:?} is in a legacy code page; save the file as UTF-8"
        ));
    }
    Ok(value)
}

/// Parses `text`, which was read from `path`. An error names the file, and shows the line.
pub fn parse_toml<T: DeserializeOwned>(path: &Path, text: &str) -> Result<T> {
    toml::from_str(text).with_context(|| path.display().to_string())
}
