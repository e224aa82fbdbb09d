//! Parses one line of an access log in the common or the combined format:
//!
//! ```text
//! 10.0.0.1 - frank [10/Oct/2000:13:55:36 -0700] "GET /a.gif HTTP/1.0" 200 2326 "referrer" "agent"
//! ```
//!
//! Splitting at spaces would not do, since a user's name or a target may hold spaces, and syslog or
//! Docker may put words of their own in front. So the parser looks for the brackets around the time
//! and then for the quotes around the request. The client is in what comes before the time, and the
//! status and size are the two words after the request. The rest of the line is ignored, which is
//! why one parser reads both formats, and those that add further fields.

use std::borrow::Cow;
use std::net::IpAddr;

use calb_support::text;
use time::{Date, Month};

const MONTHS: [&str; 12] = [
    "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
];

/// Why a line cannot be read, in words that go on from "line 7".
pub(crate) type Cause = &'static str;

#[derive(Debug, PartialEq)]
pub(crate) struct Line<'a> {
    /// Whatever tells this client from the others.
    pub(crate) client: &'a str,
    /// The time, counted from an arbitrary moment.
    pub(crate) seconds: i64,
    /// As it was logged, with its escapes.
    pub(crate) target: &'a str,
    pub(crate) kind: Kind,
    /// The size of the response.
    pub(crate) bytes: u32,
}

/// What a request means to a cache.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// It failed, or its method neither reads nor writes.
    Other,
    /// A cache could hold its response.
    Read,
    Write,
}

impl Kind {
    fn of(method: &str, status: u16) -> Self {
        if status >= 400 {
            return Self::Other;
        }
        match method {
            "GET" | "HEAD" => Self::Read,
            "POST" | "PUT" | "PATCH" | "DELETE" => Self::Write,
            _ => Self::Other,
        }
    }
}

/// Restores a line that a spreadsheet held in one cell. The spreadsheet has put it in quotes,
/// doubled the quotes within it, and may have added empty cells. Other lines are only trimmed.
pub(crate) fn unwrap_cell(text: &str) -> Cow<'_, str> {
    let text = text.trim_matches([' ', '\t', ',', ';']);
    if let Some(rest) = text.strip_prefix('"')
        && let Some(cell) = rest.strip_suffix('"')
    {
        return Cow::Owned(cell.replace("\"\"", "\""));
    }
    Cow::Borrowed(text)
}

pub(crate) fn parse(text: &str) -> Result<Line<'_>, Cause> {
    let (before_time, rest) = text.split_once(" [").ok_or("has no [time]")?;
    let (time, rest) = rest.split_once(']').ok_or("has no [time]")?;
    let seconds = parse_time(time).ok_or("has a time unlike [10/Oct/2000:13:55:36 -0700]")?;

    let (request, rest) = split_off_request(rest)?;
    let (method, target) = parse_request(request)?;

    let mut words = rest.split_ascii_whitespace();
    let status = words.next().and_then(|status| status.parse().ok());
    let status = status.ok_or("has no status")?;
    let bytes = parse_size(words.next().ok_or("has no size")?)?;

    Ok(Line {
        client: client_in(before_time),
        seconds,
        target,
        kind: Kind::of(method, status),
        bytes,
    })
}

/// The last IP address in the text before the time. If there is none, all of that text stands for
/// the client. We prefer the address, because syslog and Docker put a time of their own in front,
/// which would make each line another client.
fn client_in(before_time: &str) -> &str {
    before_time
        .rsplit(' ')
        .find(|word| word.parse::<IpAddr>().is_ok())
        .unwrap_or(before_time)
}

/// Reads `10/Oct/2000:13:55:36 -0700` as seconds. Only the differences between times matter, so the
/// zone is ignored, and so is a fraction of a second.
fn parse_time(time: &str) -> Option<i64> {
    let mut parts = time.split(['/', ':', ' ', '.']);
    let day = parts.next()?.parse().ok()?;
    let month = parse_month(parts.next()?)?;
    let year = parts.next()?.parse().ok()?;
    let hour: u8 = parts.next()?.parse().ok()?;
    let minute: u8 = parts.next()?.parse().ok()?;
    let second: u8 = parts.next()?.parse().ok()?;

    let date = Date::from_calendar_date(year, month, day).ok()?;
    let hours = i64::from(date.to_julian_day()) * 24 + i64::from(hour);
    let minutes = hours * 60 + i64::from(minute);
    Some(minutes * 60 + i64::from(second))
}

fn parse_month(name: &str) -> Option<Month> {
    let position = MONTHS
        .iter()
        .position(|known| known.eq_ignore_ascii_case(name))?;
    Month::try_from(position as u8 + 1).ok()
}

/// Returns the quoted request that `text` begins with, and what follows its closing quote.
///
/// A quote in a target is logged as `\"` and a backslash as `\\`, so the byte after a backslash
/// never ends the request.
fn split_off_request(text: &str) -> Result<(&str, &str), Cause> {
    let text = text.trim_start().strip_prefix('"');
    let text = text.ok_or("has no \"request\" after its time")?;

    let mut is_escaped = false;
    for (position, byte) in text.bytes().enumerate() {
        if is_escaped {
            is_escaped = false;
        } else if byte == b'\\' {
            is_escaped = true;
        } else if byte == b'"' {
            return Ok((&text[..position], &text[position + 1..]));
        }
    }
    Err("is cut short in its request")
}

/// Returns the method and the target. The version of HTTP may be missing.
fn parse_request(request: &str) -> Result<(&str, &str), Cause> {
    let (method, rest) = request
        .split_once(' ')
        .ok_or("has a request without a target")?;
    let target = match rest.rsplit_once(" HTTP/") {
        Some((target, _version)) => target.trim(),
        None => rest.trim(),
    };
    if target.is_empty() {
        return Err("has a request without a target");
    }
    if !target.is_ascii() && text::require_decoded(target).is_err() {
        return Err("has a target in a legacy code page; save the file as UTF-8");
    }
    Ok((method, target))
}

/// A dash stands for no body. A size beyond 4 GiB is taken for 4 GiB.
fn parse_size(word: &str) -> Result<u32, Cause> {
    if word == "-" {
        return Ok(0);
    }
    match word.parse::<u64>() {
        Ok(bytes) => Ok(u32::try_from(bytes).unwrap_or(u32::MAX)),
        Err(_) => Err("has a size that is not a whole number"),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const COMBINED: &str = concat!(
        r#"::1 - a b [31/Dec/2025:23:59:59 +0100] "GET /a\"b?c=[1] HTTP/2.0" 200 512"#,
        r#" "-" "Agent \"x\"""#,
    );
    /// Two seconds later than `COMBINED`.
    const COMMON: &str = r#"host - - [01/Jan/2026:00:00:01 +0100] "POST /" 200 -"#;

    #[test]
    fn both_formats_are_read() {
        let combined = parse(COMBINED).unwrap();
        let common = parse(COMMON).unwrap();

        assert_eq!(combined.target, r#"/a\"b?c=[1]"#);
        assert_eq!(combined.bytes, 512);
        assert_eq!(combined.kind, Kind::Read);
        assert_eq!(common.kind, Kind::Write);
        assert_eq!(common.seconds - combined.seconds, 2);
    }

    #[test]
    fn a_request_whose_target_is_empty_is_refused() {
        for request in ["GET", "GET ", "GET  HTTP/1.1"] {
            let line = COMMON.replace("POST /", request);

            assert_eq!(parse(&line), Err("has a request without a target"));
        }
    }

    #[test]
    fn a_line_is_read_out_of_a_spreadsheets_cell() {
        let row = format!("\"{}\";;", COMBINED.replace('"', "\"\""));

        let unwrapped = unwrap_cell(&row);

        assert_eq!(parse(&unwrapped).unwrap(), parse(COMBINED).unwrap());
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(2000))]

        #[test]
        fn no_damage_to_a_line_panics(
            position in 0..COMBINED.len(),
            removed_bytes in 0..9usize,
            inserted in "[\"\\\\ \\[\\]:/9é-]{0,12}",
        ) {
            let before = &COMBINED[..position];
            let after = COMBINED.get(position + removed_bytes..).unwrap_or_default();
            let damaged = format!("{before}{inserted}{after}");

            if let Ok(line) = parse(&damaged) {
                prop_assert!(damaged.contains(line.target));
            }
        }
    }
}
