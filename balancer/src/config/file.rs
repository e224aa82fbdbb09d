//! The TOML file, and reading it. `docs/configuration.md` describes every key.

use std::mem;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use anyhow::Result;
use calb_support::listen::ListenAddress;
use calb_support::text;
use serde::Deserialize;

use super::backend::{Backend, Dns};
use super::bounds::MAX_FILE_BYTES;
use super::header_rules::Headers;
use super::health::Health;
use super::pool::{DEFAULT_POOL, PoolTable, PoolTables};
use super::scope::Scope;
use super::sticky::{Sticky, StickyKind};
use super::tables::{CacheSizes, Limits, Routing, Timeouts};
use super::tag_header::TagHeader;
use super::tls::{KeyFiles, ServerTlsFiles, Tls};
use super::types::Types;
use super::values::{Network, Parsed, number};
use crate::policy::PolicyKind;

/// What the file holds. After the flags have been laid over it, it holds those too.
///
/// This is also the whole of one pool's settings. The file as it was read is the default pool, and
/// [`Config::for_pool`] makes another from it.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) listen: Option<Parsed<ListenAddress>>,
    pub(crate) admin_listen: Option<Parsed<ListenAddress>>,
    /// The policy to start with. The admin API may since have switched to another.
    pub(crate) policy: Parsed<PolicyKind>,
    /// In decentralised mode, the name of the server beside this balancer.
    pub(crate) local_member: Option<Parsed<String>>,
    /// The number of proxy threads, or 0 for one on each core.
    #[serde(deserialize_with = "number::<_, 0, 1024>")]
    pub(crate) threads: u32,
    /// The clients whose `X-Forwarded-*` and `Forwarded` headers are kept.
    pub(crate) trusted_proxies: Vec<Parsed<Network>>,
    /// The front ends that begin each connection with a header of the PROXY protocol.
    pub(crate) proxy_protocol: Vec<Parsed<Network>>,
    /// The path `-` means stdout.
    pub(crate) access_log: Option<Parsed<PathBuf>>,
    pub(crate) access_log_format: AccessLogFormat,
    /// Whether requests get a `Via` header, as they do by default.
    pub(crate) via: Option<bool>,
    pub(crate) backends: Vec<Backend>,
    pub(crate) types: Types,
    pub(crate) cache: CacheSizes,
    pub(crate) tls: Option<Tls>,
    pub(crate) timeouts: Timeouts,
    pub(crate) limits: Limits,
    pub(crate) health: Health,
    pub(crate) routing: Routing,
    pub(crate) admin_tls: Option<KeyFiles>,
    pub(crate) server_tls: Option<ServerTlsFiles>,
    pub(crate) sticky: Option<Sticky>,
    #[serde(rename = "tags")]
    pub(crate) tag_header: Option<TagHeader>,
    pub(crate) headers: Headers,
    pub(crate) dns: Dns,
    pub(super) pools: PoolTables,
    /// This is no key of the file, and is `None` for the default pool.
    #[serde(skip)]
    pub(super) pool_name: Option<String>,
    /// This is no key either. The default pool's scope is everything.
    #[serde(skip)]
    pub(crate) scope: Scope,
}

impl Config {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let toml = text::read(path, MAX_FILE_BYTES)?;
        let mut config: Self = text::parse_toml(path, &toml)?;
        config.resolve_paths(path.parent().unwrap_or(path));
        Ok(config)
    }

    /// Makes the paths relative to the file's own `directory`, so that the file means the same
    /// wherever the balancer is started.
    fn resolve_paths(&mut self, directory: &Path) {
        let mut paths = Vec::new();
        let mut key_files = Vec::from_iter(&mut self.admin_tls);
        if let Some(tls) = &mut self.tls {
            paths.extend([&mut tls.certificate, &mut tls.key]);
            key_files.extend(&mut tls.certificates);
        }
        for files in key_files {
            paths.extend([&mut files.certificate, &mut files.key]);
        }
        paths.extend(&mut self.access_log);
        paths.extend(&mut self.routing.ward_plan);
        paths.extend(self.server_tls.as_mut().and_then(|files| files.ca.as_mut()));
        for pool in &mut self.pools.0 {
            paths.extend(&mut pool.routing.ward_plan);
            paths.extend(pool.server_tls.as_mut().and_then(|files| files.ca.as_mut()));
        }

        for path in paths {
            resolve_path(path, directory);
        }
    }

    /// The settings of the pools in `[[pools]]`.
    pub(super) fn other_pools(&self) -> Vec<Self> {
        let mut shared = self.clone();
        let pools = mem::take(&mut shared.pools);
        pools
            .0
            .into_iter()
            .map(|pool| shared.for_pool(pool))
            .collect()
    }

    /// A pool has the top's timeouts, limits and header rules, unless it gives its own. What
    /// describes the default pool's application, such as its health check, is not inherited.
    fn for_pool(&self, pool: PoolTable) -> Self {
        Self {
            pool_name: Some(pool.name().to_owned()),
            scope: pool.scope(),
            timeouts: pool.timeouts.over(&self.timeouts),
            limits: pool.limits.over(&self.limits),
            headers: self.headers.clone().followed_by(&pool.headers),
            policy: pool.policy,
            local_member: None,
            backends: pool.backends,
            types: pool.types,
            cache: pool.cache,
            health: pool.health,
            routing: pool.routing,
            sticky: pool.sticky,
            tag_header: pool.tag_header,
            server_tls: pool.server_tls,
            ..self.clone()
        }
    }

    pub(crate) fn pool_name(&self) -> &str {
        self.pool_name.as_deref().unwrap_or(DEFAULT_POOL)
    }

    /// Whether these are the settings of the default pool, and there are others.
    pub(crate) fn has_other_pools(&self) -> bool {
        !self.pools.0.is_empty()
    }

    /// The name of the cookie that keeps a session on its server, if sessions are kept.
    pub(super) fn sticky_cookie(&self) -> Option<String> {
        let sticky = self.sticky.as_ref()?;
        let default = match (sticky.kind, &self.pool_name) {
            (StickyKind::Insert, None) => "calb_server".to_owned(),
            // Several pools may share a host, and so its cookies.
            (StickyKind::Insert, Some(pool)) => format!("calb_server_{pool}"),
            _ => "JSESSIONID".to_owned(),
        };
        Some(sticky.cookie.clone().unwrap_or(default))
    }

    /// Whether `address` is that of a proxy which may say where its requests came from.
    pub(crate) fn trusts(&self, address: IpAddr) -> bool {
        is_among(&self.trusted_proxies, address)
    }

    /// Whether any client may speak the PROXY protocol.
    pub(crate) fn has_front_ends(&self) -> bool {
        !self.proxy_protocol.is_empty()
    }

    pub(crate) fn expects_proxy_header_from(&self, address: IpAddr) -> bool {
        is_among(&self.proxy_protocol, address)
    }

    pub(super) fn has_backend(&self, name: &str) -> bool {
        self.backends.iter().any(|backend| backend.name == name)
    }
}

fn is_among(networks: &[Parsed<Network>], address: IpAddr) -> bool {
    networks
        .iter()
        .any(|Parsed(Network(network))| network.contains(&address))
}

fn resolve_path(Parsed(path): &mut Parsed<PathBuf>, directory: &Path) {
    let is_standard_stream = path == Path::new("-");
    if !is_standard_stream {
        *path = directory.join(&path);
    }
}

/// How the lines of the access log are written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum AccessLogFormat {
    /// The combined format of Apache and nginx
    #[default]
    Combined,
    /// An object on each line, with the server, the timings and the reason for the routing
    Json,
}
