//! The records of all servers, and the rules for joining and leaving the pool.
//!
//! Each record has a *slot*, which is also the server's position in the routing and in the proxy's
//! list of servers. A request remembers the slot that it was sent to, and is counted out of that
//! slot when it ends. So records never move, and a server that leaves is at first only marked. Its
//! slot is freed once its last request has ended.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use calb_wire::{PeerAddress, Report};

use super::checks::{CheckResults, Verdict};
use super::endpoint::Outcome;
use super::handover_state::HandoverState;
use super::health::State;
use super::record::Record;
use super::status::MoveStatus;
use crate::config::{Config, MAX_SERVERS};

/// A member that has been down for this long leaves the pool. Otherwise members that died
/// without notice would in the end take up all the slots.
const FORGET_AFTER: Duration = Duration::from_secs(60);

/// A member that has been down for this long is not even tried when no server is up. Its address
/// may belong to another application by now.
const LAST_RESORT_FOR: Duration = Duration::from_secs(20);

/// Why a member's report was not accepted.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ReportError {
    /// The report is wrong in itself.
    #[error("{0}")]
    Malformed(String),
    /// Another server has its name or its address, or the pool is full.
    #[error("{0}")]
    Conflict(String),
}

/// What the registry answers to a report that it has accepted.
pub(super) struct Admission {
    /// The member's slot, unless it has reported that it has stopped.
    pub(super) slot: Option<usize>,
    /// The members that it may cooperate with. There are none if it does not cooperate.
    pub(super) peers: Vec<PeerAddress>,
    /// How many members are alive.
    pub(super) members: u32,
}

/// Servers that are equally good to send requests to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Tier {
    Up,
    Backup,
    /// These still pass their checks.
    Ejected,
    Down,
}

impl Tier {
    /// Returns `None` for a server that must get no new requests.
    pub(super) fn of(record: &Record, now: Duration) -> Option<Self> {
        if record.has_left || record.address.is_none() || !record.health.is_wanted() {
            return None;
        }
        if record.health.silence(now) > LAST_RESORT_FOR {
            return None;
        }
        Some(match record.health.state(now) {
            State::Up if record.is_backup() => Self::Backup,
            State::Up => Self::Up,
            State::Ejected => Self::Ejected,
            _ => Self::Down,
        })
    }
}

#[derive(Default)]
pub(super) struct Registry {
    /// A free slot is `None`.
    pub(super) slots: Vec<Option<Record>>,
    /// The last moves of the running policy, newest first.
    pub(super) moves: VecDeque<MoveStatus>,
    /// When the balancer stopped listening to its members, if it has.
    pub(super) stopped_at: Option<Duration>,
}

/// Looking servers up.
impl Registry {
    /// The servers that have not left, each with its slot.
    pub(super) fn present(&self) -> impl Iterator<Item = (usize, &Record)> {
        self.slots
            .iter()
            .enumerate()
            .filter_map(|(slot, record)| Some((slot, record.as_ref()?)))
            .filter(|(_, record)| !record.has_left)
    }

    /// The last report of each member that has not left.
    pub(super) fn reports(&self) -> impl Iterator<Item = &Report> {
        self.present()
            .filter_map(|(_, record)| record.report.as_ref())
    }

    pub(super) fn slot_of(&self, name: &str) -> Option<usize> {
        self.present()
            .find(|(_, record)| record.name == name)
            .map(|(slot, _)| slot)
    }

    fn named(&mut self, name: &str) -> Option<&mut Record> {
        let slot = self.slot_of(name)?;
        self.slots[slot].as_mut()
    }

    /// How many servers are in `state`.
    pub(super) fn count(&self, state: State, now: Duration) -> usize {
        self.present()
            .filter(|(_, record)| record.health.state(now) == state)
            .count()
    }

    /// The best tier that has a server, which is the one that gets the requests.
    ///
    /// A verdict on health can be wrong, as when a page that all servers share is slow. So with no
    /// server up, trying the others is better than refusing every request.
    pub(super) fn serving_tier(&self, now: Duration) -> Tier {
        let tiers = self
            .present()
            .filter_map(|(_, record)| Tier::of(record, now));
        tiers.min().unwrap_or(Tier::Up)
    }

    /// Whether the last report under the same name declared the same types as `report`.
    pub(super) fn has_same_types_as(&self, report: &Report) -> bool {
        let last = self.reports().find(|last| last.name == report.name);
        last.is_some_and(|last| last.types == report.types)
    }

    /// The part of the handover state that concerns the servers.
    pub(super) fn handover_state(&self, now: Duration) -> HandoverState {
        let mut handed_over = HandoverState::default();
        for (_, record) in self.present() {
            if record.health.is_drained_by_operator {
                handed_over.drained.push(record.name.clone());
            }
            if record.health.state(now) == State::Down {
                continue;
            }
            if let Some(report) = &record.report {
                handed_over.reports.push(report.clone());
            } else if let Some(address) = record.address {
                handed_over
                    .live_backends
                    .insert(record.name.clone(), address);
            }
        }
        handed_over
    }

    /// The members that cooperate and that a member at `asker` can reach.
    ///
    /// Only those that are down are left out. A member that merely gets no requests still has its
    /// entities, and can answer its peers.
    fn peers(&self, asker: IpAddr, now: Duration) -> Vec<PeerAddress> {
        let mut peers = Vec::new();
        for (_, record) in self.present() {
            if record.health.state(now) != State::Down
                && let Some(report) = &record.report
                && let Some(mut peer) = peer_address_for(asker, report)
            {
                if !record.health.is_wanted() {
                    peer.weight = 0;
                }
                peers.push(peer);
            }
        }
        peers
    }
}

/// Joining, leaving and changes of state.
impl Registry {
    /// Enters or updates the member that sent `report`. If it is refused, it is not entered.
    pub(super) fn admit(
        &mut self,
        report: Report,
        now: Duration,
    ) -> Result<Admission, ReportError> {
        let name = report.name.clone();
        let address = report.address;
        let cooperates = report.peer_address().is_some();

        for slot in self.slots_superseded_by(&report, now)? {
            if let Some(superseded) = &mut self.slots[slot] {
                superseded.has_left = true;
            }
        }

        let Some(record) = self.find_or_enter(&name) else {
            let reason = format!("the pool is full at {MAX_SERVERS} servers");
            return Err(ReportError::Conflict(reason));
        };
        let is_new_process = record.is_new_process(&report);
        record.update(report, now);
        if is_new_process {
            self.begin_incarnation(&name, address);
        }

        let peers = if cooperates {
            self.peers(address.ip(), now)
        } else {
            Vec::new()
        };
        let is_alive = |record: &Record| record.health.state(now) != State::Down;
        let alive_members = self
            .present()
            .filter(|(_, record)| record.is_member() && is_alive(record));
        Ok(Admission {
            members: alive_members.count() as u32,
            slot: self.slot_of(&name),
            peers,
        })
    }

    /// The slots of the other servers that have the name or the address in `report`.
    ///
    /// A member that has failed gives way, so that its replacement can take over its name or its
    /// address. A clash with any other server is a mistake, and the report is refused.
    fn slots_superseded_by(
        &self,
        report: &Report,
        now: Duration,
    ) -> Result<Vec<usize>, ReportError> {
        let Report { name, address, .. } = report;
        let mut superseded = Vec::new();
        for (slot, other) in self.present() {
            let has_the_name = other.name == *name;
            let has_the_address = other.address == Some(*address);
            let is_the_sender = has_the_name && has_the_address && other.is_member();
            let clashes = (has_the_name || has_the_address) && !is_the_sender;
            if !clashes {
                continue;
            }

            let gives_way = other.is_member() && other.health.state(now).has_failed();
            if !gives_way {
                let reason = if has_the_name {
                    format!("the name {name:?} is taken")
                } else {
                    format!("the address {address} belongs to {:?}", other.name)
                };
                return Err(ReportError::Conflict(reason));
            }
            superseded.push(slot);
        }
        Ok(superseded)
    }

    /// The record of `name`, which is made if there is none. Returns `None` if there is no room.
    fn find_or_enter(&mut self, name: &str) -> Option<&mut Record> {
        if let Some(slot) = self.slot_of(name) {
            return self.slots[slot].as_mut();
        }
        let slot = self.free_slot()?;
        Some(self.slots[slot].insert(Record::new(name)))
    }

    /// The first free slot. One is added if there is none, unless the pool is full.
    fn free_slot(&mut self) -> Option<usize> {
        if let Some(slot) = self.slots.iter().position(Option::is_none) {
            return Some(slot);
        }
        if self.slots.len() >= MAX_SERVERS {
            return None;
        }
        self.slots.push(None);
        Some(self.slots.len() - 1)
    }

    /// Notes that the server `name` is a new process or has a new address, so that the connections
    /// to it are of no more use.
    fn begin_incarnation(&mut self, name: &str, address: SocketAddr) {
        // The number is unique in the whole process, so it also tells apart two servers that have
        // had the same slot, or have it in different pools.
        static LAST_INCARNATION: AtomicU64 = AtomicU64::new(0);

        let incarnation = LAST_INCARNATION.fetch_add(1, Relaxed) + 1;
        if let Some(record) = self.named(name) {
            record.address = Some(address);
            record.incarnation = incarnation;
        }
    }

    /// Makes the backends those of `results`. One that has no address yet is up at once if its
    /// verdict says so.
    pub(super) fn set_backends(&mut self, results: CheckResults, config: &Config, now: Duration) {
        for record in self.slots.iter_mut().flatten() {
            let is_listed = || {
                results
                    .0
                    .iter()
                    .any(|(target, _)| target.name == record.name)
            };
            if !record.is_member() && !is_listed() {
                record.has_left = true;
            }
        }

        for (target, verdict) in results.0 {
            let name = target.name.clone();
            let Some(record) = self.find_or_enter(&name) else {
                tracing::error!(backend = name, "no room: the pool is full");
                continue;
            };
            record.weight = target.weight;
            record.target = Some(target);
            if record.address.is_none() {
                self.record_check(&name, verdict, config, now);
            }
        }
    }

    /// Records a health check of the backend `name`.
    pub(super) fn record_check(
        &mut self,
        name: &str,
        verdict: Verdict,
        config: &Config,
        now: Duration,
    ) {
        // A reload may have removed the backend while it was being checked.
        let Some(record) = self.named(name) else {
            return;
        };
        let passed = verdict.has_passed;
        let checks = &config.health;
        record.health.check(now, passed, checks.rise, checks.fall);

        match verdict.address {
            Some(address) if record.address != Some(address) => {
                self.begin_incarnation(name, address)
            }
            Some(_unchanged) => {}
            None => record.address = None,
        }
    }

    /// Ejects the server in `slot`, whose last request ended with `outcome`, if it can be spared.
    ///
    /// A fault in the application, or one bad request that is sent again and again, would eject
    /// every server in turn. So a server that accepts connections is ejected only if that leaves at
    /// least as many up as ejected. One that cannot be reached is of no use, and always goes.
    pub(super) fn eject(&mut self, slot: usize, outcome: Outcome, now: Duration) {
        let must_stay_up = match outcome {
            Outcome::Unreachable => 0,
            _ => self.count(State::Ejected, now) + 1,
        };
        let can_spare_one = self.count(State::Up, now) > must_stay_up;

        // Several requests may fail at once. Only the first may eject, or each would double the
        // length of the ejection.
        if can_spare_one
            && let Some(record) = &mut self.slots[slot]
            && record.health.state(now) == State::Up
        {
            record.health.eject(now);
        }
    }

    /// Returns whether there is a server `name`.
    pub(super) fn set_drained(&mut self, name: &str, is_drained: bool) -> bool {
        let Some(record) = self.named(name) else {
            return false;
        };
        record.health.is_drained_by_operator = is_drained;
        true
    }

    pub(super) fn forget_silent_members(&mut self, now: Duration) {
        for record in self.slots.iter_mut().flatten() {
            if record.health.silence(now) > FORGET_AFTER {
                record.has_left = true;
            }
        }
    }
}

/// Where a member at `asker` reaches the member that sent `report`, if that one cooperates. A
/// listener on loopback cannot be reached from another host.
fn peer_address_for(asker: IpAddr, report: &Report) -> Option<PeerAddress> {
    let peer = report.peer_address()?;
    let host = report.address.ip();
    let is_same_host = host == asker || host.is_loopback();
    if peer.address.ip().is_loopback() && !is_same_host {
        return None;
    }
    Some(peer)
}
