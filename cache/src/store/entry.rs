//! What the store holds for one key.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::tags::Tag;
use crate::refresh::Renewal;
use crate::value::Value;

#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) value: Value,
    pub(crate) weight: u32,
    pub(super) generation: u32,
    /// Boxed, because most entries have none.
    pub(super) extras: Option<Arc<Extras>>,
}

pub(super) struct Extras {
    pub(super) expires: Option<Instant>,
    pub(super) tags: Vec<Arc<Tag>>,
    pub(super) role: Role,
    pub(super) renewal: Option<Box<Renewal>>,
}

/// What an entry is to this server, among cooperating ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Own,
    /// Its home is elsewhere, so it is the first to go.
    Copy,
    /// For the sessions that asked, and not to be stored.
    Passing,
}

/// What a load knows of an entry beyond its value.
pub(crate) struct Terms {
    /// From the load's start. The region's TTL may be shorter.
    pub(crate) valid_for: Option<Duration>,
    pub(crate) role: Role,
    pub(crate) renewal: Option<Box<Renewal>>,
}

impl Entry {
    pub(super) fn role(&self) -> Role {
        self.extras.as_ref().map_or(Role::Own, |extras| extras.role)
    }

    pub(crate) fn is_copy(&self) -> bool {
        self.role() == Role::Copy
    }

    pub(crate) fn expires(&self) -> Option<Instant> {
        self.extras.as_ref()?.expires
    }

    pub(crate) fn time_left(&self) -> Option<Duration> {
        Some(self.expires()?.saturating_duration_since(Instant::now()))
    }

    pub(crate) fn renewal(&self) -> Option<&Renewal> {
        self.extras.as_ref()?.renewal.as_deref()
    }
}
