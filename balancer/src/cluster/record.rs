//! All that is known of one server.

use std::net::SocketAddr;
use std::time::Duration;

use calb_wire::{CacheUsage, Phase, Report};

use super::discovery::Target;
use super::health::{Health, State};

/// A *member*, which registers itself by reporting, or a *backend*, which the settings name.
#[derive(Default)]
pub(super) struct Record {
    pub(super) name: String,
    /// A backend has none until its name has been resolved.
    pub(super) address: Option<SocketAddr>,
    pub(super) weight: u32,
    /// A number that changes when the server gets a new process or a new address.
    pub(super) incarnation: u64,
    /// A member's last report. A backend has none.
    pub(super) report: Option<Report>,
    /// What the settings say of a backend. A member has none.
    pub(super) target: Option<Target>,
    /// What sessions know it by. This is `None` until it has been worked out, or without sessions.
    pub(super) label: Option<String>,
    pub(super) health: Health,
    /// The state that the log last showed. This is `None` before the first line about the server,
    /// and again after the line that says it is gone.
    pub(super) logged_state: Option<State>,
    /// Whether it is no longer part of the pool. It still keeps its slot for a while.
    pub(super) has_left: bool,
}

impl Record {
    /// The record of a server that has not been heard from, and so is down.
    pub(super) fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            weight: 1,
            ..Self::default()
        }
    }

    pub(super) fn is_member(&self) -> bool {
        self.report.is_some()
    }

    pub(super) fn is_backup(&self) -> bool {
        self.target.as_ref().is_some_and(|target| target.is_backup)
    }

    /// The name that its certificate must be for. A member is known only by its address.
    pub(super) fn host(&self) -> String {
        match (&self.target, self.address) {
            (Some(target), _) => target.host().to_owned(),
            (None, Some(address)) => address.ip().to_string(),
            (None, None) => self.name.clone(),
        }
    }

    /// What a member last reported of its cache, if it has one.
    pub(super) fn cache(&self) -> Option<&CacheUsage> {
        self.report.as_ref()?.cache.as_ref()
    }

    /// Whether `report` is the first from the process that sent it.
    pub(super) fn is_new_process(&self, report: &Report) -> bool {
        let last = self.report.as_ref();
        last.is_none_or(|last| last.instance != report.instance)
    }

    /// Takes `report` as the member's latest, and as a heartbeat.
    pub(super) fn update(&mut self, report: Report, now: Duration) {
        let interval = Duration::from_millis(report.heartbeat_ms);
        let has_restarted = self.is_new_process(&report);
        self.health
            .heartbeat(now, interval, report.phase, has_restarted);

        self.weight = report.weight;
        self.has_left = report.phase == Phase::Stopped;
        self.report = Some(report);
    }
}
