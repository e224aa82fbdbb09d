//! A trace, packed so that its memory grows only with its distinct pages.
//!
//! There are far more requests than distinct pages. So a page holds all that is known of it, and a
//! request holds only two numbers: its page, and the next request on its connection. A connection
//! is thus a linked list through the requests. That lets a log's interleaved connections be added
//! in one pass, and be played later one by one, with no list of their own. The requests of a long
//! trace are in a temporary file.
//!
//! A page has no allocation of its own either. The targets and hints of all pages are in one
//! string, their reads are in one vector, and each page holds ranges into those. All positions are
//! 32 bits wide, which the limits below keep from overflowing. A page with one read then takes
//! about 60 bytes and its URL.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::io;
use std::ops::Range;
use std::sync::OnceLock;

use anyhow::{Context, Result, bail, ensure};
use calb_balancer::policy::ward::analysis::File;
use calb_wire::Classifier;
use foldhash::HashMap;
use http::Method;

use super::spool::Spool;

pub(crate) const MAX_REQUESTS: u32 = 100_000_000;
const MAX_PAGES: usize = 20_000_000;
// These two are checked before a page is added. They are half of what 32 bits can count, which
// leaves room for that page.
const MAX_TEXT_BYTES: usize = 2 << 30;
const MAX_READS: usize = u32::MAX as usize / 2;

/// Apache's default. Without a limit, the log of one busy client would be a single connection.
const MAX_REQUESTS_PER_CONNECTION: u32 = 100;
/// Ends a connection's list. An `Option` would make each request half as large again.
const NO_REQUEST: u32 = u32::MAX;

/// Something that a page reads and a cache can hold: a file, an entity or a list.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Read {
    /// Its key in a simulated cache.
    pub(crate) object: u32,
    pub(crate) bytes: u32,
    /// One statement loads all that a page misses of a region.
    pub(crate) region: u8,
    /// For a list, the region of its members. The statement for the list loads those too.
    pub(crate) element_region: Option<u8>,
    /// For an entity that cooperating servers ask each other for, the bucket of its own page.
    pub(crate) page_bucket: Option<u16>,
}

const CANNOT_SPOOL: &str = "cannot keep the requests in a temporary file; see TMPDIR";

/// A method that reads or writes, in one byte.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verb {
    /// This stands for HEAD too.
    Get,
    Post,
    Put,
    Patch,
    Delete,
}

impl Verb {
    pub(crate) fn method(self) -> Method {
        match self {
            Self::Get => Method::GET,
            Self::Post => Method::POST,
            Self::Put => Method::PUT,
            Self::Patch => Method::PATCH,
            Self::Delete => Method::DELETE,
        }
    }
}

/// A target, and the work that it takes to answer it.
pub(crate) struct Page {
    target: Span,
    hints: Span,
    reads: Span,
    /// The size of the response.
    pub(crate) bytes: u32,
    /// The statements that no cache can save, such as those of a write.
    pub(crate) statements: u32,
    pub(crate) verb: Verb,
    /// How often it is asked for.
    requests: u32,
}

/// A range of positions, in half the space of a `Range<usize>`.
#[derive(Clone, Copy)]
struct Span {
    start: u32,
    end: u32,
}

impl Span {
    fn new(start: usize, length: usize) -> Self {
        Self {
            start: start as u32,
            end: (start + length) as u32,
        }
    }

    fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Request {
    page: u32,
    /// The position of the next request on the same connection, or `NO_REQUEST`.
    next: u32,
}

impl Request {
    fn to_number(self) -> u64 {
        u64::from(self.page) << u32::BITS | u64::from(self.next)
    }

    fn from_number(number: u64) -> Self {
        Self {
            page: (number >> u32::BITS) as u32,
            next: number as u32,
        }
    }
}

/// What an application's members would tell a balancer.
pub(crate) struct Application {
    pub(crate) classifier: Classifier,
    /// The full size of each class of entities.
    pub(crate) class_bytes: BTreeMap<String, u64>,
    /// The classes that cooperating servers ask each other for, and leave out of their hints.
    pub(crate) mentioned_classes: Vec<&'static str>,
    /// Whether it sends response tags. A page of no known type is then placed by its URL.
    pub(crate) has_response_tags: bool,
}

/// A connection that more requests may be added to.
#[derive(Clone, Copy)]
pub(super) struct OpenConnection {
    last_request: u32,
    last_page: u32,
    requests: u32,
}

/// The targets that read anything, in the form that WARD's analysis takes.
#[derive(Default)]
pub(crate) struct Files<'a> {
    pub(crate) targets: Vec<&'a str>,
    /// The size and the number of requests of the target at the same position.
    pub(crate) figures: Vec<File>,
}

/// Pages and requests are known by their positions, in the order they were added.
#[derive(Default)]
pub(crate) struct Trace {
    /// The targets and hints of all pages.
    text: String,
    /// The reads of all pages.
    reads: Vec<Read>,
    pages: Vec<Page>,
    requests: Spool,
    /// The position of the first request of each connection.
    connections: Spool,
    /// Whether each request is played on a connection of its own after all.
    closes_after_each_request: bool,
    /// Why a request could not be read back. A run then ends early, and its figures are void.
    read_error: OnceLock<io::Error>,
    /// The size of all that could be cached. A cache size in percent refers to this.
    pub(crate) data_bytes: u64,
    /// `None` for a trace of plain files.
    pub(crate) application: Option<Application>,
}

// Building a trace.
impl Trace {
    pub(super) fn of_application(application: Application, data_bytes: u64) -> Self {
        Self {
            data_bytes,
            application: Some(application),
            ..Self::default()
        }
    }

    /// Returns the new page's position.
    ///
    /// `hints` is the header in which the response names its entities. In `reads` the lists must
    /// come first, and the reads of one region must stand together.
    pub(super) fn add_page(
        &mut self,
        target: &str,
        hints: &str,
        reads: &[Read],
        bytes: u32,
    ) -> Result<u32> {
        let has_room = self.pages.len() < MAX_PAGES
            && self.text.len() < MAX_TEXT_BYTES
            && self.reads.len() < MAX_READS;
        ensure!(
            has_room,
            "there are more distinct pages than the limit of {MAX_PAGES}, \
             or over 2 GiB of their URLs"
        );

        let position = self.page_count();
        let page = Page {
            target: self.store_text(target),
            hints: self.store_text(hints),
            reads: self.store_reads(reads),
            bytes,
            statements: 0,
            verb: Verb::Get,
            requests: 0,
        };
        self.pages.push(page);
        Ok(position)
    }

    fn store_text(&mut self, text: &str) -> Span {
        let span = Span::new(self.text.len(), text.len());
        self.text.push_str(text);
        span
    }

    fn store_reads(&mut self, reads: &[Read]) -> Span {
        let span = Span::new(self.reads.len(), reads.len());
        self.reads.extend_from_slice(reads);
        span
    }

    /// Adds a page that is cached as a whole, and returns its position.
    pub(super) fn add_file(&mut self, target: &str, bytes: u32) -> Result<u32> {
        self.data_bytes += u64::from(bytes);
        let itself = Read {
            object: self.page_count(),
            bytes,
            region: 0,
            element_region: None,
            page_bucket: None,
        };
        self.add_page(target, "", &[itself], bytes)
    }

    /// Raises the size of a file, or of a page without reads, to `bytes` if it is smaller.
    pub(super) fn grow_page(&mut self, page: u32, bytes: u32) {
        let page = &mut self.pages[page as usize];
        if bytes <= page.bytes {
            return;
        }
        page.bytes = bytes;
        for read in &mut self.reads[page.reads.range()] {
            self.data_bytes += u64::from(bytes - read.bytes);
            read.bytes = bytes;
        }
    }

    pub(super) fn set_statements(&mut self, page: u32, statements: u32) {
        self.pages[page as usize].statements = statements;
    }

    /// Makes `page` a write that costs one statement.
    pub(super) fn set_write(&mut self, page: u32, verb: Verb) {
        self.set_statements(page, 1);
        self.pages[page as usize].verb = verb;
    }

    /// Raises the size of the response alone to `bytes`, if it is smaller.
    pub(super) fn grow_response(&mut self, page: u32, bytes: u32) {
        let page = &mut self.pages[page as usize];
        page.bytes = page.bytes.max(bytes);
    }

    pub(super) fn reads_of_page(&self, page: u32) -> &[Read] {
        self.reads(&self.pages[page as usize])
    }

    /// Gives every read the size that `bytes` has for its object.
    pub(super) fn set_object_sizes(&mut self, bytes: &[u32]) {
        for read in &mut self.reads {
            read.bytes = bytes[read.object as usize];
        }
        self.data_bytes = bytes.iter().copied().map(u64::from).sum();
    }

    /// Adds a request for `page` to `connection`. If there is none, or it is full, the request
    /// opens a new one. Returns the connection that has the request.
    pub(super) fn add_request(
        &mut self,
        page: u32,
        connection: Option<OpenConnection>,
    ) -> Result<OpenConnection> {
        let position = self.requests.len() as u32;
        ensure!(
            position < MAX_REQUESTS,
            "there are more requests than the limit of {MAX_REQUESTS}"
        );
        let request = Request {
            page,
            next: NO_REQUEST,
        };
        self.requests
            .push(request.to_number())
            .context(CANNOT_SPOOL)?;
        self.pages[page as usize].requests += 1;

        let earlier_requests = match connection {
            Some(open) if open.requests < MAX_REQUESTS_PER_CONNECTION => {
                let linked = Request {
                    page: open.last_page,
                    next: position,
                };
                let linking = self
                    .requests
                    .set(open.last_request as usize, linked.to_number());
                linking.context(CANNOT_SPOOL)?;
                open.requests
            }
            _ => {
                self.connections
                    .push(position.into())
                    .context(CANNOT_SPOOL)?;
                0
            }
        };
        Ok(OpenConnection {
            last_request: position,
            last_page: page,
            requests: earlier_requests + 1,
        })
    }

    /// Gives each request a connection of its own, as HTTP/1.0 does.
    pub(crate) fn close_after_each_request(&mut self) {
        self.closes_after_each_request = true;
    }
}

// Reading a trace.
impl Trace {
    pub(crate) fn request_count(&self) -> usize {
        self.requests.len()
    }

    pub(super) fn page_count(&self) -> u32 {
        self.pages.len() as u32
    }

    pub(crate) fn connection_count(&self) -> usize {
        if self.closes_after_each_request {
            return self.requests.len();
        }
        self.connections.len()
    }

    /// The first request of the connection at this `position`, if there are so many.
    pub(crate) fn first_of_connection(&self, position: usize) -> Option<Request> {
        if position >= self.connection_count() {
            return None;
        }
        if self.closes_after_each_request {
            return self.request_at(position);
        }
        self.request_at(self.read_back(&self.connections, position)? as usize)
    }

    pub(crate) fn next_on_connection(&self, request: Request) -> Option<Request> {
        if self.closes_after_each_request || request.next == NO_REQUEST {
            return None;
        }
        self.request_at(request.next as usize)
    }

    fn request_at(&self, position: usize) -> Option<Request> {
        self.read_back(&self.requests, position)
            .map(Request::from_number)
    }

    fn read_back(&self, spool: &Spool, position: usize) -> Option<u64> {
        match spool.get(position) {
            Ok(number) => Some(number),
            Err(error) => {
                _ = self.read_error.set(error);
                None
            }
        }
    }

    /// Fails if any request has been missing because it could not be read back.
    pub(crate) fn check_reads(&self) -> Result<()> {
        if let Some(error) = self.read_error.get() {
            bail!("cannot read the requests back from their temporary file: {error}");
        }
        Ok(())
    }

    pub(crate) fn page_of(&self, request: Request) -> &Page {
        &self.pages[request.page as usize]
    }

    pub(crate) fn target(&self, page: &Page) -> &str {
        &self.text[page.target.range()]
    }

    pub(crate) fn hints(&self, page: &Page) -> &[u8] {
        &self.text.as_bytes()[page.hints.range()]
    }

    /// The hints for `page` as a cooperating server sends them.
    pub(crate) fn hints_without_mentioned(&self, page: &Page) -> String {
        let applications = self.application.iter();
        let mentioned = applications.flat_map(|application| &application.mentioned_classes);
        let is_kept = |group: &&str| {
            let class = group.split('=').next().unwrap_or_default();
            !mentioned.clone().any(|&name| name == class)
        };
        let groups: Vec<_> = self.text[page.hints.range()]
            .split(';')
            .filter(is_kept)
            .collect();
        groups.join(";")
    }

    pub(crate) fn reads(&self, page: &Page) -> &[Read] {
        &self.reads[page.reads.range()]
    }

    /// The targets that read anything, in the order of their pages.
    ///
    /// A target can have several pages, as under a mix that writes. It then gets the size of the
    /// first, and the requests of all.
    pub(crate) fn files(&self) -> Files<'_> {
        let mut files = Files::default();
        let mut positions = HashMap::<&str, usize>::default();
        for page in &self.pages {
            if self.reads(page).is_empty() {
                continue;
            }
            let target = self.target(page);
            let requests = page.requests.into();
            match positions.entry(target) {
                Entry::Occupied(known) => files.figures[*known.get()].requests += requests,
                Entry::Vacant(new) => {
                    new.insert(files.targets.len());
                    let bytes = page.bytes.into();
                    files.targets.push(target);
                    files.figures.push(File { requests, bytes });
                }
            }
        }
        files
    }
}
