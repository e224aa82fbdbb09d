//! Works out what a logged page reads, by the types and the `[tags]` of a balancer's file.
//!
//! A page reads its main entity and the entities that its response tags name. A page without
//! either reads one object of its own, as it does in a log without types.
//!
//! A log does not give an entity's size. So each response is divided evenly among its page's
//! entities, and an entity is as large as the largest share that it gets.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use calb_balancer::ApplicationSettings;
use calb_wire::Classifier;
use calb_wire::hint::{HeaderBuilder, entity_hash};
use foldhash::HashMap;
use http::Method;

use super::packed::{Application, Read, Trace};

/// The region of the pages that read no known entity. Each class has one of those after it.
const PAGES_REGION: usize = 0;
const MAX_OBJECTS: usize = 20_000_000;

pub(super) struct Entities<'a> {
    declared: &'a ApplicationSettings,
    classifier: Classifier,
    region_names: Vec<&'a str>,
    /// The position of each object in the two lists below, by its hash.
    objects: HashMap<u64, u32>,
    bytes: Vec<u32>,
    owners: Vec<Owner>,
    has_seen_response_tags: bool,
}

/// What an object's size counts towards.
#[derive(Clone, Copy)]
enum Owner {
    /// The class that has this region.
    Class(u8),
    /// The classes that the type at this position declares.
    Type(u8),
    Nobody,
}

/// An entity that a page reads. These sort by their region, as a page's reads must.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Named {
    region: usize,
    key: String,
}

impl<'a> Entities<'a> {
    pub(super) fn new(declared: &'a ApplicationSettings) -> Result<Self> {
        let main_entities = declared.types().iter().flat_map(|one| &one.main_entity);
        let main_classes = main_entities.map(|main| main.class.as_str());
        let mut classes: Vec<_> = main_classes.chain(declared.tag_header_classes()).collect();
        classes.sort_unstable();
        classes.dedup();
        ensure!(
            classes.len() <= usize::from(u8::MAX),
            "there are more than 255 classes"
        );

        Ok(Self {
            declared,
            classifier: Classifier::new(declared.types().to_vec()).map_err(anyhow::Error::msg)?,
            region_names: [&[""], &classes[..]].concat(),
            objects: HashMap::default(),
            bytes: Vec::new(),
            owners: Vec::new(),
            has_seen_response_tags: false,
        })
    }

    pub(super) fn has_type(&self, target: &str) -> bool {
        self.classifier.recognise(&Method::GET, target).is_some()
    }

    /// The entities that the `values` of a tag header name.
    pub(super) fn named_by_response_tags(&self, values: &[String]) -> Vec<Named> {
        let mut named = Vec::new();
        self.declared.for_each_entity_in(values, |class, key| {
            named.extend(self.named(class, key));
        });
        named
    }

    fn named(&self, class: &str, key: &str) -> Option<Named> {
        let region = self.region_names.iter().position(|name| *name == class)?;
        let key = key.to_owned();
        Some(Named { region, key })
    }

    /// Adds the page that a GET of `target` gave, and returns its position. `site` tells its host
    /// from the log's others, which have other entities.
    pub(super) fn add_page(
        &mut self,
        trace: &mut Trace,
        site: u64,
        target: &str,
        tagged: Vec<Named>,
    ) -> Result<u32> {
        ensure!(
            self.bytes.len() < MAX_OBJECTS,
            "there are more distinct entities than the limit of {MAX_OBJECTS}"
        );
        self.has_seen_response_tags |= !tagged.is_empty();
        let mut hints = HeaderBuilder::new(&self.classifier, &self.region_names);
        for entity in &tagged {
            hints.add(entity.region, &entity.key);
        }
        let hints = hints.finish();

        let mut named = tagged;
        let mut owner_of_page = Owner::Nobody;
        if let Some(recognised) = self.classifier.recognise(&Method::GET, target) {
            owner_of_page = Owner::Type(recognised.index as u8);
            if let Some(main) = &recognised.declaration.main_entity
                && let Some(key) = recognised.parameter(&main.parameter)
            {
                named.extend(self.named(&main.class, &key));
            }
        }
        named.sort_unstable();
        named.dedup();

        let mut reads = Vec::new();
        for Named { region, key } in &named {
            reads.push(self.read_of(site, *region, key, Owner::Class(*region as u8)));
        }
        if reads.is_empty() {
            reads.push(self.read_of(site, PAGES_REGION, target, owner_of_page));
        }
        trace.add_page(target, &hints, &reads, 0)
    }

    fn read_of(&mut self, site: u64, region: usize, key: &str, owner: Owner) -> Read {
        let hash = site ^ entity_hash(self.region_names[region], key);
        let object = *self.objects.entry(hash).or_insert(self.bytes.len() as u32);
        if object as usize == self.bytes.len() {
            self.bytes.push(0);
            self.owners.push(owner);
        }
        Read {
            object,
            bytes: 0,
            region: region as u8,
            element_region: None,
            page_bucket: None,
        }
    }

    /// Takes note of one response of `page`.
    pub(super) fn weigh(&mut self, trace: &mut Trace, page: u32, bytes: u32) {
        trace.grow_response(page, bytes);
        let reads = trace.reads_of_page(page);
        for read in reads {
            let size = &mut self.bytes[read.object as usize];
            *size = bytes.div_ceil(reads.len() as u32).max(*size);
        }
    }

    pub(super) fn has_seen_response_tags(&self) -> bool {
        self.has_seen_response_tags
    }

    /// Gives `trace` its sizes, and tells it what a balancer with this file would know.
    pub(super) fn finish(self, trace: &mut Trace) {
        trace.set_object_sizes(&self.bytes);
        let mut class_bytes = self.class_bytes();
        class_bytes.extend(self.declared.class_bytes());
        trace.application = Some(Application {
            classifier: self.classifier,
            class_bytes,
            mentioned_classes: Vec::new(),
            has_response_tags: self.declared.tag_header().is_some(),
        });
    }

    /// As much of each class as the log shows.
    fn class_bytes(&self) -> BTreeMap<String, u64> {
        let mut class_bytes = BTreeMap::<&str, u64>::new();
        for (&owner, &bytes) in self.owners.iter().zip(&self.bytes) {
            let bytes = u64::from(bytes);
            match owner {
                Owner::Class(region) => {
                    *class_bytes
                        .entry(self.region_names[usize::from(region)])
                        .or_default() += bytes;
                }
                Owner::Type(position) => {
                    let classes = &self.classifier.types()[usize::from(position)].classes;
                    for class in classes {
                        *class_bytes.entry(class).or_default() += bytes / classes.len() as u64;
                    }
                }
                Owner::Nobody => {}
            }
        }
        let with_own_name = |(class, bytes): (&str, u64)| (class.to_owned(), bytes);
        class_bytes.into_iter().map(with_own_name).collect()
    }
}
