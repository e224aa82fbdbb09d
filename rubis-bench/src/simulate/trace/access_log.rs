//! Makes a trace from access logs, in one pass over their lines.
//!
//! A log names neither what was cached nor the connections, so both are inferred:
//!
//! - Each target of each host that was read successfully is one cacheable file. It is as large as
//!   its largest response, since a 304 or a HEAD logs less than the file has. A write costs one
//!   statement. With a balancer's file, `entities.rs` decides what a page reads instead.
//! - The requests of one client belong to one connection as long as the pauses between them are
//!   short.
//!
//! Targets and clients are looked up by a 64-bit hash, which saves a second copy of every URL. Two
//! that collided would be taken for one, which is too rare to shift a result.

use std::path::{Path, PathBuf};

use anyhow::{Error, Result, anyhow, ensure};
use calb_balancer::ApplicationSettings;
use calb_support::{errln, text};
use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::entities::Entities;
use super::log_format::{Layout, Line, Parser};
use super::log_routes::LogRoutes;
use super::packed::{OpenConnection, Trace, Verb};
use super::skipped::Skipped;
use super::unique_fields::UniqueFields;

/// The limit on one log's text, after decompression.
const MAX_BYTES: u64 = 32 << 30;
/// A client's requests with shorter pauses are taken for one connection, as in the LARD paper.
const KEEP_ALIVE_SECONDS: i64 = 15;
/// A file that starts with this much without a request is no access log, and is read no further.
const MAX_GAP_AT_START: Gap = Gap {
    lines: 10_000,
    bytes: 4 << 20,
};
/// After the first request more is passed over, since a server's errors may go to the same file.
const MAX_GAP: Gap = Gap {
    lines: 1_000_000,
    bytes: 256 << 20,
};
/// Idle clients are first swept out of the table when it has this many.
const FIRST_SWEEP: usize = 1 << 16;
/// The size of a response in a log that has no field for it, as those of IIS by default do not.
const ASSUMED_BYTES: u32 = 10_000;
/// Tells a page's tagged version from any other.
const TAGGED_SEED: u64 = 100;
/// The requests are searched for unique fields when there are so many, or so much of their text.
const BATCH_LINES: usize = 10_000;
const BATCH_BYTES: usize = 8 << 20;

/// Lines in a row that hold no request.
#[derive(Default)]
struct Gap {
    lines: u64,
    bytes: usize,
}

#[derive(Default)]
pub(crate) struct Log {
    pub(crate) trace: Trace,
    pub(crate) unreadable_lines: u64,
    pub(crate) lines_without_size: u64,
    /// The names of the query's fields that were taken out of the targets.
    pub(crate) unique_fields: Vec<String>,
    /// What a balancer would learn of the requests that have no type, as TOML.
    pub(crate) learnt_types: Option<String>,
}

/// Reads the logs at `paths`, one after the other, and says on stderr if any lines could not be read.
/// With a number of `servers`, it also learns the routes for a cluster of that size.
pub(crate) fn read(
    paths: &[PathBuf],
    layout: Option<&Layout>,
    declared: Option<&ApplicationSettings>,
    servers: Option<usize>,
) -> Result<Log> {
    let mut reader = Reader {
        tag_header: declared.and_then(ApplicationSettings::tag_header),
        entities: declared.map(Entities::new).transpose()?,
        routes: servers.map(LogRoutes::new),
        next_sweep: FIRST_SWEEP,
        ..Reader::default()
    };
    for path in paths {
        reader.read_file(path, layout)?;
    }
    let names: Vec<_> = paths.iter().map(|path| path.to_string_lossy()).collect();
    reader.finish(&names.join(", "))
}

#[derive(Default)]
struct Reader<'a> {
    log: Log,
    tag_header: Option<&'a str>,
    entities: Option<Entities<'a>>,
    /// The requests that have been read, and are not yet in the trace.
    batch: Vec<Line>,
    batch_bytes: usize,
    unique_fields: UniqueFields,
    routes: Option<LogRoutes>,
    first_host: Option<u64>,
    has_several_hosts: bool,
    /// The position of each page in the trace, by a hash of its host, its target and its verb.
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

impl Reader<'_> {
    fn read_file(&mut self, path: &Path, layout: Option<&Layout>) -> Result<()> {
        let mut parser = Parser::new(self.tag_header, layout);
        let mut gap = Gap::default();
        let mut skipped = Skipped::default();
        let mut has_requests = false;
        text::for_each_line(path, MAX_BYTES, |number, text| {
            gap.lines += 1;
            gap.bytes += text.len();
            match parser.parse(text) {
                Ok(None) => {}
                Ok(Some(line)) => {
                    has_requests = true;
                    gap = Gap::default();
                    self.batch.push(line);
                    self.batch_bytes += text.len();
                    if self.batch.len() == BATCH_LINES || self.batch_bytes >= BATCH_BYTES {
                        self.add_batch()?;
                    }
                }
                Err(cause) => skipped.add(number, text, cause),
            }
            let exceeds = |limit: Gap| gap.lines >= limit.lines || gap.bytes >= limit.bytes;
            if !has_requests && exceeds(MAX_GAP_AT_START) {
                return Err(not_a_log(path, &skipped, layout));
            }
            ensure!(
                !exceeds(MAX_GAP),
                "{} is not an access log after line {}: the next {} lines hold no request",
                path.display(),
                number - gap.lines,
                gap.lines
            );
            Ok(())
        })?;

        // An empty file is a log that has just been rotated.
        if !has_requests && skipped.count() > 0 {
            return Err(not_a_log(path, &skipped, layout));
        }
        for sentence in skipped.sentences() {
            errln!("{}: {sentence}", path.display());
        }
        self.log.unreadable_lines += skipped.count();
        Ok(())
    }

    fn add_batch(&mut self) -> Result<()> {
        let mut batch = std::mem::take(&mut self.batch);
        self.batch_bytes = 0;
        for line in batch.iter().filter(|line| line.verb == Some(Verb::Get)) {
            let entities = self.entities.as_ref();
            if let Some(routes) = &mut self.routes
                && !entities.is_some_and(|entities| entities.has_type(&line.target))
            {
                routes.add(line);
            }
        }
        self.unique_fields.take_out_of(&mut batch);
        batch.iter().try_for_each(|line| self.add_request(line))
    }

    fn add_request(&mut self, line: &Line) -> Result<()> {
        if line.bytes.is_none() {
            self.log.lines_without_size += 1;
        }
        let bytes = line.bytes.unwrap_or(ASSUMED_BYTES);
        let page = self.find_or_add_page(line)?;
        match &mut self.entities {
            Some(entities) => entities.weigh(&mut self.log.trace, page, bytes),
            None => self.log.trace.grow_page(page, bytes),
        }

        let open_connection = self
            .clients
            .get(&line.client)
            .filter(|client| client.is_connected(line.seconds))
            .map(|client| client.connection);
        let client = Client {
            last_seen: line.seconds,
            connection: self.log.trace.add_request(page, open_connection)?,
        };
        self.clients.insert(line.client, client);

        if self.clients.len() >= self.next_sweep {
            self.sweep_idle_clients(line.seconds);
        }
        Ok(())
    }

    /// The reads, the writes and the failures of one target are different work, so each gets a page
    /// of its own. A URL keeps the first response tags that it has, also for responses without any.
    fn find_or_add_page(&mut self, line: &Line) -> Result<u32> {
        let target = &line.target;
        let site = self.site_of(line);
        self.has_several_hosts |= site != 0;
        let seed = site ^ line.verb.map_or(0, |verb| 1 + verb as u64);
        let mut key = xxh3_64_with_seed(target.as_bytes(), seed);

        let mut tagged = Vec::new();
        if let Some(entities) = &self.entities
            && line.verb == Some(Verb::Get)
        {
            let tagged_key = xxh3_64_with_seed(target.as_bytes(), site ^ TAGGED_SEED);
            if let Some(&page) = self.pages.get(&tagged_key) {
                return Ok(page);
            }
            tagged = entities.named_by_response_tags(&line.response_tags);
            if !tagged.is_empty() {
                key = tagged_key;
            }
        }
        if let Some(&page) = self.pages.get(&key) {
            return Ok(page);
        }

        let trace = &mut self.log.trace;
        let page = match (line.verb, &mut self.entities) {
            (Some(Verb::Get), Some(entities)) => entities.add_page(trace, site, target, tagged)?,
            (Some(Verb::Get), None) => trace.add_file(target, 0)?,
            _ => trace.add_page(target, "", &[], 0)?,
        };
        if let Some(verb) = line.verb
            && verb != Verb::Get
        {
            trace.set_write(page, verb);
        }
        self.pages.insert(key, page);
        Ok(page)
    }

    /// A number for the line's host. It is 0 for the log's first host, and for a line that names
    /// none, since HAProxy logs the host only of some requests.
    fn site_of(&mut self, line: &Line) -> u64 {
        match line.host {
            Some(host) => host ^ *self.first_host.get_or_insert(host),
            None => 0,
        }
    }

    /// Keeps the table of clients from growing with the log. The next sweep waits until the table
    /// has at least doubled, so the sweeps together take time in proportion to the lines.
    fn sweep_idle_clients(&mut self, now: i64) {
        self.clients.retain(|_, client| client.is_connected(now));
        self.next_sweep = self.next_sweep.max(2 * self.clients.len());
    }

    fn finish(mut self, files: &str) -> Result<Log> {
        self.add_batch()?;
        ensure!(
            self.log.trace.request_count() > 0,
            "{files} is not an access log: it is empty"
        );
        if let Some(entities) = self.entities {
            if !entities.has_seen_response_tags() {
                errln!(
                    "No line has tags that fit the file's [tags], so this cannot show what \
                     calb-entity gains by keeping a listing and its entities together."
                );
            }
            entities.finish(&mut self.log.trace);
        }
        ensure!(
            self.log.trace.data_bytes > 0,
            "{files} gives no size for any response that a cache could hold"
        );
        if self.log.lines_without_size > 0 {
            let count = self.log.lines_without_size;
            errln!(
                "{count} lines have no field for the size. Each counts as {ASSUMED_BYTES} bytes."
            );
        }
        if self.has_several_hosts {
            errln!("The log names several hosts. Each counts as a site with pages of its own.");
        }
        self.log.learnt_types = self.routes.and_then(LogRoutes::into_toml);
        self.log.unique_fields = self.unique_fields.into_names();
        for name in &self.log.unique_fields {
            errln!(
                "The query's field {name:?} is left out of the URLs, since no value of it repeats."
            );
        }
        Ok(self.log)
    }
}

fn not_a_log(path: &Path, skipped: &Skipped, layout: Option<&Layout>) -> Error {
    let cause = skipped.first().unwrap_or("it starts with no request");
    let remedy = match layout {
        Some(_) => "",
        None => ". For a log in another format, give its nginx log_format with --layout",
    };
    anyhow!("{} is not an access log: {cause}{remedy}", path.display())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_text(text: &str) -> Result<Log> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        read(&[file.path().to_owned()], None, None, None)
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
        assert_eq!(trace.connection_count(), 1);
        let read = trace.first_of_connection(0).unwrap();
        let write = trace.next_on_connection(read).unwrap();
        assert_eq!(trace.page_of(write).statements, 1);
    }

    #[test]
    fn the_same_target_on_two_sites_is_two_files() {
        let lines = [
            line("1.2.3.4", 0, "GET /", "200 10"),
            line("shop.example:443 1.2.3.4", 0, "GET /", "200 10"),
            line("www.Shop.example 1.2.3.4", 0, "GET /", "200 10"),
            line("blog.example:443 1.2.3.4", 0, "GET /", "200 7"),
            line("1.2.3.4", 0, "GET https://blog.example/", "200 7"),
        ];

        assert_eq!(read_text(&lines.concat()).unwrap().trace.data_bytes, 17);
    }

    #[test]
    fn no_secret_is_shown() {
        for text in [
            "hunter2",
            "export KEY=hunter2",
            "a GET /;session:hunter2",
            r#"{"Token": "hunter2"}"#,
        ] {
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

        let Log {
            trace,
            unreadable_lines,
            ..
        } = read_text(&lines.concat()).unwrap();

        assert_eq!(trace.request_count(), 4);
        // Client a keeps its connection over 14 seconds, but not over 15.
        assert_eq!(trace.connection_count(), 3);
        let first = trace.first_of_connection(0).unwrap();
        assert!(trace.next_on_connection(first).is_some());
        let largest_successful_response = 700;
        assert_eq!(trace.data_bytes, largest_successful_response);
        assert_eq!(unreadable_lines, 2);
        let error = error_of(&lines[..2].concat());
        let cause = "line 2 is in none of the formats that calb reads: \"Our log\". \
            For a log in another format, give its nginx log_format with --layout";
        assert!(error.ends_with(cause), "{error}");
    }
}
