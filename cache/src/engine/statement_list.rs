//! The statements that requests have sent, each with its region.
//!
//! A program has only so many statements written out in it, but SQL that it builds at run time may
//! never repeat. So such SQL gets a region only when it comes a second time, and only within limits
//! that leave room for the rest. A statement is analysed once, so these also bound that work.

use std::hash::BuildHasher;
use std::panic::Location;
use std::sync::OnceLock;

use foldhash::fast::RandomState;
use foldhash::{HashMap, HashSet};
use hashbrown::HashTable;
use parking_lot::{Mutex, RwLock};
use sqlx::TypeInfo;
use sqlx::postgres::PgTypeInfo;

use crate::region::{Finding, MAX_FOUND, Region, Regions, Signature};
use crate::row::KeyType;
use crate::schema::findings;

/// The limits on SQL that is built at run time: in all, from one place in the program, and in bytes.
const MAX_BUILT: usize = MAX_FOUND / 2;
const MAX_BUILT_AT_ONE_PLACE: usize = MAX_BUILT / 2;
const MAX_BUILT_BYTES: usize = 4 << 20;
/// At most this many statements are remembered as having come once. Then all are forgotten.
const MAX_SEEN: usize = 16_384;

/// A [`Signature`] as a request has it, without a copy of anything.
pub(crate) struct Call<'a> {
    pub(crate) sql: &'a str,
    pub(crate) parameter_types: &'a [PgTypeInfo],
    pub(crate) row_type: &'static str,
    pub(crate) is_for_first_row: bool,
    pub(crate) is_literal: bool,
    pub(crate) place: &'static Location<'static>,
}

impl Call<'_> {
    #[inline]
    fn has(&self, signature: &Signature) -> bool {
        let own_types = self.parameter_types.iter().map(TypeInfo::name);
        self.sql == signature.sql
            && self.row_type == signature.row_type
            && self.is_for_first_row == signature.is_for_first_row
            && own_types.eq(signature.parameter_types.iter().map(|(_, name)| name))
    }

    fn to_signature(&self) -> Signature {
        let types = self.parameter_types.iter().cloned().map(KeyType::exactly);
        Signature {
            sql: self.sql.to_owned(),
            parameter_types: types.map(|own| own.to_sent()).collect(),
            row_type: self.row_type.to_owned(),
            is_for_first_row: self.is_for_first_row,
            is_literal: self.is_literal,
        }
    }
}

pub(crate) struct StatementList {
    listed: RwLock<Listed>,
    /// It hashes only the SQL, since few statements differ in nothing but their types.
    hasher: RandomState,
    /// The hashes of SQL that was built at run time.
    seen: Mutex<HashSet<u64>>,
    /// Why a statement is not cached when it is added.
    first_finding: Finding,
    /// Set once a statement has been refused.
    pub(crate) overflow: OnceLock<Finding>,
}

#[derive(Default)]
struct Listed {
    /// The hash of each statement, and the position of its region.
    regions: HashTable<(u64, usize)>,
    built: usize,
    built_bytes: usize,
    built_by_place: HashMap<Option<&'static Location<'static>>, usize>,
}

impl StatementList {
    pub(crate) fn new(regions: &Regions) -> Self {
        let names_tables = regions
            .iter()
            .any(|own| own.source.is_named_table() && own.follows_feed());
        Self {
            listed: RwLock::default(),
            hasher: RandomState::default(),
            seen: Mutex::default(),
            first_finding: match names_tables {
                true => findings::not_analysed_yet(),
                false => findings::no_named_table(),
            },
            overflow: OnceLock::new(),
        }
    }

    /// The position of the region of `call`, unless it has none and gets none.
    #[inline]
    pub(crate) fn region_for(&self, call: &Call<'_>, regions: &Regions) -> Option<usize> {
        let hash = self.hasher.hash_one(call.sql);
        let known = self.listed.read().find(hash, regions, |own| call.has(own));
        known.or_else(|| self.add_call(hash, call, regions))
    }

    #[cold]
    fn add_call(&self, hash: u64, call: &Call<'_>, regions: &Regions) -> Option<usize> {
        if !call.is_literal && !self.has_come_before(hash) {
            return None;
        }
        self.add(call.to_signature(), Some(call.place), regions)
    }

    fn has_come_before(&self, hash: u64) -> bool {
        let mut seen = self.seen.lock();
        if seen.len() == MAX_SEEN {
            seen.clear();
        }
        !seen.insert(hash)
    }

    /// As [`region_for`](Self::region_for). A statement from a warm start has no `place`.
    pub(crate) fn add(
        &self,
        signature: Signature,
        place: Option<&'static Location<'static>>,
        regions: &Regions,
    ) -> Option<usize> {
        let hash = self.hasher.hash_one(signature.sql.as_str());
        let mut listed = self.listed.write();
        if let Some(position) = listed.find(hash, regions, |own| *own == signature) {
            return Some(position);
        }

        let has_room = listed.regions.len() < MAX_FOUND
            && (signature.is_literal || listed.take_room_for_built(&signature, place));
        if !has_room {
            self.overflow.get_or_init(|| {
                let place = place.map_or("a warm start".to_owned(), Location::to_string);
                let finding = findings::too_many_statements(&place);
                tracing::warn!("read from the database: {finding}");
                finding
            });
            return None;
        }
        let position = regions.add(Region::of_statement(signature, self.first_finding.clone()))?;
        listed
            .regions
            .insert_unique(hash, (hash, position), |&(hash, _)| hash);
        Some(position)
    }
}

impl Listed {
    #[inline]
    fn find(
        &self,
        hash: u64,
        regions: &Regions,
        is_it: impl Fn(&Signature) -> bool,
    ) -> Option<usize> {
        let is_its_region = |&(_, position): &(u64, usize)| {
            regions[position]
                .found
                .as_ref()
                .is_some_and(|own| is_it(&own.signature))
        };
        self.regions
            .find(hash, is_its_region)
            .map(|&(_, position)| position)
    }

    fn take_room_for_built(
        &mut self,
        signature: &Signature,
        place: Option<&'static Location<'static>>,
    ) -> bool {
        let at_place = self.built_by_place.entry(place).or_default();
        let bytes = self.built_bytes + signature.sql.len();
        if self.built == MAX_BUILT || *at_place == MAX_BUILT_AT_ONE_PLACE || bytes > MAX_BUILT_BYTES
        {
            return false;
        }
        *at_place += 1;
        self.built += 1;
        self.built_bytes = bytes;
        true
    }
}
