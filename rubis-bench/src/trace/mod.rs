//! A stream of requests, with what each reads: from an access log, the RUBiS mix or a paper's figures.

pub(crate) mod access_log;
pub(crate) mod rubis;
pub(crate) mod synthetic;

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::{Result, ensure};
use calb_balancer::policy::ward::analysis::File;
use calb_wire::Classifier;
use foldhash::HashMap;

/// A request takes 8 bytes, and a distinct page about 50 and its URL.
pub(crate) const MAX_REQUESTS: u32 = 100_000_000;
const MAX_PAGES: usize = 20_000_000;
const MAX_TEXT_BYTES: usize = 2 << 30;
/// Apache's default. Without it, a log of one client would be one connection.
const REQUESTS_PER_CONNECTION: u32 = 100;
const NONE: u32 = u32::MAX;

/// Something that a cache can hold.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Read {
    pub(crate) object: u32,
    pub(crate) bytes: u32,
    /// One statement loads all that a page misses of a region.
    pub(crate) region: u8,
    /// For a list, the region whose entities its statement brings along.
    pub(crate) brings: Option<u8>,
}

pub(crate) struct Page {
    target: Range<u32>,
    hints: Range<u32>,
    reads: Range<u32>,
    /// Of the response.
    pub(crate) bytes: u32,
    /// Those that no cache can save, as of a write.
    pub(crate) statements: u32,
}

struct Step {
    page: u32,
    /// The next on the same connection.
    next: u32,
}

/// What members would tell a balancer.
pub(crate) struct Application {
    pub(crate) classifier: Classifier,
    pub(crate) class_bytes: BTreeMap<String, u64>,
}

#[derive(Default)]
pub(crate) struct Trace {
    text: String,
    pages: Vec<Page>,
    /// Of each page, the lists first, and each region's together.
    reads: Vec<Read>,
    steps: Vec<Step>,
    /// Each connection's first request.
    pub(crate) connections: Vec<u32>,
    /// What a percentage of cache refers to.
    pub(crate) data_bytes: u64,
    pub(crate) application: Option<Application>,
}

/// A connection that more requests may be added to.
#[derive(Clone, Copy)]
struct OpenConnection {
    last: u32,
    requests: u32,
}

impl Trace {
    fn add_page(&mut self, target: &str, hints: &str, reads: &[Read], bytes: u32) -> Result<u32> {
        ensure!(
            self.pages.len() < MAX_PAGES
                && self.text.len() < MAX_TEXT_BYTES
                && self.reads.len() < NONE as usize / 2,
            "there are more distinct pages than the limit of {MAX_PAGES}, or over 2 GiB of their URLs"
        );
        let [target, hints] = [target, hints].map(|text| {
            self.text.push_str(text);
            (self.text.len() - text.len()) as u32..self.text.len() as u32
        });
        self.reads.extend(reads);
        let reads = (self.reads.len() - reads.len()) as u32..self.reads.len() as u32;
        self.pages.push(Page {
            target,
            hints,
            reads,
            bytes,
            statements: 0,
        });
        Ok(self.pages.len() as u32 - 1)
    }

    /// A page that is itself what is cached.
    fn add_file(&mut self, target: &str, bytes: u32) -> Result<u32> {
        self.data_bytes += u64::from(bytes);
        let read = Read {
            object: self.pages.len() as u32,
            bytes,
            region: 0,
            brings: None,
        };
        self.add_page(target, "", &[read], bytes)
    }

    /// Adds it to `connection`, or to a new one.
    fn add_request(
        &mut self,
        page: u32,
        connection: Option<OpenConnection>,
    ) -> Result<OpenConnection> {
        let step = self.steps.len() as u32;
        ensure!(
            step < MAX_REQUESTS,
            "there are more requests than the limit of {MAX_REQUESTS}"
        );
        self.steps.push(Step { page, next: NONE });
        let connection = connection.filter(|open| open.requests < REQUESTS_PER_CONNECTION);
        match connection {
            Some(open) => self.steps[open.last as usize].next = step,
            None => self.connections.push(step),
        }
        Ok(OpenConnection {
            last: step,
            requests: connection.map_or(1, |open| open.requests + 1),
        })
    }

    /// Gives each request a connection of its own, as HTTP/1.0 does.
    pub(crate) fn close_after_each_request(&mut self) {
        self.steps.iter_mut().for_each(|step| step.next = NONE);
        self.connections = (0..self.steps.len() as u32).collect();
    }

    pub(crate) fn requests(&self) -> usize {
        self.steps.len()
    }

    pub(crate) fn page(&self, step: u32) -> &Page {
        &self.pages[self.steps[step as usize].page as usize]
    }

    pub(crate) fn next_on_connection(&self, step: u32) -> Option<u32> {
        Some(self.steps[step as usize].next).filter(|next| *next != NONE)
    }

    pub(crate) fn target(&self, page: &Page) -> &str {
        &self.text[page.target.start as usize..page.target.end as usize]
    }

    pub(crate) fn hints(&self, page: &Page) -> &[u8] {
        &self.text.as_bytes()[page.hints.start as usize..page.hints.end as usize]
    }

    pub(crate) fn reads(&self, page: &Page) -> &[Read] {
        &self.reads[page.reads.start as usize..page.reads.end as usize]
    }

    /// The targets that read anything, in the order they first came, for ward-analysis.
    pub(crate) fn files(&self) -> (Vec<&str>, Vec<File>) {
        let mut requests = vec![0; self.pages.len()];
        self.steps
            .iter()
            .for_each(|step| requests[step.page as usize] += 1);
        let (mut positions, mut targets, mut files) =
            (HashMap::default(), Vec::new(), Vec::<File>::new());
        for (page, requests) in self
            .pages
            .iter()
            .zip(requests)
            .filter(|(page, _)| !page.reads.is_empty())
        {
            let position = *positions.entry(self.target(page)).or_insert_with(|| {
                targets.push(self.target(page));
                files.push(File {
                    requests: 0,
                    bytes: page.bytes.into(),
                });
                files.len() - 1
            });
            files[position].requests += requests;
        }
        (targets, files)
    }
}
