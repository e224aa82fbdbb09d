//! The balancer's settings: flags laid over an optional TOML file.

mod file;
mod options;
mod tls;
mod values;
pub mod ward_plan;

use std::net::SocketAddr;
use std::path::Path;

use anyhow::Result;
use tokio_rustls::TlsAcceptor;

pub(crate) use self::file::{Backend, Config, Timeouts};
pub use self::options::Options;
use self::values::Parsed;
use crate::policy::PolicyKind;
use calb_support::text;

const MAX_FILE_BYTES: u64 = 1 << 20;
/// Members and backends together.
pub(crate) const MAX_SERVERS: usize = 1024;

/// Everything that a reload replaces, as one piece.
pub(crate) struct Settings {
    pub(crate) config: Config,
    pub(crate) tls: Option<TlsAcceptor>,
}

/// What only a restart can change.
#[derive(Debug, PartialEq)]
pub(crate) struct Fixed {
    pub(crate) plain: Option<SocketAddr>,
    pub(crate) tls: Option<SocketAddr>,
    pub(crate) admin: SocketAddr,
    pub(crate) threads: usize,
}

fn read(path: &Path) -> Result<Config> {
    let mut config: Config = text::parse_toml(path, &text::read(path, MAX_FILE_BYTES)?)?;
    let tls_files = config
        .tls
        .iter_mut()
        .flat_map(|tls| [&mut tls.certificate, &mut tls.key]);
    let files = tls_files
        .chain(&mut config.access_log)
        .chain(&mut config.routing.ward_plan);
    for Parsed(file) in files.filter(|file| file.0 != Path::new("-")) {
        *file = path.parent().unwrap_or(path).join(&*file);
    }
    Ok(config)
}

impl Backend {
    pub(crate) fn name(&self) -> &str {
        &self.address.0.0
    }
}

impl Config {
    pub(crate) fn fixed(&self) -> Fixed {
        let or_loopback = |given: &Option<Parsed<_>>, port| {
            given
                .as_ref()
                .map_or(([127, 0, 0, 1], port).into(), |given| given.0)
        };
        let main = or_loopback(&self.listen, 8080);
        let (plain, tls) = match self.tls.as_ref().map(|tls| &tls.listen) {
            None => (Some(main), None),
            Some(None) => (None, Some(main)),
            Some(Some(own)) => (Some(main), Some(own.0)),
        };
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads = if self.threads == 0 {
            cores
        } else {
            self.threads as usize
        };
        Fixed {
            plain,
            tls,
            admin: or_loopback(&self.admin_listen, 8081),
            threads,
        }
    }

    /// These settings are valid, but under `policy` hardly do what was meant.
    pub(crate) fn warn_of_likely_mistakes(&self, policy: PolicyKind) {
        if policy.is_decentralised && self.local_member.is_none() {
            tracing::warn!(
                "without --local-member, {} takes the least loaded server for the local one",
                policy.name
            );
        }
        if policy.name == "ward" && self.routing.plan.members.is_empty() {
            tracing::warn!(
                "without a --ward-plan that names members, ward serves every request locally"
            );
        }
        let named = self
            .local_member
            .iter()
            .map(|name| &name.0)
            .chain(&self.routing.plan.members);
        for name in named.filter(|_| policy.is_decentralised && !self.backends.is_empty()) {
            if self.backends.iter().all(|backend| backend.name() != name) {
                tracing::warn!(
                    "{name:?} is not the HOST:PORT of a backend; a member must register under it"
                );
            }
        }
        for route in self
            .types
            .0
            .iter()
            .flat_map(|kind| &kind.routes)
            .filter(|route| route.contains("/:"))
        {
            tracing::warn!(
                "the route {route:?} matches only itself; a parameter is written as {{name}}"
            );
        }
    }

    /// What `--check` prints.
    pub(crate) fn summary(&self) -> String {
        let Fixed {
            plain,
            tls,
            admin,
            threads,
        } = self.fixed();
        let listeners = [("http", plain), ("https", tls), ("admin", Some(admin))];
        let mut lines = vec![format!("policy {}, {threads} threads", self.policy.0.name)];
        lines.extend(
            listeners
                .iter()
                .filter_map(|(role, address)| Some(format!("{role} on {}", (*address)?))),
        );
        lines.extend(
            self.backends
                .iter()
                .map(|backend| format!("backend {}, weight {}", backend.name(), backend.weight)),
        );
        lines.extend(
            self.types
                .0
                .iter()
                .map(|kind| format!("type {} at {}", kind.name, kind.routes.join(", "))),
        );
        lines.extend(
            self.local_member
                .iter()
                .map(|name| format!("beside {}", name.0)),
        );
        let plan = &self.routing.plan;
        if !plan.members.is_empty() {
            lines.push(format!(
                "a WARD plan that divides {} targets among {}",
                plan.targets(),
                plan.members.join(", ")
            ));
        }
        lines.join("\n")
    }
}
