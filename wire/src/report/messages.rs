//! A member's heartbeat, and the balancer's answer.
//!
//! There is no separate message for registering. Each report holds all that a balancer needs to
//! know, so a balancer that has restarted needs only the next one.

use std::net::{IpAddr, SocketAddr};
use std::ops::Not;

use serde::{Deserialize, Serialize};

use super::sketch::Sketch;
use super::usage::CacheUsage;
use crate::entities::settlement::SettlementNews;
use crate::name::check_name;
use crate::request::learnt::{LearntRoute, MAX_LEARNT_ROUTES};
use crate::request::transaction_type::TypeSpec;

/// A balancer keeps figures and metrics for each region of each member.
const MAX_REGIONS: usize = 256;

/// What a member posts to each of its balancers at every heartbeat. In JSON, only `name` and
/// `address` are required.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Report {
    /// The member's name, which is unique in the cluster.
    pub name: String,
    /// Where it serves requests.
    pub address: SocketAddr,
    /// Where it serves its metrics and its peers.
    #[serde(default)]
    pub admin_address: Option<SocketAddr>,
    /// Whether that listener speaks TLS.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub admin_tls: bool,
    /// The pool that it serves in, unless that is the default one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pool: Option<String>,
    /// A random number that is new with each start, so that a balancer notices a restart.
    #[serde(default)]
    pub instance: u64,
    /// Its share of the requests, relative to the other members.
    #[serde(default = "default_weight")]
    pub weight: u32,
    /// The time between its reports.
    #[serde(default = "default_heartbeat_ms")]
    pub heartbeat_ms: u64,
    /// Whether it wants requests.
    #[serde(default)]
    pub phase: Phase,
    /// Its load, from 0 for an idle member to 100.
    #[serde(default)]
    pub load: f64,
    /// The transaction types of its application.
    #[serde(default)]
    pub types: Vec<TypeSpec>,
    /// What it has found out about the routes that those do not describe.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub learnt_routes: Vec<LearntRoute>,
    /// This is `None` for a member without a cache.
    #[serde(default)]
    pub cache: Option<CacheUsage>,
    /// What its types have read since a balancer asked for that. A type and class may come twice.
    #[serde(default)]
    pub working_sets: Vec<WorkingSet>,
    /// How many members a balancer last told it of. One that has just started waits for so many.
    #[serde(default)]
    pub known_members: u32,
    /// This is `None` for a member without a cache, which keeps no settlements.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub news: Option<SettlementNews>,
}

fn default_weight() -> u32 {
    1
}

fn default_heartbeat_ms() -> u64 {
    1000
}

/// The stage of its life that a member is in.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// It takes requests.
    #[default]
    Serving,
    /// It is running, but its application takes no requests.
    Undeployed,
    /// It will stop once the balancers have no request at it.
    Draining,
    /// It has left the cluster. This is its last report.
    Stopped,
}

/// The keys of one class that one transaction type has read lately.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct WorkingSet {
    /// The name of the type.
    pub transaction_type: String,
    /// The name of the cache region.
    pub class: String,
    /// The distinct keys that were read.
    pub keys: Sketch,
    /// What an entry takes of the cache's budget, averaged over the reads.
    pub mean_entry_bytes: f64,
}

/// A balancer's answer to a [`Report`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Acknowledgement {
    /// The requests that this balancer has at the member. A draining member waits for 0.
    pub in_flight: u32,
    /// The cooperating members that are up. Only a member that cooperates is told of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub peers: Vec<PeerAddress>,
    /// Whether the balancer routes by entity. Only a member that cooperates is told so.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub follows_entities: bool,
    /// The classes that have pages, by what all the members have learnt.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub learnt_classes: Vec<String>,
    /// Whether the balancer's policy reads the reports' `working_sets`.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub wants_working_sets: bool,
    /// A random number that is new with each directory of entities. It is 0 if there is none.
    #[serde(default)]
    pub directory: u64,
    /// How many members are alive.
    #[serde(default)]
    pub members: u32,
    /// Whether the balancer has just started, and still waits for members. Its `peers` and its
    /// count of `members` are then incomplete.
    #[serde(rename = "is_gathering", default, skip_serializing_if = "Not::not")]
    pub is_starting: bool,
}

/// How other members reach a member that cooperates.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PeerAddress {
    /// The member's name, which decides the keys that it is home to.
    pub name: String,
    /// The address of its admin listener.
    pub address: SocketAddr,
    /// Whether that listener speaks TLS.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub tls: bool,
    /// Its weight in the balancer's routing, which is 0 while it is meant to get no requests.
    #[serde(default)]
    pub weight: u32,
}

impl Report {
    /// Replaces each wildcard address, such as `0.0.0.0`, with `own_ip`, and keeps its port.
    pub fn seen_from(mut self, own_ip: IpAddr) -> Self {
        replace_wildcard(&mut self.address, own_ip);
        if let Some(admin_address) = &mut self.admin_address {
            replace_wildcard(admin_address, own_ip);
        }
        self
    }

    /// How peers reach this member, or `None` if it does not cooperate.
    pub fn peer_address(&self) -> Option<PeerAddress> {
        let cooperates = self.cache.as_ref()?.peers.is_some();
        if !cooperates {
            return None;
        }
        Some(PeerAddress {
            name: self.name.clone(),
            address: self.admin_address?,
            tls: self.admin_tls,
            weight: self.weight,
        })
    }

    /// The query that names this member in the calls that leave and fetch its hottest keys.
    pub fn query_for_keys(&self) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.append_pair("member", &self.name);
        if let Some(pool) = &self.pool {
            query.append_pair("pool", pool);
        }
        query.finish()
    }

    /// Checks the names, addresses and numbers, and describes the first that is not valid. The
    /// types are left to [`Classifier::new`](crate::Classifier::new).
    pub fn check(&self) -> Result<(), String> {
        check_name("a member's name", &self.name)?;
        if let Some(pool) = &self.pool {
            check_name("a pool's name", pool)?;
        }
        check_address(self.address)?;
        if let Some(admin_address) = self.admin_address {
            check_address(admin_address)?;
        }

        let regions = match &self.cache {
            Some(cache) => cache.regions.as_slice(),
            None => &[],
        };
        for region in regions {
            check_name("a region's name", &region.name)?;
        }

        if !(1..=1000).contains(&self.weight) {
            return Err("weight must be from 1 to 1000".to_owned());
        }
        if !(10..=60_000).contains(&self.heartbeat_ms) {
            return Err("heartbeat_ms must be from 10 to 60000".to_owned());
        }
        if !(0.0..=100.0).contains(&self.load) {
            return Err("load must be from 0 to 100".to_owned());
        }
        if regions.len() > MAX_REGIONS {
            return Err(format!("a cache may have at most {MAX_REGIONS} regions"));
        }
        if self.learnt_routes.len() > MAX_LEARNT_ROUTES {
            return Err(format!(
                "a member may report at most {MAX_LEARNT_ROUTES} learnt routes"
            ));
        }
        self.learnt_routes.iter().try_for_each(LearntRoute::check)
    }
}

fn replace_wildcard(address: &mut SocketAddr, own_ip: IpAddr) {
    if address.ip().is_unspecified() {
        address.set_ip(own_ip);
    }
}

fn check_address(address: SocketAddr) -> Result<(), String> {
    // An IPv4 address may come in its IPv6 form, which the tests below would not see through.
    let ip = address.ip().to_canonical();
    if ip.is_unspecified() || ip.is_multicast() || address.port() == 0 {
        return Err(format!(
            "{address} is not an address that one can connect to"
        ));
    }
    Ok(())
}
