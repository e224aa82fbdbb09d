//! The file's `[[pools]]`: applications other than the one that the top of the file describes.

use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer};

use super::backend::Backend;
use super::header_rules::Headers;
use super::health::Health;
use super::scope::{HostPattern, PathPrefix, Scope};
use super::sticky::Sticky;
use super::tables::{CacheSizes, Limits, Routing, Timeouts};
use super::tag_header::TagHeader;
use super::tls::ServerTlsFiles;
use super::types::Types;
use super::values::{Parsed, number, timeout};
use crate::policy::PolicyKind;

/// The name of the pool that the top of the file describes.
pub(crate) const DEFAULT_POOL: &str = "default";

/// Each request is compared with every pool, and each pool has a policy's tables of its own.
const MAX_POOLS: usize = 256;

/// Pools that can be told apart by their names and by their scopes.
#[derive(Clone, Default, Deserialize)]
#[serde(try_from = "Vec<PoolTable>")]
pub(super) struct PoolTables(pub(super) Vec<PoolTable>);

impl TryFrom<Vec<PoolTable>> for PoolTables {
    type Error = String;

    fn try_from(pools: Vec<PoolTable>) -> Result<Self, String> {
        if pools.len() > MAX_POOLS {
            return Err(format!("there are more than {MAX_POOLS} pools"));
        }
        for (position, pool) in pools.iter().enumerate() {
            let name = pool.name();
            if pool.hosts.is_empty() && pool.paths.is_empty() {
                return Err(format!("the pool {name:?} needs hosts or paths"));
            }
            for earlier in &pools[..position] {
                if earlier.name() == name {
                    return Err(format!("two pools have the name {name:?}"));
                }
                if earlier.scope().ties_with(&pool.scope()) {
                    let earlier = earlier.name();
                    return Err(format!(
                        "the hosts and paths of {earlier:?} and {name:?} clash"
                    ));
                }
            }
        }
        Ok(Self(pools))
    }
}

/// The keys mean what they mean at the top of the file.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PoolTable {
    name: Parsed<PoolName>,
    #[serde(default)]
    hosts: Vec<Parsed<HostPattern>>,
    #[serde(default)]
    paths: Vec<Parsed<PathPrefix>>,
    #[serde(default)]
    pub(super) policy: Parsed<PolicyKind>,
    #[serde(default)]
    pub(super) backends: Vec<Backend>,
    #[serde(default)]
    pub(super) types: Types,
    #[serde(default)]
    pub(super) cache: CacheSizes,
    #[serde(default)]
    pub(super) health: Health,
    #[serde(default)]
    pub(super) routing: Routing,
    #[serde(default)]
    pub(super) headers: Headers,
    #[serde(default)]
    pub(super) timeouts: PoolTimeouts,
    #[serde(default)]
    pub(super) limits: PoolLimits,
    pub(super) sticky: Option<Sticky>,
    #[serde(rename = "tags")]
    pub(super) tag_header: Option<TagHeader>,
    pub(super) server_tls: Option<ServerTlsFiles>,
}

impl PoolTable {
    pub(super) fn name(&self) -> &str {
        &self.name.0.0
    }

    pub(super) fn scope(&self) -> Scope {
        Scope {
            hosts: self.hosts.clone(),
            paths: self.paths.clone(),
        }
    }
}

/// A name that can stand in a URL and in the name of a cookie as it is.
#[derive(Clone)]
struct PoolName(String);

impl FromStr for PoolName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
        if !(1..=64).contains(&text.len()) || !text.bytes().all(is_allowed) {
            return Err(
                "a pool's name is 1 to 64 letters, digits, dots, dashes or underscores".into(),
            );
        }
        if text == DEFAULT_POOL {
            return Err(format!("the top of the file is the pool {DEFAULT_POOL:?}"));
        }
        Ok(Self(text.to_owned()))
    }
}

/// The timeouts that apply after a request's pool is known. One that is left out is the file's.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct PoolTimeouts {
    body: Option<Timeout>,
    connect: Option<Timeout>,
    queue: Option<Timeout>,
    response: Option<Timeout>,
    server_idle: Option<Timeout>,
    tunnel: Option<Timeout>,
}

#[derive(Clone, Copy, Deserialize)]
struct Timeout(#[serde(deserialize_with = "timeout")] Duration);

impl PoolTimeouts {
    pub(super) fn over(&self, top: &Timeouts) -> Timeouts {
        let or = |own: Option<Timeout>, inherited| own.map_or(inherited, |own| own.0);
        Timeouts {
            body: or(self.body, top.body),
            connect: or(self.connect, top.connect),
            queue: or(self.queue, top.queue),
            response: or(self.response, top.response),
            server_idle: or(self.server_idle, top.server_idle),
            tunnel: or(self.tunnel, top.tunnel),
            ..top.clone()
        }
    }
}

/// The same for the limits. Each pool counts its own requests and retries.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct PoolLimits {
    #[serde(deserialize_with = "some_number::<_, 1, 10_000_000>")]
    requests: Option<u32>,
    #[serde(deserialize_with = "some_number::<_, 1, 65_000>")]
    server_connections: Option<u32>,
    #[serde(deserialize_with = "some_number::<_, 1, 16>")]
    attempts: Option<u32>,
    #[serde(deserialize_with = "some_number::<_, 0, 100>")]
    retry_percent: Option<u32>,
    #[serde(deserialize_with = "some_number::<_, 0, 1_000_000>")]
    retry_burst: Option<u32>,
}

fn some_number<'de, D: Deserializer<'de>, const MIN: u32, const MAX: u32>(
    input: D,
) -> Result<Option<u32>, D::Error> {
    number::<D, MIN, MAX>(input).map(Some)
}

impl PoolLimits {
    pub(super) fn over(&self, top: &Limits) -> Limits {
        Limits {
            requests: self.requests.unwrap_or(top.requests),
            server_connections: self.server_connections.unwrap_or(top.server_connections),
            attempts: self.attempts.unwrap_or(top.attempts),
            retry_percent: self.retry_percent.unwrap_or(top.retry_percent),
            retry_burst: self.retry_burst.unwrap_or(top.retry_burst),
            ..top.clone()
        }
    }
}
