//! The description of a stack: which balancer, how many app servers, and what caches.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use calb_balancer::policy::PolicyKind;
use calb_cache::{Budget, Eviction, Refresh};

use super::rival::Rival;

/// The most app servers that a stack may have. Each is a process on this machine.
pub(crate) const MAX_SERVERS: u32 = 64;

/// The usual size of an app server's pool of database connections.
pub(super) const CONNECTIONS_PER_SERVER: u32 = 8;

/// What stands in front of the app servers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Front {
    /// Our balancer, with this policy.
    Ours(PolicyKind),
    Rival(Rival),
}

impl Front {
    pub(crate) fn round_robin() -> anyhow::Result<Self> {
        let policy = "round-robin".parse().map_err(anyhow::Error::msg)?;
        Ok(Self::Ours(policy))
    }
}

/// What the app servers read through.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum CacheKind {
    #[default]
    Ours,
    /// Every read goes to the database.
    None,
    /// One Redis for all, with the cache memory of the whole cluster.
    Redis,
    /// That Redis, and also a near cache of the usual size in each server.
    RedisAndNear,
}

impl CacheKind {
    pub(crate) fn has_redis(self) -> bool {
        matches!(self, Self::Redis | Self::RedisAndNear)
    }
}

/// How each cache of ours is set up, apart from its size.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Caching {
    pub(crate) eviction: Eviction,
    pub(crate) is_cooperative: bool,
    /// If set, entries expire after this long, and the cache does not follow the change feed.
    pub(crate) ttl: Option<Duration>,
    pub(crate) revalidates: bool,
    pub(crate) refresh: Option<Refresh>,
}

/// What the app servers tell our balancer.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Membership {
    #[default]
    Declared,
    /// They are members, and declare no transaction types.
    Undeclared,
    /// Nothing, since they are its backends.
    Plain,
}

pub(crate) struct StackConfig {
    pub(crate) front: Front,
    pub(crate) membership: Membership,
    /// How many balancers of ours stand in front, unless the policy has one beside each server.
    pub(crate) balancers: u32,
    pub(crate) servers: u32,
    pub(crate) cache_kind: CacheKind,
    /// The cache of each server.
    pub(crate) cache_size: Budget,
    pub(crate) caching: Caching,
    /// What is added to each round trip of an app server to the database, to Redis or to a peer.
    pub(crate) latency: Duration,
    pub(crate) ward_plan: Option<PathBuf>,
    pub(crate) access_log: Option<PathBuf>,
    /// The size of each server's pool of database connections.
    pub(crate) connections_per_server: u32,
    /// Whether the site accepts what the original RUBiS client sends.
    pub(crate) is_classic: bool,
    /// The most clients that will connect at once. A rival's connection limit follows from it.
    pub(crate) max_clients: u32,
    /// Where our first balancer serves the site. Further ones get free ports on the same IP.
    pub(crate) listen: SocketAddr,
    /// As `listen`, for the admin listener.
    pub(crate) admin_listen: SocketAddr,
    /// Whether our processes log to our stderr. Otherwise a log is read only to explain a failure.
    pub(crate) shows_logs: bool,
}

impl StackConfig {
    /// A quiet stack on free ports of the loopback interface.
    pub(crate) fn new(front: Front, servers: u32, cache_size: Budget, caching: Caching) -> Self {
        let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        Self {
            front,
            membership: Membership::Declared,
            balancers: 1,
            servers,
            cache_kind: CacheKind::Ours,
            cache_size,
            caching,
            latency: Duration::ZERO,
            ward_plan: None,
            access_log: None,
            connections_per_server: CONNECTIONS_PER_SERVER,
            is_classic: false,
            max_clients: 0,
            listen: any_port,
            admin_listen: any_port,
            shows_logs: false,
        }
    }
}

/// The name of the app server at `position`. The first is `app-1`.
pub(crate) fn member_name(position: usize) -> String {
    format!("app-{}", position + 1)
}
