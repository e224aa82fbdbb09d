//! A trace of the RUBiS mix: the emulator's visitors walk the real site, whose reads are noted.

use std::sync::Arc;

use anyhow::{Context, Result};
use bytes::Bytes;
use calb_appserver::recorder::{Recorder, Visit};
use calb_appserver::states::{State, transaction_types};
use calb_wire::{Classifier, hint};
use foldhash::HashMap;

use super::{Application, Read, Trace};
use crate::emulator::visitor::Visitor;
use crate::emulator::workload::Workload;
use crate::emulator::{FLASH_LISTING, markers};

/// Of the pages that are kept, so that a mix which only reads need not make them again.
const MAX_KEPT_BYTES: usize = 512 << 20;

struct Recording {
    trace: Trace,
    /// By region, its name if it is some type's main entity.
    hinted: Vec<Option<&'static str>>,
    /// By region and key. An entry that has changed is a new object.
    objects: HashMap<(usize, String), u32>,
    object_count: u32,
    has_writes: bool,
}

pub(crate) async fn record(
    recorder: &Recorder,
    mut workload: Workload,
    requests: usize,
) -> Result<Trace> {
    let (classifier, regions) = (
        Classifier::new(transaction_types()).map_err(anyhow::Error::msg)?,
        recorder.regions(),
    );
    let hinted = regions
        .iter()
        .map(|(name, _)| Some(*name).filter(|name| classifier.is_main_entity(name)))
        .collect();
    let class_bytes = regions
        .iter()
        .map(|(name, bytes)| ((*name).to_owned(), *bytes))
        .collect();
    let trace = Trace {
        data_bytes: regions.iter().map(|(_, bytes)| bytes).sum(),
        application: Some(Application {
            classifier,
            class_bytes,
        }),
        ..Trace::default()
    };
    let has_writes = workload.mix.reaches(State::writes);
    let mut recording = Recording {
        trace,
        hinted,
        objects: HashMap::default(),
        object_count: 0,
        has_writes,
    };
    if workload.flash_crowd > 0.0 {
        let listing = workload.target(State::SearchItemsInCategory, FLASH_LISTING);
        let page = recorder
            .visit(&listing, false)
            .await?
            .page
            .unwrap_or_default();
        workload.flash_item = Some(
            markers::ITEM
                .first(&page)
                .context("there is no item for the flash crowd")?,
        );
    }

    let workload = Arc::new(workload);
    let (mut visitor, mut connection) = (Visitor::new(workload.clone(), 0), None);
    let (mut kept, mut kept_bytes) = (HashMap::<String, (u32, Option<Bytes>)>::default(), 0);
    for _ in 0..requests {
        let ask = visitor.next();
        let target = workload.target(ask.state, &ask.fields);
        let (page, text) = match kept.get(&target) {
            Some(known) => known.clone(),
            None => {
                let visit = recorder.visit(&target, ask.state.writes()).await?;
                // The live emulator sends a write's fields in its body.
                let routed = if ask.state.writes() {
                    &workload.paths[ask.state as usize]
                } else {
                    &target
                };
                let known = (recording.add(routed, &visit)?, visit.page);
                kept_bytes += known.1.as_ref().map_or(0, Bytes::len);
                if !has_writes && kept_bytes < MAX_KEPT_BYTES {
                    kept.insert(target, known.clone());
                }
                known
            }
        };
        connection = Some(
            recording
                .trace
                .add_request(page, connection.filter(|_| !ask.begins_session))?,
        );
        if !ask.is_aside {
            visitor.see(text.filter(|text| !markers::ERROR.is_in(text)));
        }
    }
    Ok(recording.trace)
}

impl Recording {
    fn add(&mut self, target: &str, visit: &Visit) -> Result<u32> {
        let mut seen = Vec::new();
        calb_cache::__internals::for_each_read(&visit.session, |read| {
            let order = (
                read.member_region().is_none(),
                read.region(),
                read.key().to_string(),
            );
            seen.push((order, read.member_region(), read.bytes(), read.was_missed()));
        });
        seen.sort_unstable();
        let (mut reads, mut hints) = (Vec::new(), String::new());
        for of_region in seen.chunk_by(|left, right| left.0.1 == right.0.1) {
            let (region, mut keys) = (of_region[0].0.1, hint::Keys::default());
            for ((_, _, key), members, bytes, was_missed) in of_region {
                keys.add(key);
                let object = self
                    .objects
                    .entry((region, key.clone()))
                    .or_insert(self.object_count);
                if *was_missed && self.has_writes {
                    *object = self.object_count;
                }
                self.object_count += u32::from(*object == self.object_count);
                let brings = members.map(|members| members as u8);
                reads.push(Read {
                    object: *object,
                    bytes: *bytes as u32,
                    region: region as u8,
                    brings,
                });
            }
            self.hinted[region]
                .into_iter()
                .for_each(|class| keys.append_to(&mut hints, class));
        }
        let bytes = visit.page.as_ref().map_or(0, Bytes::len) as u32;
        let page = self.trace.add_page(target, &hints, &reads, bytes)?;
        self.trace.pages[page as usize].statements = visit.statements as u32;
        Ok(page)
    }
}
