//! What the store holds for one key.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::renewal::Renewal;
use super::tags::{HeldTags, Tag};
use crate::region::JoinValues;
use crate::row::{Value, allocation, shared_allocation};

/// A value and what the store knows of it. A clone shares everything, and allocates nothing.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) value: Value,
    /// What it takes of the budget, in bytes.
    pub(crate) weight: u32,
    /// Its region's generation when its load began.
    pub(super) generation: u32,
    /// Behind a pointer, because most entries have none.
    pub(super) extras: Option<Arc<Extras>>,
}

pub(super) struct Extras {
    pub(super) expires: Option<Instant>,
    pub(super) tags: HeldTags,
    pub(super) role: Role,
    pub(super) renewal: Option<Box<Renewal>>,
}

/// What an entry is to this server, among cooperating ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// This server is its home, or has no peers.
    Own,
    /// Its home is elsewhere, so it is the first to be evicted.
    Copy,
    /// Its home is elsewhere, and it is not stored here. Only the sessions that asked get it.
    Transient,
}

/// What a load knows of an entry beyond its value.
pub(crate) struct EntryOptions<'a> {
    /// How long the value holds from the load's start. The region's TTL may end it sooner.
    pub(crate) valid_for: Option<Duration>,
    pub(crate) role: Role,
    pub(crate) renewal: Option<Box<Renewal>>,
    pub(crate) joins: &'a JoinValues,
}

impl Entry {
    /// An entry without a value, for the tests of the maps.
    #[cfg(test)]
    pub(super) fn of_weight(weight: u32) -> Self {
        Self {
            value: Value::Nothing,
            weight,
            generation: 0,
            extras: None,
        }
    }

    pub(super) fn role(&self) -> Role {
        match &self.extras {
            Some(extras) => extras.role,
            None => Role::Own,
        }
    }

    pub(crate) fn is_copy(&self) -> bool {
        self.role() == Role::Copy
    }

    pub(super) fn tags(&self) -> &[Arc<Tag>] {
        match &self.extras {
            Some(extras) => &extras.tags,
            None => &[],
        }
    }

    pub(crate) fn has_intact_tags(&self) -> bool {
        self.tags().iter().all(|tag| tag.is_intact())
    }

    pub(crate) fn expires(&self) -> Option<Instant> {
        self.extras.as_ref()?.expires
    }

    pub(super) fn has_expired(&self) -> bool {
        let expires = self.expires();
        expires.is_some_and(|expires| expires <= Instant::now())
    }

    /// Returns `None` if the entry does not expire.
    pub(crate) fn time_left(&self) -> Option<Duration> {
        let expires = self.expires()?;
        Some(expires.saturating_duration_since(Instant::now()))
    }

    pub(crate) fn renewal(&self) -> Option<&Renewal> {
        self.extras.as_ref()?.renewal.as_deref()
    }
}

impl Extras {
    /// What these take behind an `Arc`, with all that they hold.
    pub(super) fn bytes(&self) -> usize {
        let own = shared_allocation(size_of::<Self>());
        let tag_pointers = match self.tags.spilled() {
            true => allocation(size_of_val(self.tags.as_slice())),
            false => 0,
        };
        let tags: usize = self.tags.iter().map(|tag| tag.bytes()).sum();
        let renewal = self.renewal.as_deref().map_or(0, Renewal::bytes);
        own + tag_pointers + tags + renewal
    }
}
