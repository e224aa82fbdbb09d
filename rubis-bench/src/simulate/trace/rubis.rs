//! Records a trace of a RUBiS mix: one of the emulator's visitors walks the real site, and the
//! entries that each page read from the cache are noted.
//!
//! The simulated caches know nothing of invalidation. Instead, an entry that a write has changed
//! gets a new object number, so every server misses it once more, and the old object ages out. The
//! recorder's own cache shows which entries those are: it is meant to hold all of the data, so it
//! misses an entry a second time only after a change.

use std::sync::Arc;

use anyhow::{Context, Result};
use bytes::Bytes;
use calb_appserver::recorder::{Recorder, Visit};
use calb_appserver::states::{State, transaction_types};
use calb_cache::__internals::for_each_read;
use calb_cache::Session;
use calb_wire::Classifier;
use calb_wire::hint::{HeaderBuilder, entity_hash};
use calb_wire::placement::Anchor;
use foldhash::HashMap;

use super::packed::{Application, Read, Trace, Verb};
use crate::emulator::visitor::{Request, Visitor};
use crate::emulator::workload::Workload;
use crate::emulator::{FLASH_LISTING, markers};

/// The most memory for remembered pages. Beyond it, a new target is fetched each time it comes.
const MAX_REMEMBERED_BYTES: usize = 512 << 20;

/// Records a trace of this many `requests`. Each session is a connection, unless it is too long
/// for one.
pub(crate) async fn record(
    recorder: &Recorder,
    mut workload: Workload,
    requests: usize,
) -> Result<Trace> {
    let mut recording = Recording::new(recorder, &workload)?;
    if workload.flash_crowd > 0.0 {
        workload.flash_item = Some(find_flash_item(recorder, &workload).await?);
    }
    let workload = Arc::new(workload);

    let mut visitor = Visitor::new(workload.clone(), 0);
    let mut connection = None;
    for _ in 0..requests {
        let request = visitor.next_request();
        let page = recording.fetch(&request, &workload).await?;

        if request.begins_session || request.is_deep_link {
            connection = None;
        }
        connection = Some(recording.trace.add_request(page.position, connection)?);

        if !request.is_flash_crowd {
            visitor.see(page.body.filter(|body| !markers::ERROR.is_in(body)));
        }
    }
    Ok(recording.trace)
}

async fn find_flash_item(recorder: &Recorder, workload: &Workload) -> Result<i64> {
    let target = workload.target(State::SearchItemsInCategory, FLASH_LISTING);
    let listing = recorder.visit(&target, false).await?.page;
    markers::ITEM
        .first_number(&listing.unwrap_or_default())
        .context("there is no item for the flash crowd")
}

fn site_classifier() -> Result<Classifier> {
    Classifier::new(transaction_types()).map_err(anyhow::Error::msg)
}

struct Recording<'a> {
    recorder: &'a Recorder,
    trace: Trace,
    has_writes: bool,
    classifier: Classifier,
    /// A read gives its region as a position in this list.
    region_names: Vec<&'static str>,
    /// The object that each entry of the cache currently is, by its region and key.
    objects: HashMap<(usize, String), u32>,
    next_object: u32,
    /// Pages by their target. Without writes a page never changes, so it is fetched only once.
    remembered: HashMap<String, RecordedPage>,
    fetched_bytes: usize,
}

#[derive(Clone)]
struct RecordedPage {
    /// Its position in the trace.
    position: u32,
    /// `None` if the request failed.
    body: Option<Bytes>,
}

impl<'a> Recording<'a> {
    fn new(recorder: &'a Recorder, workload: &Workload) -> Result<Self> {
        let regions = recorder.regions();
        let region_names = regions.iter().map(|&(name, _)| name).collect();
        let class_bytes = regions
            .iter()
            .map(|&(name, bytes)| (name.to_owned(), bytes))
            .collect();
        let data_bytes = regions.iter().map(|(_, bytes)| bytes).sum();

        let classifier = site_classifier()?;
        let mut mentioned_classes = Vec::new();
        for (&(name, _), is_unlisted) in regions.iter().zip(recorder.unlisted_classes()) {
            if is_unlisted && classifier.is_main_entity(name) {
                mentioned_classes.push(name);
            }
        }
        let application = Application {
            classifier,
            class_bytes,
            mentioned_classes,
            has_response_tags: false,
        };
        Ok(Self {
            recorder,
            trace: Trace::of_application(application, data_bytes),
            has_writes: workload.mix.reaches(State::writes),
            classifier: site_classifier()?,
            region_names,
            objects: HashMap::default(),
            next_object: 0,
            remembered: HashMap::default(),
            fetched_bytes: 0,
        })
    }

    /// Returns the page for `request`. Unless it is remembered, the site makes it and it is added
    /// to the trace.
    async fn fetch(&mut self, request: &Request, workload: &Workload) -> Result<RecordedPage> {
        let state = request.state;
        let target = workload.target(state, &request.fields);
        if let Some(page) = self.remembered.get(&target) {
            return Ok(page.clone());
        }

        let visit = self.recorder.visit(&target, state.writes()).await?;
        // The live emulator sends a write's fields in its body, so a balancer sees only the path.
        let routed_target = if state.writes() {
            workload.path(state)
        } else {
            &target
        };
        let page = RecordedPage {
            position: self.add_page(routed_target, state, &visit)?,
            body: visit.page,
        };

        self.fetched_bytes += page.body.as_ref().map_or(0, Bytes::len);
        if !self.has_writes && self.fetched_bytes < MAX_REMEMBERED_BYTES {
            self.remembered.insert(target, page.clone());
        }
        Ok(page)
    }

    fn add_page(&mut self, target: &str, state: State, visit: &Visit) -> Result<u32> {
        let entries = entries_read_by(&visit.session);

        let mut hints = HeaderBuilder::new(&self.classifier, &self.region_names);
        for entry in &entries {
            hints.add(entry.region, &entry.key);
        }
        let hints = hints.finish();

        let mut reads = Vec::with_capacity(entries.len());
        for entry in &entries {
            reads.push(Read {
                object: self.object_of(entry),
                bytes: entry.bytes as u32,
                region: entry.region as u8,
                element_region: entry.element_region.map(|region| region as u8),
                page_bucket: self.page_bucket_of(entry),
            });
        }

        let bytes = visit.page.as_ref().map_or(0, Bytes::len) as u32;
        let page = self.trace.add_page(target, &hints, &reads, bytes)?;
        if state.writes() {
            self.trace.set_write(page, Verb::Post);
        }
        self.trace.set_statements(page, visit.statements as u32);
        Ok(page)
    }

    fn page_bucket_of(&self, entry: &ReadEntry) -> Option<u16> {
        let class = self.region_names[entry.region];
        let mentioned_classes = &self.trace.application.as_ref()?.mentioned_classes;
        if !entry.is_shared || !mentioned_classes.contains(&class) {
            return None;
        }
        Some(Anchor::of(entity_hash(class, &entry.key)).bucket())
    }

    /// An entry becomes a new object when it is first read, and again whenever it has changed.
    fn object_of(&mut self, entry: &ReadEntry) -> u32 {
        let key = (entry.region, entry.key.clone());
        let has_changed = self.has_writes && entry.was_missed;
        if !has_changed && let Some(&object) = self.objects.get(&key) {
            return object;
        }
        let object = self.next_object;
        self.next_object += 1;
        self.objects.insert(key, object);
        object
    }
}

/// An entry of the cache that a page read. The order of the fields is the order of sorting.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ReadEntry {
    /// False for a list that brings its members along, so that those lists sort first.
    loads_alone: bool,
    region: usize,
    key: String,
    element_region: Option<usize>,
    bytes: u64,
    was_missed: bool,
    is_shared: bool,
}

/// What the session read, in the order that [`Trace::add_page`] asks for. Sorting by key too makes
/// the trace the same on every run.
fn entries_read_by(session: &Session) -> Vec<ReadEntry> {
    let mut entries = Vec::new();
    for_each_read(session, |read| {
        entries.push(ReadEntry {
            loads_alone: read.element_region().is_none(),
            region: read.region(),
            key: read.key().to_string(),
            element_region: read.element_region(),
            bytes: read.bytes(),
            was_missed: read.was_missed(),
            is_shared: read.is_shared(),
        });
    });
    entries.sort_unstable();
    entries
}
