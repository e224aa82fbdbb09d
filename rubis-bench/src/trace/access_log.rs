//! Makes a trace from an access log, in one pass over its lines.
//!
//! A log names neither what was cached nor the connections, so both are inferred:
//!
//! - Each target that was read successfully is one cacheable file. It is as large as its largest
//!   response, since a 304 or a HEAD logs less than the file has. A write costs one statement.
//! - The requests of one client belong to one connection as long as the pauses between them are
//!   short.
//!
//! Targets and clients are looked up by a 64-bit hash, which saves a second copy of every URL. Two
//! that collided would be taken for one, which is too rare to shift a result.

use std::path::Path;

use anyhow::{Error, Result, anyhow, ensure};
use calb_support::{errln, text};
use foldhash::HashMap;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::log_line::{self, Cause, Kind, Line};
use super::packed::{OpenConnection, Trace};

/// The limit on a log's text, after decompression.
const MAX_BYTES: u64 = 32 << 30;
/// A client's requests with shorter pauses are taken for one connection, as in the LARD paper.
const KEEP_ALIVE_SECONDS: i64 = 15;
/// A file that starts with this many unreadable lines is no access log, and is read no further.
const MAX_UNREADABLE_AT_START: u64 = 10_000;
/// Idle clients are first swept out of the table when it has this many.
const FIRST_SWEEP: usize = 1 << 16;
/// The most that a message quotes of an unreadable line.
const MAX_EXCERPT_CHARS: usize = 120;

pub(crate) struct Log {
    pub(crate) trace: Trace,
    pub(crate) unreadable: Unreadable,
}

/// The lines that were passed over.
#[derive(Default)]
pub(crate) struct Unreadable {
    pub(crate) count: u64,
    /// The first one's number, what is wrong with it, and how it starts.
    first: Option<String>,
}

/// Reads the log at `path`, and says on stderr if any lines could not be read.
pub(crate) fn read(path: &Path) -> Result<Log> {
    let mut reader = Reader::new(path);
    text::for_each_line(path, MAX_BYTES, |number, text| {
        reader.read_line(number, text)
    })?;
    reader.finish()
}

struct Reader<'a> {
    path: &'a Path,
    trace: Trace,
    unreadable: Unreadable,
    /// The position of each page in the trace, by `page_key`.
    pages: HashMap<u64, u32>,
    /// The recent clients, by a hash of their address.
    clients: HashMap<u64, Client>,
    /// The number of clients at which the idle ones are next removed.
    next_sweep: usize,
}

struct Client {
    last_seen: i64,
    connection: OpenConnection,
}

impl Client {
    /// A log is not strictly in order of time, so `now` may be before the last request.
    fn is_connected(&self, now: i64) -> bool {
        (now - self.last_seen).abs() < KEEP_ALIVE_SECONDS
    }
}

impl<'a> Reader<'a> {
    fn new(path: &'a Path) -> Self {
        Self {
            path,
            trace: Trace::default(),
            unreadable: Unreadable::default(),
            pages: HashMap::default(),
            clients: HashMap::default(),
            next_sweep: FIRST_SWEEP,
        }
    }

    fn read_line(&mut self, number: u64, text: &str) -> Result<()> {
        let text = log_line::unwrap_cell(text);
        if text.is_empty() {
            return Ok(());
        }
        match log_line::parse(&text) {
            Ok(line) => self.add_request(&line),
            Err(cause) => self.pass_over(number, &text, cause),
        }
    }

    fn pass_over(&mut self, number: u64, text: &str, cause: Cause) -> Result<()> {
        self.unreadable.count += 1;
        if self.unreadable.first.is_none() {
            self.unreadable.first = Some(format!("line {number} {cause}{}", excerpt(text)));
        }
        if self.unreadable.count == MAX_UNREADABLE_AT_START && self.trace.request_count() == 0 {
            return Err(self.not_a_log());
        }
        Ok(())
    }

    fn add_request(&mut self, line: &Line<'_>) -> Result<()> {
        let page = self.find_or_add_page(line)?;
        self.trace.grow_page(page, line.bytes);

        let client_key = xxh3_64(line.client.as_bytes());
        let open_connection = self
            .clients
            .get(&client_key)
            .filter(|client| client.is_connected(line.seconds))
            .map(|client| client.connection);
        let client = Client {
            last_seen: line.seconds,
            connection: self.trace.add_request(page, open_connection)?,
        };
        self.clients.insert(client_key, client);

        if self.clients.len() >= self.next_sweep {
            self.sweep_idle_clients(line.seconds);
        }
        Ok(())
    }

    fn find_or_add_page(&mut self, line: &Line<'_>) -> Result<u32> {
        let key = page_key(line);
        if let Some(&page) = self.pages.get(&key) {
            return Ok(page);
        }

        let target = without_origin(line.target);
        let page = match line.kind {
            Kind::Read => self.trace.add_file(target, line.bytes)?,
            Kind::Write | Kind::Other => self.trace.add_page(target, "", &[], line.bytes)?,
        };
        if line.kind == Kind::Write {
            self.trace.set_statements(page, 1);
        }
        self.pages.insert(key, page);
        Ok(page)
    }

    /// Keeps the table of clients from growing with the log. The next sweep waits until the table
    /// has at least doubled, so the sweeps together take time in proportion to the lines.
    fn sweep_idle_clients(&mut self, now: i64) {
        self.clients.retain(|_, client| client.is_connected(now));
        self.next_sweep = self.next_sweep.max(2 * self.clients.len());
    }

    fn finish(self) -> Result<Log> {
        if self.trace.request_count() == 0 {
            return Err(self.not_a_log());
        }
        let file = self.path.display();
        ensure!(
            self.trace.data_bytes > 0,
            "{file} gives no size for any response that a cache could hold"
        );

        if let Some(first) = &self.unreadable.first {
            let count = self.unreadable.count;
            let lines = if count == 1 { "line" } else { "lines" };
            errln!("{file}: passed over {count} unreadable {lines}. The first: {first}");
        }
        Ok(Log {
            trace: self.trace,
            unreadable: self.unreadable,
        })
    }

    fn not_a_log(&self) -> Error {
        let file = self.path.display();
        let cause = self.unreadable.first.as_deref().unwrap_or("it is empty");
        anyhow!("{file} is not an access log in common or combined format: {cause}")
    }
}

/// The reads, the writes and the failures of one target are different work, so each kind of
/// request gets a page of its own.
fn page_key(line: &Line<'_>) -> u64 {
    xxh3_64_with_seed(line.target.as_bytes(), line.kind as u64)
}

/// A proxy logs `http://host/path`, where a balancer sees `/path`.
fn without_origin(target: &str) -> &str {
    let after_scheme = target
        .strip_prefix("http://")
        .or_else(|| target.strip_prefix("https://"));
    let Some(after_scheme) = after_scheme else {
        return target;
    };
    match after_scheme.find('/') {
        Some(slash) => &after_scheme[slash..],
        None => "/",
    }
}

/// The start of an unreadable line, to be appended to a message.
///
/// It ends before any parameter, which may hold a secret. A single word is not shown at all,
/// because the user may have named a file that holds a token.
fn excerpt(text: &str) -> String {
    let start: String = text
        .chars()
        .take_while(|letter| !['?', ';', '='].contains(letter))
        .take(MAX_EXCERPT_CHARS)
        .collect();
    if start.trim().contains(' ') {
        format!(": {start:?}")
    } else {
        String::new()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_text(text: &str) -> Result<Log> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        read(file.path())
    }

    fn error_of(text: &str) -> String {
        read_text(text).err().unwrap().to_string()
    }

    /// A log's line at this `second` of a minute. `response` is the status and the size.
    fn line(client: &str, second: u32, request: &str, response: &str) -> String {
        let time = format!("01/Jan/2026:00:00:{second:02} +0000");
        format!("{client} - - [{time}] \"{request} HTTP/1.1\" {response}\n")
    }

    #[test]
    fn prefixes_and_whole_urls_are_seen_through() {
        let lines = [
            line("00:01 1.2.3.4", 0, "GET http://host/a?b", "200 9"),
            line("00:02 1.2.3.4", 0, "POST /a", "200 9"),
        ];

        let trace = read_text(&lines.concat()).unwrap().trace;

        assert_eq!(trace.files().targets, ["/a?b"]);
        assert_eq!(trace.connections.len(), 1);
        let write = trace.page_of(1);
        assert_eq!(write.statements, 1);
    }

    #[test]
    fn no_secret_is_shown() {
        for text in ["hunter2", "export KEY=hunter2", "a GET /;session:hunter2"] {
            let error = error_of(text);

            assert!(!error.contains("hunter2"), "{error}");
        }
    }

    #[test]
    fn a_log_without_sizes_is_refused() {
        let error = error_of(&line("1.2.3.4", 0, "GET /", "200 -"));

        assert!(error.contains("gives no size"), "{error}");
    }

    #[test]
    fn another_kind_of_file_is_refused() {
        let error = error_of("a,b\n");

        assert!(error.contains("is not an access log"), "{error}");
    }

    #[test]
    fn pauses_end_connections_and_unreadable_lines_are_counted() {
        let lines = [
            "\n".to_owned(),
            "Our log?password=x\n".to_owned(),
            line("a", 0, "GET /a", "304 0"),
            line("b", 1, "GET /a", "200 700"),
            line("a", 14, "GET /a", "200 600"),
            line("a", 29, "GET /a", "404 9000"),
            "cut".to_owned(),
        ];

        let Log { trace, unreadable } = read_text(&lines.concat()).unwrap();

        assert_eq!(trace.request_count(), 4);
        // Client a keeps its connection over 14 seconds, but not over 15.
        assert_eq!(trace.connections, [0, 1, 3]);
        let largest_successful_response = 700;
        assert_eq!(trace.data_bytes, largest_successful_response);
        assert_eq!(unreadable.count, 2);
        let first = unreadable.first.unwrap();
        assert_eq!(first, "line 2 has no [time]: \"Our log\"");
    }
}
