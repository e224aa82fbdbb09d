//! Both ways of reading a file, on every way of saving one.

use std::fs;
use std::io::Read;

use anyhow::Result;
use flate2::Compression;
use flate2::read::GzEncoder;
use ruzstd::encoding::{CompressionLevel, compress_to_vec};
use tempfile::NamedTempFile;

use super::{for_each_line, read, require_decoded};

const MAX_BYTES: u64 = 100;

fn save(bytes: &[u8]) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    file
}

fn read_whole(bytes: &[u8]) -> Result<String> {
    read(save(bytes).path(), MAX_BYTES)
}

fn read_by_line(bytes: &[u8], max_bytes: u64) -> Result<String> {
    let mut text = String::new();
    for_each_line(save(bytes).path(), max_bytes, |_, line| {
        text.push_str(line);
        text.push('\n');
        Ok(())
    })?;
    Ok(text)
}

/// Both ways of reading must fail, and say `cause`.
#[track_caller]
fn assert_refused(bytes: &[u8], cause: &str) {
    for result in [read_whole(bytes), read_by_line(bytes, MAX_BYTES)] {
        let message = format!("{:#}", result.unwrap_err());
        assert!(message.contains(cause), "{message}");
    }
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    compress_to_vec(bytes, CompressionLevel::Fastest)
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    GzEncoder::new(bytes, Compression::fast())
        .read_to_end(&mut packed)
        .unwrap();
    packed
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn every_way_of_saving_gives_the_same_text() {
    let unix = "a = é\nb\n";
    let windows = "\u{feff}a = é\r\nb\r\n";
    let (start, end) = windows.as_bytes().split_at(8);

    for (way, bytes) in [
        ("UTF-8", unix.into()),
        ("Windows", windows.into()),
        ("UTF-16LE", utf16(windows, u16::to_le_bytes)),
        ("UTF-16BE", utf16(windows, u16::to_be_bytes)),
        ("gzip", gzip(unix.as_bytes())),
        ("zstd", zstd(unix.as_bytes())),
        ("joined gzip", [gzip(start), gzip(end)].concat()),
        ("joined zstd", [zstd(start), zstd(end)].concat()),
    ] {
        assert_eq!(read_whole(&bytes).unwrap(), unix, "{way}");
        assert_eq!(read_by_line(&bytes, MAX_BYTES).unwrap(), unix, "{way}");
    }
    assert_eq!(read_whole("a = é\rb\r".as_bytes()).unwrap(), unix);
}

#[test]
fn a_file_over_the_limit_is_refused_even_if_it_is_packed() {
    for large in [vec![b'a'; 101], gzip(&[b'a'; 1000]), zstd(&[b'a'; 1000])] {
        assert_refused(&large, "larger than the limit");
    }
}

#[test]
fn a_long_line_is_cut_and_the_next_is_read() {
    let text = "a".repeat(200_000) + "\nb";

    let lines = read_by_line(text.as_bytes(), 1 << 20).unwrap();

    assert_eq!(lines, "a".repeat(128 << 10) + "\nb\n");
}

#[test]
fn a_truncated_archive_is_refused_wherever_it_ends() {
    for packed in [gzip(b"cut short"), zstd(b"cut short")] {
        for length in 4..packed.len() {
            assert_refused(&packed[..length], "cannot read");
        }
    }
}

#[test]
fn what_is_not_plain_text_is_refused() {
    let without_mark = utf16("a = b", u16::to_le_bytes);
    for (bytes, cause) in [
        (&b"\x7fELF\0\0abcdef"[..], "is not plain text"),
        (b"PK\x03\x04\0\0abcdef", "Unpack it if it is an archive"),
        (&without_mark, "save it as UTF-8"),
        (b"a\nb\x1a", r"line 2 has the character '\u{1a}'"),
        (
            "a\n\u{feff}b".as_bytes(),
            r"line 2 has the character '\u{feff}'",
        ),
    ] {
        let message = read_whole(bytes).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn letters_of_a_legacy_code_page_are_refused_where_they_matter() {
    let text = read_whole(b"caf\xe9").unwrap();
    let message = require_decoded(&text).unwrap_err();
    assert!(message.contains("save the file as UTF-8"), "{message}");
}
