//! The three tiers as local processes.

mod database;
mod postgres;
pub(crate) mod process;
mod rival;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use calb_appserver::{Budget, Eviction};
use calb_balancer::policy::PolicyKind;
use calb_balancer::status::Status;
use calb_member::Token;
use calb_member::client::{AdminClient, authority};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tempfile::TempDir;
use tokio::signal::unix::{SignalKind, signal};

pub(crate) use self::database::Database;
use self::process::{Process, Urls};
pub(crate) use self::rival::Rival;

pub(crate) const MAX_SERVERS: u32 = 64;
const CONNECTIONS_PER_SERVER: u32 = 8;
const REGISTRATION_TIMEOUT: Duration = Duration::from_secs(30);
pub(crate) const ADMIN_TIMEOUT: Duration = Duration::from_secs(30);

/// What stands in front of the app servers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Front {
    Ours(PolicyKind),
    Rival(Rival),
}

pub(crate) struct Blueprint {
    pub(crate) front: Front,
    pub(crate) servers: u32,
    pub(crate) cache_size: Budget,
    pub(crate) eviction: Eviction,
    pub(crate) connections_per_server: u32,
    pub(crate) is_classic: bool,
    pub(crate) max_clients: u32,
    pub(crate) listen: SocketAddr,
    pub(crate) admin_listen: SocketAddr,
    pub(crate) shows_logs: bool,
}

impl Blueprint {
    pub(crate) fn new(front: Front, servers: u32, cache_size: Budget, eviction: Eviction) -> Self {
        let any_port = ([127, 0, 0, 1], 0).into();
        Self {
            front,
            servers,
            cache_size,
            eviction,
            connections_per_server: CONNECTIONS_PER_SERVER,
            is_classic: false,
            max_clients: 0,
            listen: any_port,
            admin_listen: any_port,
            shows_logs: false,
        }
    }
}

pub(crate) struct Server {
    pub(crate) name: String,
    pub(crate) process: Process,
    pub(crate) urls: Urls,
}

/// A balancer and its app servers. Dropping it kills them.
pub(crate) struct Stack {
    pub(crate) token: Token,
    /// Where clients connect, each as `host:port`.
    pub(crate) entries: Vec<Arc<str>>,
    pub(crate) balancers: Vec<Process>,
    /// None for a rival.
    pub(crate) admin_urls: Vec<String>,
    pub(crate) servers: Vec<Server>,
    _files: Option<TempDir>,
}

pub(crate) fn cores() -> u32 {
    std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32)
}

fn flags<const N: usize>(command: &str, flags: [(&str, &dyn std::fmt::Display); N]) -> Vec<String> {
    [command.to_owned()]
        .into_iter()
        .chain(flags.iter().map(|(name, value)| format!("--{name}={value}")))
        .collect()
}

impl Stack {
    pub(crate) async fn start(blueprint: &Blueprint, database: &Database) -> Result<Self> {
        let (token, threads) = (Token::random(), (cores() / 4).max(1));
        let mut stack = Self {
            token,
            entries: Vec::new(),
            balancers: Vec::new(),
            admin_urls: Vec::new(),
            servers: Vec::new(),
            _files: None,
        };
        match blueprint.front {
            Front::Ours(policy) => {
                stack.start_balancer(blueprint, policy, threads).await?;
                stack.start_servers(blueprint, database).await?;
                stack.await_registration().await?;
            }
            Front::Rival(rival) => {
                stack.start_servers(blueprint, database).await?;
                let addresses: Vec<_> =
                    stack.servers.iter().filter_map(|server| authority(&server.urls.url).ok()).collect();
                let (process, files, entry) = rival.start(&addresses, threads, blueprint.max_clients).await?;
                (stack.balancers, stack._files, stack.entries) =
                    (vec![process], Some(files), vec![entry.into()]);
            }
        }
        Ok(stack)
    }

    async fn start_balancer(
        &mut self,
        blueprint: &Blueprint,
        policy: PolicyKind,
        threads: u32,
    ) -> Result<()> {
        let Blueprint { listen, admin_listen, shows_logs, .. } = blueprint;
        let arguments = flags(
            "balancer",
            [
                ("listen", listen),
                ("admin-listen", admin_listen),
                ("policy", &policy.name),
                ("threads", &threads),
            ],
        );
        let secrets = [("CALB_TOKEN", self.token.reveal())];
        let mut process =
            Process::start("the balancer", &std::env::current_exe()?, &arguments, &secrets, *shows_logs)?;
        let urls = process.ready().await?;
        self.entries.push(authority(&urls.url).map_err(anyhow::Error::msg)?.into());
        self.admin_urls.push(urls.admin_url);
        self.balancers.push(process);
        Ok(())
    }

    async fn start_servers(&mut self, blueprint: &Blueprint, database: &Database) -> Result<()> {
        let Blueprint { servers, cache_size, eviction, connections_per_server, .. } = blueprint;
        let (secrets, mut starting) =
            ([("CALB_TOKEN", self.token.reveal()), ("CALB_DATABASE_URL", &database.url)], Vec::new());
        for name in (1..=*servers).map(|number| format!("app-{number}")) {
            let threads = (cores() / servers).max(1);
            let mut arguments = flags(
                "appserver",
                [
                    ("listen", &"127.0.0.1:0"),
                    ("name", &name),
                    ("cache-size", cache_size),
                    ("eviction", eviction),
                    ("threads", &threads),
                    ("database-connections", connections_per_server),
                ],
            );
            arguments.extend(self.admin_urls.iter().map(|url| format!("--balancer={url}")));
            arguments.extend(blueprint.is_classic.then(|| "--classic".to_owned()));
            starting.push((
                Process::start(&name, &std::env::current_exe()?, &arguments, &secrets, blueprint.shows_logs)?,
                name,
            ));
        }
        for (mut process, name) in starting {
            self.servers.push(Server { name, urls: process.ready().await?, process });
        }
        Ok(())
    }

    async fn await_registration(&mut self) -> Result<()> {
        let (client, deadline) =
            (AdminClient::new(self.token.clone(), ADMIN_TIMEOUT), Instant::now() + REGISTRATION_TIMEOUT);
        for url in self.admin_urls.clone() {
            let up = |status: Status| status.members.iter().filter(|member| member.state == "up").count();
            while up(client.get(&format!("{url}/status")).await?) < self.servers.len() {
                self.check()?;
                ensure!(Instant::now() < deadline, "the app servers did not register with the balancer");
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        }
        Ok(())
    }

    /// An error if any process has ended.
    pub(crate) fn check(&mut self) -> Result<()> {
        self.balancers
            .iter_mut()
            .chain(self.servers.iter_mut().map(|server| &mut server.process))
            .try_for_each(Process::check)
    }

    pub(crate) async fn stop(self) {
        for process in self.servers.into_iter().map(|server| server.process).chain(self.balancers) {
            process.stop().await;
        }
    }
}

/// Ready after SIGINT, SIGTERM or SIGHUP. They are caught from this call on.
pub(crate) fn interruption() -> Result<impl Future<Output = ()>> {
    let [interrupt, terminate, hangup] =
        [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()].map(signal);
    let (mut interrupt, mut terminate, mut hangup) = (interrupt?, terminate?, hangup?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            _ = hangup.recv() => {}
        }
    })
}

/// Each client takes a descriptor, and the usual soft limit is 1024. Our children inherit this.
pub(crate) fn raise_descriptor_limit() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    _ = setrlimit(Resource::Nofile, Rlimit { current: maximum.or(Some(10_240)), maximum });
}
