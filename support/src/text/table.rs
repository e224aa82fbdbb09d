//! Splits a table into rows, whichever delimiter a spreadsheet has saved it with.

use csv::{ReaderBuilder, StringRecord, Trim};

/// The comma comes after the semicolon, because beside that it may be a decimal comma.
const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];

/// A row in which some cell is not empty.
pub struct Row {
    /// The number of the line on which it begins, from 1.
    pub line: u64,
    /// Without their quotes, and without the space around them.
    pub cells: StringRecord,
}

impl Row {
    /// Whether it begins with `#`.
    pub fn is_comment(&self) -> bool {
        self.cells.as_slice().starts_with('#')
    }
}

/// The rows of `text` from the first that `begins_table`, which may come after a title. The
/// delimiter is the one that gives such a row. Returns `None` if none does.
pub fn rows(text: &str, begins_table: impl Fn(&Row) -> bool) -> Option<impl Iterator<Item = Row>> {
    DELIMITERS.into_iter().find_map(|delimiter| {
        let mut rows = split(text, delimiter);
        let first = rows.find(|row| !row.is_comment() && begins_table(row))?;
        Some(std::iter::once(first).chain(rows))
    })
}

fn split(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let reader = ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .trim(Trim::All)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());
    // A flexible reader cannot fail on a string.
    let records = reader.into_records().map_while(Result::ok);
    records
        .filter(|cells| !cells.as_slice().is_empty())
        .filter_map(|cells| {
            // The reader counts the empty lines before a row as its beginning.
            let position = cells.position()?;
            let from_there = &text.as_bytes()[position.byte() as usize..];
            let empty_lines = from_there.iter().take_while(|&&byte| byte == b'\n').count();
            let line = position.line() + empty_lines as u64;
            Some(Row { line, cells })
        })
}
