//! Who is in the cluster, and what they have said.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use calb_wire::TypeSpec;
use calb_wire::{PeerAddress, Phase, Report};

use super::health::{Health, State};
use crate::config::{Config, MAX_SERVERS};
use crate::policy::Catalog;

/// A member that has been down for this long is taken off the list.
const FORGET_AFTER: Duration = Duration::from_secs(60);

pub(super) struct Record {
    pub(super) name: String,
    /// None for a backend whose name has not resolved yet.
    pub(super) address: Option<SocketAddr>,
    pub(super) weight: u32,
    pub(super) incarnation: u64,
    /// None for a backend.
    pub(super) report: Option<Report>,
    pub(super) health: Health,
    /// The state that was last logged.
    pub(super) announced: Option<State>,
    /// It keeps its slot until its last request has ended.
    pub(super) has_left: bool,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{0}")]
    Malformed(String),
    #[error("{0}")]
    Conflict(String),
}

#[derive(Default)]
pub(super) struct Registry {
    pub(super) slots: Vec<Option<Record>>,
    incarnations: u64,
}

impl Registry {
    pub(super) fn present(&self) -> impl Iterator<Item = (usize, &Record)> {
        self.slots.iter().enumerate().filter_map(|(slot, record)| {
            Some((slot, record.as_ref().filter(|record| !record.has_left)?))
        })
    }

    pub(super) fn slot_of(&self, name: &str) -> Option<usize> {
        self.present()
            .find(|(_, record)| record.name == name)
            .map(|(slot, _)| slot)
    }

    pub(super) fn named(&mut self, name: &str) -> Option<&mut Record> {
        self.slot_of(name)
            .and_then(|slot| self.slots[slot].as_mut())
    }

    /// The record of `name`, made if need be and if there is room.
    fn enter(&mut self, name: &str) -> Option<&mut Record> {
        let slot = self
            .slot_of(name)
            .or_else(|| self.slots.iter().position(Option::is_none))
            .unwrap_or(self.slots.len());
        if slot == self.slots.len() && slot < MAX_SERVERS {
            self.slots.push(None);
        }
        Some(self.slots.get_mut(slot)?.get_or_insert_with(|| Record {
            name: name.to_owned(),
            address: None,
            weight: 1,
            incarnation: 0,
            report: None,
            health: Health::default(),
            announced: None,
            has_left: false,
        }))
    }

    /// Marks the server `name` as a new process or at a new address.
    fn relocate(&mut self, name: &str, address: SocketAddr) {
        self.incarnations += 1;
        let incarnation = self.incarnations;
        self.named(name)
            .into_iter()
            .for_each(|record| (record.address, record.incarnation) = (Some(address), incarnation));
    }

    pub(super) fn admit(&mut self, report: Report, now: Duration) -> Result<(), Refusal> {
        let (name, address) = (report.name.clone(), report.address);
        let mut superseded = Vec::new();
        for (slot, other) in self.present() {
            let clash = match (other.name == name, other.address == Some(address)) {
                (true, true) if other.report.is_some() => continue,
                (false, false) => continue,
                (true, _) => format!("the name {name:?} is taken"),
                (false, true) => format!("the address {address} belongs to {:?}", other.name),
            };
            if other.report.is_none()
                || !matches!(other.health.state(now), State::Down | State::Ejected)
            {
                return Err(Refusal::Conflict(clash));
            }
            superseded.push(slot);
        }
        superseded.into_iter().for_each(|slot| {
            self.slots[slot]
                .iter_mut()
                .for_each(|record| record.has_left = true)
        });

        let record = self.enter(&name).ok_or_else(|| {
            Refusal::Conflict(format!("the cluster is full at {MAX_SERVERS} servers"))
        })?;
        let is_new = record
            .report
            .as_ref()
            .is_none_or(|last| last.instance != report.instance);
        record.health.heartbeat(
            now,
            Duration::from_millis(report.heartbeat_ms),
            report.phase,
            is_new,
        );
        (record.weight, record.has_left) = (report.weight, report.phase == Phase::Stopped);
        record.report = Some(report);
        if is_new {
            self.relocate(&name, address);
        }
        Ok(())
    }

    /// Records a health check of the backend `name`. `passed_at` is the address that answered.
    pub(super) fn checked(
        &mut self,
        name: &str,
        passed_at: Option<SocketAddr>,
        config: &Config,
        now: Duration,
    ) {
        let Some(record) = self.named(name) else {
            return;
        };
        record.health.check(
            now,
            passed_at.is_some(),
            config.health.rise,
            config.health.fall,
        );
        if let Some(address) = passed_at.filter(|address| record.address != Some(*address)) {
            self.relocate(name, address);
        }
    }

    /// A new backend that is among the `answering` is up at once.
    pub(super) fn set_backends(
        &mut self,
        config: &Config,
        answering: &HashMap<String, SocketAddr>,
        now: Duration,
    ) {
        for record in self
            .slots
            .iter_mut()
            .flatten()
            .filter(|record| record.report.is_none())
        {
            record.has_left |= config
                .backends
                .iter()
                .all(|backend| backend.name() != record.name);
        }
        for backend in &config.backends {
            let Some(record) = self.enter(backend.name()) else {
                tracing::error!(backend = backend.name(), "no room: the cluster is full");
                continue;
            };
            record.weight = backend.weight;
            if record.address.is_none() {
                self.checked(
                    backend.name(),
                    answering.get(backend.name()).copied(),
                    config,
                    now,
                );
            }
        }
    }

    pub(super) fn forget_the_silent(&mut self, now: Duration) {
        self.slots
            .iter_mut()
            .flatten()
            .for_each(|record| record.has_left |= record.health.silence(now) > FORGET_AFTER);
    }

    /// The members that cooperate and can answer. One that only gets no requests keeps its entities.
    pub(super) fn peers(&self, asker: IpAddr, now: Duration) -> Vec<PeerAddress> {
        let alive = self
            .present()
            .filter(|(_, record)| record.health.state(now) != State::Down);
        let reachable = |report: &Report| {
            let is_same_host = report.address.ip() == asker || report.address.ip().is_loopback();
            report
                .peer_address()
                .filter(|peer| is_same_host || !peer.address.ip().is_loopback())
        };
        alive
            .filter_map(|(_, record)| reachable(record.report.as_ref()?))
            .collect()
    }

    fn reports(&self) -> impl Iterator<Item = &Report> + Clone {
        self.slots
            .iter()
            .flatten()
            .filter(|record| !record.has_left)
            .filter_map(|record| record.report.as_ref())
    }

    /// The file's types, then those of each release that members run, the most common first.
    pub(super) fn type_sources<'a>(&'a self, config: &'a Config) -> Vec<&'a [TypeSpec]> {
        let mut releases = Vec::<(&[TypeSpec], usize)>::new();
        for report in self.reports().filter(|report| !report.types.is_empty()) {
            match releases
                .iter_mut()
                .find(|(types, _)| *types == report.types)
            {
                Some((_, members)) => *members += 1,
                None => releases.push((&report.types, 1)),
            }
        }
        releases.sort_by_key(|(_, members)| std::cmp::Reverse(*members));
        [&config.types.0[..]]
            .into_iter()
            .chain(releases.into_iter().map(|(types, _)| types))
            .collect()
    }

    pub(super) fn catalog(&self, types: &[TypeSpec], config: &Config) -> Catalog {
        let caches = self.reports().filter_map(|report| report.cache.as_ref());
        let mut class_bytes = BTreeMap::new();
        for region in caches.clone().flat_map(|cache| &cache.regions) {
            let bytes: &mut u64 = class_bytes.entry(region.name.clone()).or_default();
            *bytes = region.full_bytes.max(*bytes);
        }
        class_bytes.extend(
            config
                .cache
                .classes
                .iter()
                .map(|(class, size)| (class.0.clone(), size.0)),
        );
        let capacity = caches
            .map(|cache| cache.budget)
            .chain(config.cache.size.map(|size| size.0))
            .min();
        let measured = self.reports().flat_map(|report| &report.working_sets);
        Catalog::new(types, &class_bytes, measured, capacity.unwrap_or(0))
    }
}
