//! The heartbeat. Each one is a whole registration, so a restarted balancer needs only the next.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use crate::name::check_name;
use crate::sketch::Sketch;
use crate::transaction_type::TypeSpec;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Report {
    pub name: String,
    /// Where it serves requests.
    pub address: SocketAddr,
    #[serde(default)]
    pub admin_address: Option<SocketAddr>,
    /// Random, and new with each start of the process.
    #[serde(default)]
    pub instance: u64,
    #[serde(default = "one")]
    pub weight: u32,
    #[serde(default = "one_second")]
    pub heartbeat_ms: u64,
    #[serde(default)]
    pub phase: Phase,
    /// From 0, idle, to 100.
    #[serde(default)]
    pub load: f64,
    #[serde(default)]
    pub types: Vec<TypeSpec>,
    #[serde(default)]
    pub cache: Option<CacheUsage>,
    #[serde(default)]
    pub working_sets: Vec<WorkingSet>,
}

fn one() -> u32 {
    1
}

fn one_second() -> u64 {
    1000
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    #[default]
    Serving,
    /// Running, but its application takes no requests.
    Undeployed,
    /// About to stop, once the balancers have nothing in flight.
    Draining,
    Stopped,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Acknowledgement {
    /// The requests this balancer has at the member.
    pub in_flight: u32,
    /// For a member that cooperates: all that do and are up.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub peers: Vec<PeerAddress>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PeerAddress {
    pub name: String,
    /// Its admin listener's.
    pub address: SocketAddr,
}

/// What one type has lately read of one class.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct WorkingSet {
    pub transaction_type: String,
    pub class: String,
    pub keys: Sketch,
    pub mean_entry_bytes: f64,
}

/// What a member's admin listener serves at `/usage`: counters since its start.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Usage {
    pub requests: u64,
    pub cpu_seconds: f64,
    pub load: f64,
    pub cache: Option<CacheUsage>,
    /// The application's own.
    pub counters: BTreeMap<String, u64>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct CacheUsage {
    pub budget: u64,
    pub statements: u64,
    pub refresh_statements: u64,
    pub database_queue: u64,
    /// How many it knows. None if it does not cooperate.
    pub peers: Option<u64>,
    pub peer_calls: u64,
    pub peer_failures: u64,
    pub copy_bytes: u64,
    pub rows: u64,
    pub feed_polls: u64,
    pub upkeep_statements: u64,
    pub bypassing: bool,
    pub resets: u64,
    pub checked: u64,
    pub mismatches: u64,
    pub regions: Vec<RegionUsage>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RegionUsage {
    pub name: String,
    pub hits: u64,
    pub misses: u64,
    pub from_peers: u64,
    pub freshness_misses: u64,
    pub refreshed: u64,
    pub revalidated: u64,
    pub evictions: u64,
    pub invalidations: u64,
    pub entries: u64,
    pub bytes: u64,
    pub full_bytes: u64,
}

impl CacheUsage {
    /// The sum over all regions.
    pub fn total(&self, figure: impl Fn(&RegionUsage) -> u64) -> u64 {
        self.regions.iter().map(figure).fold(0, u64::saturating_add)
    }
}

impl Report {
    /// With `own_ip` in place of wildcard addresses.
    pub fn seen_from(mut self, own_ip: IpAddr) -> Self {
        let addresses = [&mut self.address]
            .into_iter()
            .chain(&mut self.admin_address);
        addresses
            .filter(|address| address.ip().is_unspecified())
            .for_each(|address| address.set_ip(own_ip));
        self
    }

    /// None if it does not cooperate.
    pub fn peer_address(&self) -> Option<PeerAddress> {
        self.cache.as_ref()?.peers?;
        Some(PeerAddress {
            name: self.name.clone(),
            address: self.admin_address?,
        })
    }

    /// Checks all but the types, which `Classifier::new` does.
    pub fn check(&self) -> Result<(), String> {
        check_name("a member's name", &self.name)?;
        for address in [self.address].iter().chain(&self.admin_address) {
            let ip = address.ip().to_canonical();
            if ip.is_unspecified() || ip.is_multicast() || address.port() == 0 {
                return Err(format!(
                    "{address} is not an address that one can connect to"
                ));
            }
        }
        let regions = self.cache.as_ref().map_or(&[][..], |cache| &cache.regions);
        regions
            .iter()
            .try_for_each(|region| check_name("a region's name", &region.name))?;
        let limits = [
            (
                (1..=1000).contains(&self.weight),
                "weight must be from 1 to 1000",
            ),
            (
                (10..=60_000).contains(&self.heartbeat_ms),
                "heartbeat_ms must be from 10 to 60000",
            ),
            (
                (0.0..=100.0).contains(&self.load),
                "load must be from 0 to 100",
            ),
            (regions.len() <= 256, "a cache may have at most 256 regions"),
        ];
        limits
            .iter()
            .find(|(holds, _)| !holds)
            .map_or(Ok(()), |(_, reason)| Err((*reason).to_owned()))
    }
}
