//! Finding the servers that the backends in the settings stand for.
//!
//! Most backends are one server. Others stand for all the A and AAAA records of a name, or for its
//! SRV records, and those are looked up again at each `resolve_interval`. A look-up that fails
//! changes nothing. `absence.rs` says what an empty answer does.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use anyhow::{Context, Result};
use futures_util::future::join_all;
use hickory_resolver::config::{NameServerConfig, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::net::{DnsError, NetError};
use hickory_resolver::proto::op::ResponseCode;
use hickory_resolver::proto::rr::{RData, RecordType};
use hickory_resolver::{Resolver, TokioResolver};
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::absence::Absence;
use crate::config::{Backend, Config, Dns, MAX_SERVERS, Resolve};

/// The greatest weight of a server. The weights of SRV records are scaled down to fit.
const MAX_WEIGHT: u32 = 1000;

/// One server that a backend stands for.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Target {
    /// Its `host:port`, by which the status shows it and the policies hash it.
    pub(super) name: String,
    /// The `host:port` by which it knows itself. For a server that was found by its address, this
    /// has the name that was looked up.
    pub(super) authority: String,
    /// If there are none, `name` is for the system to resolve.
    pub(super) addresses: Vec<SocketAddr>,
    pub(super) weight: u32,
    pub(super) is_backup: bool,
    pub(super) route: Option<String>,
}

impl Target {
    fn of(backend: &Backend) -> Self {
        Self {
            name: backend.name.clone(),
            authority: backend.name.clone(),
            addresses: Vec::new(),
            weight: backend.weight,
            is_backup: backend.is_backup,
            route: backend.route.clone(),
        }
    }

    /// The name that its certificate must be for.
    pub(super) fn host(&self) -> &str {
        split_port(&self.authority).0
    }
}

fn split_port(authority: &str) -> (&str, u16) {
    let (host, port) = authority.rsplit_once(':').unwrap_or((authority, ""));
    (host.trim_matches(['[', ']']), port.parse().unwrap_or(0))
}

/// A server as the name server gave it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct FoundServer {
    name: String,
    authority: String,
    addresses: Vec<SocketAddr>,
    /// The weight of its SRV record, as a share of the greatest among them.
    relative_weight: Option<f32>,
    has_lower_priority: bool,
}

/// What is remembered of one backend's name.
#[derive(Default)]
struct KnownName {
    found: Vec<FoundServer>,
    asked_at: Option<Instant>,
    absence: Absence,
    /// What was last logged about it, unless it has had records since.
    last_complaint: Option<String>,
}

#[derive(Default)]
pub(super) struct Discovery {
    /// By the backend's name.
    known_names: HashMap<String, KnownName>,
}

/// The last servers that each backend's name stood for, by that name.
pub(super) type Answers = BTreeMap<String, Vec<FoundServer>>;

impl Discovery {
    /// Goes on from the `answers` that a predecessor had. They count until a look-up succeeds.
    pub(super) fn after(answers: Answers) -> Self {
        let mut discovery = Self::default();
        for (name, found) in answers {
            discovery.known_names.entry(name).or_default().found = found;
        }
        discovery
    }

    pub(super) fn answers(&self) -> Answers {
        self.known_names
            .iter()
            .map(|(name, known)| (name.clone(), known.found.clone()))
            .collect()
    }

    /// The servers of all the backends in `config`. Names that are due are looked up first.
    pub(super) async fn targets(&mut self, config: &Config) -> Vec<Target> {
        let mut refreshes = Vec::new();
        for backend in &config.backends {
            if backend.resolve != Resolve::One {
                let mut known = self.known_names.remove(&backend.name).unwrap_or_default();
                refreshes.push(async move {
                    known.refresh_if_due(backend, config).await;
                    (backend.name.clone(), known)
                });
            }
        }
        // Replacing the map also forgets the backends that a reload has removed.
        self.known_names = join_all(refreshes).await.into_iter().collect();

        let mut targets = Vec::<Target>::new();
        for backend in &config.backends {
            let of_backend = match self.known_names.get(&backend.name) {
                Some(known) => known.targets(backend),
                None => vec![Target::of(backend)],
            };
            for target in of_backend {
                let is_new = targets.iter().all(|earlier| earlier.name != target.name);
                if is_new && targets.len() < MAX_SERVERS {
                    targets.push(target);
                }
            }
        }
        targets
    }
}

impl KnownName {
    fn targets(&self, backend: &Backend) -> Vec<Target> {
        let target_for = |found: &FoundServer| Target {
            name: found.name.clone(),
            authority: found.authority.clone(),
            addresses: found.addresses.clone(),
            weight: match found.relative_weight {
                Some(share) => ((share * MAX_WEIGHT as f32).round() as u32).max(1),
                None => backend.weight,
            },
            is_backup: backend.is_backup || found.has_lower_priority,
            route: None,
        };
        self.found.iter().map(target_for).collect()
    }

    async fn refresh_if_due(&mut self, backend: &Backend, config: &Config) {
        let is_fresh = self
            .asked_at
            .is_some_and(|at| at.elapsed() < config.health.resolve_interval);
        if is_fresh && !self.found.is_empty() && !self.absence.has_begun() {
            return;
        }
        self.asked_at = Some(Instant::now());

        let complaint = match self.look_up(backend, config).await {
            Ok(found) => self.take_answer(found).map(str::to_owned),
            Err(error) => Some(format!("the last servers of a name stay: {error:#}")),
        };
        if let Some(text) = &complaint
            && complaint != self.last_complaint
        {
            tracing::warn!(backend = backend.name, "{text}");
        }
        self.last_complaint = complaint;
    }

    /// Returns what to log about the answer, if anything.
    fn take_answer(&mut self, found: Vec<FoundServer>) -> Option<&'static str> {
        if self.absence.accepts(&found) {
            self.found = found;
        }
        if self.found.is_empty() {
            Some("a name has no records, and so no servers")
        } else if self.absence.has_begun() {
            Some("a name has no records; its servers go unless they return")
        } else {
            None
        }
    }

    async fn look_up(&self, backend: &Backend, config: &Config) -> Result<Vec<FoundServer>> {
        let query = Query {
            resolver: new_resolver(&config.dns)?,
            config,
            earlier: &self.found,
        };
        match backend.resolve {
            Resolve::Srv => query.services(&backend.name).await,
            _ => query.each_address(&backend.name).await,
        }
    }
}

/// Whether `error` is the answer that there are no such records. A name server that only refers us
/// to others has not said so. RFC 2308, section 2.2, tells the two apart in this way.
fn denies_records(error: &NetError) -> bool {
    let NetError::Dns(DnsError::NoRecordsFound(answer)) = error else {
        return false;
    };
    answer.response_code == ResponseCode::NXDomain || answer.soa.is_some() || answer.ns.is_none()
}

/// A new resolver for each look-up has no cache, so a change is seen at the next interval whatever
/// the records' lifetime. It also follows changes to the system's settings.
fn new_resolver(dns: &Dns) -> Result<TokioResolver> {
    if dns.servers.is_empty() {
        return Ok(Resolver::builder_tokio()?.build()?);
    }
    let mut servers = Vec::new();
    for server in &dns.servers {
        let address = server.0.0;
        let mut server = NameServerConfig::udp_and_tcp(address.ip());
        for connection in &mut server.connections {
            connection.port = address.port();
        }
        servers.push(server);
    }
    let config = ResolverConfig::from_name_servers(servers);
    Ok(Resolver::builder_with_config(config, TokioRuntimeProvider::default()).build()?)
}

/// One look-up of one backend.
struct Query<'a> {
    resolver: TokioResolver,
    config: &'a Config,
    /// What the last look-up found.
    earlier: &'a [FoundServer],
}

impl Query<'_> {
    async fn records(&self, name: &str, kind: RecordType) -> Result<Vec<RData>> {
        let asking = timeout(self.config.health.timeout, self.resolver.lookup(name, kind));
        match asking.await.context("no answer in time")? {
            Ok(lookup) => Ok(lookup
                .answers()
                .iter()
                .map(|record| record.data.clone())
                .collect()),
            Err(error) if denies_records(&error) => Ok(Vec::new()),
            Err(error) => Err(error.into()),
        }
    }

    /// The addresses of `authority`, which is a `host:port`.
    ///
    /// Some name servers fail every question about IPv6. So if only one of the two questions fails,
    /// the addresses of that kind stay as they were, and the others are taken.
    async fn addresses(&self, authority: &str) -> Result<Vec<SocketAddr>> {
        let (host, port) = split_port(authority);
        let answers = tokio::join!(
            self.records(host, RecordType::A),
            self.records(host, RecordType::AAAA)
        );
        if let (Err(error), Err(_)) = answers {
            return Err(error);
        }

        let mut addresses = Vec::new();
        for (answer, is_ipv4) in [(answers.0, true), (answers.1, false)] {
            match answer {
                Ok(records) => {
                    let ips = records.iter().filter_map(RData::ip_addr);
                    addresses.extend(ips.map(|ip: IpAddr| SocketAddr::new(ip, port)));
                }
                Err(_) => {
                    let earlier = self.earlier_addresses(authority);
                    addresses.extend(earlier.filter(|address| address.is_ipv4() == is_ipv4));
                }
            }
        }
        Ok(addresses)
    }

    fn earlier_addresses(&self, authority: &str) -> impl Iterator<Item = SocketAddr> {
        let same = self
            .earlier
            .iter()
            .filter(move |found| found.authority == authority);
        same.flat_map(|found| found.addresses.iter().copied())
    }

    async fn each_address(&self, authority: &str) -> Result<Vec<FoundServer>> {
        let found_at = |address: SocketAddr| FoundServer {
            name: address.to_string(),
            authority: authority.to_owned(),
            addresses: vec![address],
            relative_weight: None,
            has_lower_priority: false,
        };
        Ok(self
            .addresses(authority)
            .await?
            .into_iter()
            .map(found_at)
            .collect())
    }

    /// A server for each SRV record. Those with any but the best priority become backups.
    async fn services(&self, name: &str) -> Result<Vec<FoundServer>> {
        let mut services = BTreeMap::new();
        for record in self.records(name, RecordType::SRV).await? {
            // The root as a target says that there is no such service.
            if let RData::SRV(service) = record
                && !service.target.is_root()
                && services.len() < MAX_SERVERS
            {
                let host = service.target.to_ascii();
                let authority = format!("{}:{}", host.trim_end_matches('.'), service.port);
                services.insert(authority, service);
            }
        }
        let best_priority = services.values().map(|service| service.priority).min();
        let weights = services.values().map(|service| service.weight);
        let greatest_weight = weights.clone().max().unwrap_or(0);
        let are_weighted = weights.min() != Some(greatest_weight);

        let lookups = join_all(services.keys().map(|authority| self.addresses(authority))).await;
        let mut found = Vec::new();
        for ((authority, service), looked_up) in services.into_iter().zip(lookups) {
            let addresses =
                looked_up.unwrap_or_else(|_| self.earlier_addresses(&authority).collect());
            if !addresses.is_empty() {
                let share = f32::from(service.weight) / f32::from(greatest_weight);
                found.push(FoundServer {
                    name: authority.clone(),
                    authority,
                    addresses,
                    relative_weight: are_weighted.then_some(share),
                    has_lower_priority: Some(service.priority) != best_priority,
                });
            }
        }
        Ok(found)
    }
}
