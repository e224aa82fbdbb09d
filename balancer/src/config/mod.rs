//! The balancer's settings: flags laid over an optional TOML file.

mod file;
mod tls;
mod values;
#[doc(hidden)]
pub mod ward_plan;

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use calb_member::Token;
use tokio_rustls::TlsAcceptor;

pub(crate) use self::file::{Backend, Config, Timeouts};
use self::values::{HostPort, Parsed};
use crate::policy::PolicyKind;
use crate::text;

const MAX_FILE_BYTES: u64 = 1 << 20;
/// Members and backends together.
pub(crate) const MAX_SERVERS: usize = 1024;

/// The flags of `calb balancer`.
#[derive(Debug, Clone, clap::Args)]
pub struct Options {
    /// Where clients connect [default: 127.0.0.1:8080]
    #[arg(long, env = "CALB_LISTEN", value_name = "ADDRESS")]
    listen: Option<SocketAddr>,
    /// Where members register, and the status page and metrics are [default: 127.0.0.1:8081]
    #[arg(long, env = "CALB_ADMIN_LISTEN", value_name = "ADDRESS")]
    admin_listen: Option<SocketAddr>,
    /// How to choose a server [default: calb-entity]
    #[arg(long, env = "CALB_POLICY")]
    policy: Option<PolicyKind>,
    /// A server that does not register itself. Repeat it for more
    #[arg(long = "backend", env = "CALB_BACKEND", value_name = "HOST:PORT", value_delimiter = ',')]
    backends: Vec<HostPort>,
    /// For decentralised mode: the member or backend beside this balancer
    #[arg(long, env = "CALB_LOCAL_MEMBER", value_name = "NAME")]
    local_member: Option<String>,
    /// The plan that `calb ward-plan` made, read again on SIGHUP
    #[arg(long, env = "CALB_WARD_PLAN", value_name = "FILE")]
    ward_plan: Option<PathBuf>,
    /// Where to write an access log, in combined format; - is stdout
    #[arg(long, env = "CALB_ACCESS_LOG", value_name = "FILE")]
    access_log: Option<PathBuf>,
    /// A TOML file of settings, read again on SIGHUP. Flags outrank it
    #[arg(long, env = "CALB_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Proxy threads [default: one for each core]
    #[arg(long, env = "CALB_THREADS", value_parser = clap::value_parser!(u32).range(1..=1024))]
    threads: Option<u32>,
    /// The secret that members and admin calls must show [default: the one in ~/.local/state/calb/token]
    #[arg(long, env = "CALB_TOKEN", hide_env_values = true)]
    pub(crate) token: Option<Token>,
    /// Check the settings, print what they amount to, and exit
    #[arg(long)]
    pub(crate) check: bool,
}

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

impl Options {
    pub(crate) fn load(&self) -> Result<Settings> {
        let mut config = self.config.as_deref().map(read).transpose()?.unwrap_or_default();
        config.listen = self.listen.map(Parsed).or(config.listen);
        config.admin_listen = self.admin_listen.map(Parsed).or(config.admin_listen);
        config.policy = self.policy.map_or(config.policy, Parsed);
        config.threads = self.threads.unwrap_or(config.threads);
        config.local_member = self.local_member.clone().map(Parsed).or(config.local_member);
        config.access_log = self.access_log.clone().map(Parsed).or(config.access_log);
        if let Some(path) = self.ward_plan.as_ref().or(config.routing.ward_plan.as_ref().map(|path| &path.0))
        {
            config.routing.plan = ward_plan::read(path)?.into();
        }
        config.backends.extend(
            self.backends.iter().map(|address| Backend { address: Parsed(address.clone()), weight: 1 }),
        );

        let mut seen = BTreeSet::new();
        if let Some(twice) = config.backends.iter().find(|backend| !seen.insert(backend.name())) {
            bail!("backend {} is given twice; to send it more requests, give it a weight", twice.name());
        }
        ensure!(config.backends.len() <= MAX_SERVERS, "there are more than {MAX_SERVERS} backends");
        ensure!(
            config.routing.threshold_min <= config.routing.threshold_max,
            "routing.threshold_min must not be above routing.threshold_max"
        );
        ensure!(
            config.routing.valve_t1 <= config.routing.valve_t2,
            "routing.valve_t1 must not be above routing.valve_t2"
        );
        let tls = config.tls.as_ref().map(|tls| tls::acceptor(&tls.certificate.0, &tls.key.0)).transpose()?;
        Ok(Settings { config, tls })
    }
}

fn read(path: &Path) -> Result<Config> {
    let mut config: Config = text::parse_toml(path, &text::read(path, MAX_FILE_BYTES)?)?;
    let tls_files = config.tls.iter_mut().flat_map(|tls| [&mut tls.certificate, &mut tls.key]);
    let files = tls_files.chain(&mut config.access_log).chain(&mut config.routing.ward_plan);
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
            given.as_ref().map_or(([127, 0, 0, 1], port).into(), |given| given.0)
        };
        let main = or_loopback(&self.listen, 8080);
        let (plain, tls) = match self.tls.as_ref().map(|tls| &tls.listen) {
            None => (Some(main), None),
            Some(None) => (None, Some(main)),
            Some(Some(own)) => (Some(main), Some(own.0)),
        };
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads = if self.threads == 0 { cores } else { self.threads as usize };
        Fixed { plain, tls, admin: or_loopback(&self.admin_listen, 8081), threads }
    }

    /// `policy` works all the same, but not as its paper means it to.
    pub(crate) fn warn_of_what_is_missing(&self, policy: PolicyKind) {
        if policy.is_decentralised && self.local_member.is_none() {
            tracing::warn!(
                "without --local-member, {} takes the least loaded server for the local one",
                policy.name
            );
        }
        if policy.name == "ward" && self.routing.plan.members.is_empty() {
            tracing::warn!("without --ward-plan, ward serves every request locally");
        }
    }

    /// What `--check` prints.
    pub(crate) fn summary(&self) -> String {
        let Fixed { plain, tls, admin, threads } = self.fixed();
        let listeners = [("http", plain), ("https", tls), ("admin", Some(admin))];
        let mut lines = vec![format!("policy {}, {threads} threads", self.policy.0.name)];
        lines.extend(
            listeners.iter().filter_map(|(role, address)| Some(format!("{role} on {}", (*address)?))),
        );
        lines.extend(
            self.backends
                .iter()
                .map(|backend| format!("backend {}, weight {}", backend.name(), backend.weight)),
        );
        lines.extend(
            self.types.0.iter().map(|kind| format!("type {} at {}", kind.name, kind.routes.join(", "))),
        );
        lines.extend(self.local_member.iter().map(|name| format!("beside {}", name.0)));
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
