//! Access logs in the common and the combined format.

use std::borrow::Cow;
use std::net::IpAddr;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use calb_support::{errln, text};
use foldhash::HashMap;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::{OpenConnection, Trace};

const MAX_BYTES: u64 = 32 << 30;
/// A client's requests with shorter pauses are taken for one connection, as in the LARD paper.
const KEEP_ALIVE_SECONDS: i64 = 15;
/// A file that starts with this many unreadable lines is no access log.
const PATIENCE: u64 = 10_000;
const MONTHS: [&str; 12] = [
    "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
];

/// The lines that were passed over.
#[derive(Default)]
pub(crate) struct Unreadable {
    pub(crate) count: u64,
    /// Its number, its cause and its start.
    pub(crate) first: Option<String>,
}

#[derive(Debug, PartialEq)]
struct Line<'a> {
    client: &'a str,
    seconds: i64,
    target: &'a str,
    is_cacheable: bool,
    writes: bool,
    bytes: u32,
}

/// Says on stderr if any lines could not be read. A target is as large as its largest response.
pub(crate) fn read(path: &Path) -> Result<(Trace, Unreadable)> {
    let (mut trace, mut unreadable) = (Trace::default(), Unreadable::default());
    let (mut pages, mut clients) = (
        HashMap::<u64, u32>::default(),
        HashMap::<u64, (i64, OpenConnection)>::default(),
    );
    let mut sweep_at = 1 << 16;
    let no_log = |unreadable: &Unreadable| {
        let cause = unreadable.first.as_deref().unwrap_or("it is empty");
        format!(
            "{} is not an access log in common or combined format: {cause}",
            path.display()
        )
    };
    text::for_each_line(path, MAX_BYTES, |number, text| {
        let text = unwrap_cell(text);
        let line = match parse(&text) {
            Ok(line) => line,
            Err(_) if text.is_empty() => return Ok(()),
            Err(cause) => {
                unreadable.count += 1;
                unreadable
                    .first
                    .get_or_insert_with(|| format!("line {number} {cause}{}", excerpt(&text)));
                if unreadable.count == PATIENCE && trace.requests() == 0 {
                    bail!(no_log(&unreadable));
                }
                return Ok(());
            }
        };
        let key = xxh3_64_with_seed(
            line.target.as_bytes(),
            u64::from(line.is_cacheable) + 2 * u64::from(line.writes),
        );
        let page = match pages.get(&key) {
            Some(&page) => page,
            None if line.is_cacheable => *pages
                .entry(key)
                .or_insert(trace.add_file(path_of(line.target), line.bytes)?),
            None => *pages.entry(key).or_insert(trace.add_page(
                path_of(line.target),
                "",
                &[],
                line.bytes,
            )?),
        };
        trace.grow(page, line.bytes);
        trace.pages[page as usize].statements = line.writes.into();

        let is_open = |last: i64| (line.seconds - last).abs() < KEEP_ALIVE_SECONDS;
        let client = xxh3_64(line.client.as_bytes());
        let connection = clients
            .get(&client)
            .filter(|(last, _)| is_open(*last))
            .map(|(_, open)| *open);
        clients.insert(client, (line.seconds, trace.add_request(page, connection)?));
        if clients.len() >= sweep_at {
            clients.retain(|_, (last, _)| is_open(*last));
            sweep_at = sweep_at.max(2 * clients.len());
        }
        Ok(())
    })?;
    if trace.requests() == 0 {
        bail!(no_log(&unreadable));
    }
    ensure!(
        trace.data_bytes > 0,
        "{} gives no size for any response that a cache could hold",
        path.display()
    );
    if let Some(first) = &unreadable.first {
        let lines = if unreadable.count == 1 {
            "line"
        } else {
            "lines"
        };
        errln!(
            "{}: passed over {} unreadable {lines}. The first: {first}",
            path.display(),
            unreadable.count
        );
    }
    Ok((trace, unreadable))
}

impl Trace {
    fn grow(&mut self, page: u32, bytes: u32) {
        let page = &mut self.pages[page as usize];
        if bytes > page.bytes {
            for read in &mut self.reads[page.reads.start as usize..page.reads.end as usize] {
                self.data_bytes += u64::from(bytes - read.bytes);
                read.bytes = bytes;
            }
            page.bytes = bytes;
        }
    }
}

/// Up to any parameter, which may hold a secret. So may a line of one word, as of a token's file.
fn excerpt(text: &str) -> String {
    let start: String = text
        .chars()
        .take_while(|letter| !"?;=".contains(*letter))
        .take(120)
        .collect();
    if start.trim().contains(' ') {
        format!(": {start:?}")
    } else {
        String::new()
    }
}

/// A proxy logs `http://host/path`, where a balancer sees `/path`.
fn path_of(target: &str) -> &str {
    let rest = target
        .strip_prefix("http://")
        .or_else(|| target.strip_prefix("https://"));
    rest.map_or(target, |rest| {
        rest.find('/').map_or("/", |slash| &rest[slash..])
    })
}

/// A spreadsheet that held each line in one cell quotes it, and may add empty cells.
fn unwrap_cell(text: &str) -> Cow<'_, str> {
    let text = text.trim_matches([' ', '\t', ',', ';']);
    match text
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
    {
        Some(cell) => cell.replace("\"\"", "\"").into(),
        None => text.into(),
    }
}

/// `client ident user [time] "request" status bytes`, and whatever follows.
fn parse(text: &str) -> Result<Line<'_>, &'static str> {
    let (client, rest) = text.split_once(" [").ok_or("has no [time]")?;
    // syslog and Docker put a time before it.
    let client = client
        .rsplit(' ')
        .find(|word| word.parse::<IpAddr>().is_ok())
        .unwrap_or(client);
    let (time, rest) = rest.split_once(']').ok_or("has no [time]")?;
    let seconds = seconds(time).ok_or("has a time unlike [10/Oct/2000:13:55:36 -0700]")?;
    let rest = rest
        .trim_start()
        .strip_prefix('"')
        .ok_or("has no \"request\" after its time")?;
    let mut is_escaped = false;
    let end = rest.bytes().position(|byte| {
        let was_escaped = std::mem::replace(&mut is_escaped, false);
        is_escaped = byte == b'\\' && !was_escaped;
        byte == b'"' && !was_escaped
    });
    let (request, rest) = rest.split_at(end.ok_or("is cut short in its request")?);
    let (method, target) = request
        .split_once(' ')
        .ok_or("has a request without a target")?;
    let target = target
        .rsplit_once(" HTTP/")
        .map_or(target, |(target, _)| target)
        .trim();
    if !target.is_ascii() && text::require_decoded(target).is_err() {
        return Err("has a target in a legacy code page; save the file as UTF-8");
    }
    let mut figures = rest[1..].split_ascii_whitespace();
    let status = figures
        .next()
        .and_then(|status| status.parse::<u16>().ok())
        .ok_or("has no status")?;
    let bytes = match figures.next().ok_or("has no size")? {
        "-" => 0,
        bytes => bytes
            .parse::<u64>()
            .map_err(|_| "has a size that is not a whole number")?,
    };
    let is_cacheable = matches!(method, "GET" | "HEAD") && status < 400;
    let writes = matches!(method, "POST" | "PUT" | "PATCH" | "DELETE") && status < 400;
    Ok(Line {
        client,
        seconds,
        target,
        is_cacheable,
        writes,
        bytes: bytes.try_into().unwrap_or(u32::MAX),
    })
}

/// Only differences matter, so the zone is left out.
fn seconds(time: &str) -> Option<i64> {
    let mut parts = time.split(['/', ':', ' ', '.']);
    let (day, month, year) = (
        parts.next()?.parse().ok()?,
        parts.next()?,
        parts.next()?.parse().ok()?,
    );
    let month = MONTHS
        .iter()
        .position(|name| name.eq_ignore_ascii_case(month))? as u8
        + 1;
    let days = time::Date::from_calendar_date(year, month.try_into().ok()?, day)
        .ok()?
        .to_julian_day();
    [24, 60, 60]
        .iter()
        .try_fold(days.into(), |total: i64, unit| {
            Some(total * unit + i64::from(parts.next()?.parse::<u8>().ok()?))
        })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const COMBINED: &str = r#"::1 - a b [31/Dec/2025:23:59:59 +0100] "GET /a\"b?c=[1] HTTP/2.0" 200 512 "-" "Agent \"x\"""#;

    fn read_text(text: &str) -> Result<(Trace, Unreadable)> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        read(file.path())
    }

    #[test]
    fn both_formats_are_read_also_out_of_a_spreadsheets_cell() {
        let line = parse(COMBINED).unwrap();
        assert_eq!(
            (line.target, line.bytes, line.is_cacheable),
            (r#"/a\"b?c=[1]"#, 512, true)
        );
        assert_eq!(
            parse(&unwrap_cell(&format!(
                "\"{}\";;",
                COMBINED.replace('"', "\"\"")
            ))),
            Ok(line)
        );
        let common = parse(r#"host - - [01/Jan/2026:00:00:01 +0100] "POST /" 200 -"#).unwrap();
        assert_eq!(
            (
                common.seconds - parse(COMBINED).unwrap().seconds,
                common.is_cacheable
            ),
            (2, false)
        );
    }

    #[test]
    fn prefixes_and_whole_urls_are_seen_through_and_no_secret_is_shown() {
        let line = |time, request| {
            format!(
                "{time} 1.2.3.4 - - [01/Jan/2026:00:00:00 +0000] \"{request} HTTP/1.1\" 200 9\n"
            )
        };
        let (trace, _) =
            read_text(&(line("00:01", "GET http://host/a?b") + &line("00:02", "POST /a"))).unwrap();
        assert_eq!(
            (
                trace.files().0,
                trace.connections.len(),
                trace.page(1).statements
            ),
            (vec!["/a?b"], 1, 1)
        );
        for text in ["hunter2", "export KEY=hunter2", "a GET /;session:hunter2"] {
            assert!(
                !read_text(text)
                    .err()
                    .unwrap()
                    .to_string()
                    .contains("hunter2")
            );
        }
        assert!(
            read_text(&line("", "GET /").replace(" 9", " -"))
                .err()
                .unwrap()
                .to_string()
                .contains("gives no size")
        );
    }

    #[test]
    fn pauses_end_connections_and_unreadable_lines_are_counted() {
        let line = |(client, second, status, bytes)| {
            format!(
                "{client} - - [01/Jan/2026:00:00:{second:02} +0000] \"GET /a HTTP/1.1\" {status} {bytes}\n"
            )
        };
        let lines = [
            ("a", 0, 304, 0),
            ("b", 1, 200, 700),
            ("a", 14, 200, 600),
            ("a", 29, 404, 9000),
        ]
        .map(line);
        let (trace, unreadable) =
            read_text(&format!("\nOur log?password=x\n{}cut", lines.concat())).unwrap();
        assert_eq!(
            (trace.requests(), &trace.connections[..], trace.data_bytes),
            (4, &[0, 1, 3][..], 700)
        );
        assert_eq!(
            (unreadable.count, unreadable.first.unwrap().as_str()),
            (2, "line 2 has no [time]: \"Our log\"")
        );
        assert!(
            read_text("a,b\n")
                .err()
                .unwrap()
                .to_string()
                .contains("is not an access log")
        );
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(2000))]

        #[test]
        fn no_damage_to_a_line_panics(at in 0..COMBINED.len(), cut in 0..9usize, with in "[\"\\\\ \\[\\]:/9é-]{0,12}") {
            let damaged = format!("{}{with}{}", &COMBINED[..at], COMBINED.get(at + cut..).unwrap_or_default());
            prop_assert!(parse(&damaged).map_or(true, |line| damaged.contains(line.target)));
        }
    }
}
