//! The flags, and laying them over the file.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use calb_wire::Token;

use super::values::{HostPort, Parsed};
use super::{Backend, Fixed, MAX_SERVERS, Settings, read, tls, ward_plan};
use crate::policy::PolicyKind;

/// The flags of `calb balancer`.
#[derive(Debug, Clone, clap::Args)]
pub struct Options {
    /// Where clients connect [default: 127.0.0.1:8080]
    #[arg(long, env = "CALB_LISTEN", value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// Where members register, and the status page and metrics are [default: 127.0.0.1:8081]
    #[arg(long, env = "CALB_ADMIN_LISTEN", value_name = "IP:PORT")]
    admin_listen: Option<SocketAddr>,
    /// How to choose a server [default: calb-entity]
    #[arg(long, env = "CALB_POLICY")]
    policy: Option<PolicyKind>,
    /// A server that does not register itself. Repeat it for more
    #[arg(
        long = "backend",
        env = "CALB_BACKEND",
        value_name = "HOST:PORT",
        value_delimiter = ','
    )]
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

impl Options {
    pub(crate) fn load(&self) -> Result<Settings> {
        let mut config = self
            .config
            .as_deref()
            .map(read)
            .transpose()?
            .unwrap_or_default();
        config.listen = self.listen.map(Parsed).or(config.listen);
        config.admin_listen = self.admin_listen.map(Parsed).or(config.admin_listen);
        config.policy = self.policy.map_or(config.policy, Parsed);
        config.threads = self.threads.unwrap_or(config.threads);
        config.local_member = self
            .local_member
            .clone()
            .map(Parsed)
            .or(config.local_member);
        config.access_log = self.access_log.clone().map(Parsed).or(config.access_log);
        if let Some(path) =
            self.ward_plan
                .as_ref()
                .or(config.routing.ward_plan.as_ref().map(|path| &path.0))
        {
            config.routing.plan = ward_plan::read(path)?.into();
        }
        config
            .backends
            .extend(self.backends.iter().map(|address| Backend {
                address: Parsed(address.clone()),
                weight: 1,
            }));

        let mut seen = BTreeSet::new();
        if let Some(twice) = config
            .backends
            .iter()
            .find(|backend| !seen.insert(backend.name()))
        {
            bail!(
                "backend {} is given twice; to send it more requests, give it a weight",
                twice.name()
            );
        }
        ensure!(
            config.backends.len() <= MAX_SERVERS,
            "there are more than {MAX_SERVERS} backends"
        );
        ensure!(
            config.routing.threshold_min <= config.routing.threshold_max,
            "routing.threshold_min must not be above routing.threshold_max"
        );
        ensure!(
            config.routing.valve_t1 <= config.routing.valve_t2,
            "routing.valve_t1 must not be above routing.valve_t2"
        );
        let Fixed {
            plain, tls, admin, ..
        } = config.fixed();
        let mut taken = BTreeSet::new();
        let mut addresses = plain.into_iter().chain(tls).chain([admin]);
        if let Some(twice) =
            addresses.find(|&address| address.port() != 0 && !taken.insert(address))
        {
            bail!("two listeners have the address {twice}");
        }
        if let Some(directory) = config.access_log.as_ref().and_then(|path| path.0.parent()) {
            let exists = directory.as_os_str().is_empty() || directory.is_dir();
            ensure!(
                exists,
                "access_log: there is no directory {}",
                directory.display()
            );
        }
        let tls = config
            .tls
            .as_ref()
            .map(|tls| tls::acceptor(&tls.certificate.0, &tls.key.0))
            .transpose()?;
        Ok(Settings { config, tls })
    }
}
