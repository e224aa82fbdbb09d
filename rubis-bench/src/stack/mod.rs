//! The three tiers as local processes.

pub(crate) mod cpu;
mod database;
mod process;
mod rival;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use calb_balancer::policy::PolicyKind;
use calb_balancer::status::{MemberStatus, Status};
use calb_cache::{Budget, Eviction, Refresh};
use calb_wire::Token;
use calb_wire::client::{AdminClient, authority};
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

/// How every app server's cache is set up, but for its size.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Caching {
    pub(crate) eviction: Eviction,
    pub(crate) is_cooperative: bool,
    /// In place of the change feed.
    pub(crate) ttl: Option<Duration>,
    pub(crate) revalidates: bool,
    pub(crate) refresh: Option<Refresh>,
}

impl Caching {
    fn flags(&self) -> impl Iterator<Item = String> {
        let flags = [
            Some(format!("--eviction={}", self.eviction)),
            self.is_cooperative.then(|| "--cooperative".to_owned()),
            self.ttl
                .map(|ttl| format!("--ttl-only={}", humantime::format_duration(ttl))),
            self.revalidates.then(|| "--revalidate".to_owned()),
            self.refresh.map(|policy| format!("--refresh={policy}")),
        ];
        flags.into_iter().flatten()
    }
}

pub(crate) struct Blueprint {
    pub(crate) front: Front,
    pub(crate) servers: u32,
    pub(crate) cache_size: Budget,
    pub(crate) caching: Caching,
    pub(crate) ward_plan: Option<PathBuf>,
    pub(crate) access_log: Option<PathBuf>,
    pub(crate) connections_per_server: u32,
    pub(crate) is_classic: bool,
    pub(crate) max_clients: u32,
    pub(crate) listen: SocketAddr,
    pub(crate) admin_listen: SocketAddr,
    pub(crate) shows_logs: bool,
}

impl Blueprint {
    pub(crate) fn new(front: Front, servers: u32, cache_size: Budget, caching: Caching) -> Self {
        let any_port = ([127, 0, 0, 1], 0).into();
        Self {
            front,
            servers,
            cache_size,
            caching,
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

pub(crate) struct Server {
    pub(crate) name: String,
    pub(crate) process: Process,
    pub(crate) urls: Urls,
}

pub(crate) struct Balancer {
    pub(crate) process: Process,
    /// Its `host:port`.
    pub(crate) entry: Arc<str>,
    /// None for a rival.
    pub(crate) admin_url: Option<String>,
}

/// App servers, with a balancer before them or one beside each. Dropping it kills them.
pub(crate) struct Stack {
    pub(crate) token: Token,
    pub(crate) balancers: Vec<Balancer>,
    pub(crate) servers: Vec<Server>,
    /// Behind a rival, a balancer of ours that only tells cooperating servers of each other.
    _registry: Option<Balancer>,
    _files: Option<TempDir>,
}

pub(crate) fn member_name(position: usize) -> String {
    format!("app-{}", position + 1)
}

pub(crate) fn cores() -> u32 {
    std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32)
}

fn flags<const N: usize>(command: &str, flags: [(&str, &dyn std::fmt::Display); N]) -> Vec<String> {
    [command.to_owned()]
        .into_iter()
        .chain(
            flags
                .iter()
                .map(|(name, value)| format!("--{name}={value}")),
        )
        .collect()
}

impl Stack {
    pub(crate) async fn start(blueprint: &Blueprint, database: &Database) -> Result<Self> {
        let (token, threads) = (Token::random(), (cores() / 4).max(1));
        let mut stack = Self {
            token,
            balancers: Vec::new(),
            servers: Vec::new(),
            _registry: None,
            _files: None,
        };
        let (policy, count) = match blueprint.front {
            Front::Ours(policy) => (
                policy,
                if policy.is_decentralised {
                    blueprint.servers
                } else {
                    1
                },
            ),
            Front::Rival(_) => (
                PolicyKind::default(),
                blueprint.caching.is_cooperative.into(),
            ),
        };
        for position in 0..count as usize {
            stack
                .start_balancer(blueprint, policy, position, (threads / count).max(1))
                .await?;
        }
        stack.start_servers(blueprint, database).await?;
        stack.await_registration(blueprint).await?;
        if let Front::Rival(rival) = blueprint.front {
            let addresses: Vec<_> = stack
                .servers
                .iter()
                .filter_map(|server| authority(&server.urls.url).ok())
                .collect();
            let (process, files, entry) = rival
                .start(&addresses, threads, blueprint.max_clients)
                .await?;
            (stack._registry, stack._files) = (stack.balancers.pop(), Some(files));
            stack.balancers.push(Balancer {
                process,
                entry: entry.into(),
                admin_url: None,
            });
        }
        Ok(stack)
    }

    pub(crate) fn admin_urls(&self) -> Vec<String> {
        self.balancers
            .iter()
            .filter_map(|balancer| balancer.admin_url.clone())
            .collect()
    }

    async fn start_balancer(
        &mut self,
        blueprint: &Blueprint,
        policy: PolicyKind,
        position: usize,
        threads: u32,
    ) -> Result<()> {
        // The first has the ports that were asked for.
        let [listen, admin_listen] = [blueprint.listen, blueprint.admin_listen].map(|address| {
            if position == 0 {
                address
            } else {
                (address.ip(), 0).into()
            }
        });
        let mut arguments = flags(
            "balancer",
            [
                ("listen", &listen),
                ("admin-listen", &admin_listen),
                ("policy", &policy.name),
                ("threads", &threads),
            ],
        );
        arguments.extend(
            policy
                .is_decentralised
                .then(|| format!("--local-member={}", member_name(position))),
        );
        arguments.extend(
            blueprint
                .ward_plan
                .iter()
                .map(|path| format!("--ward-plan={}", path.display())),
        );
        arguments.extend(
            blueprint
                .access_log
                .iter()
                .map(|path| format!("--access-log={}", path.display())),
        );
        let (secrets, program) = (
            [("CALB_TOKEN", self.token.reveal())],
            std::env::current_exe()?,
        );
        let mut process = Process::start(
            "the balancer",
            &program,
            &arguments,
            &secrets,
            blueprint.shows_logs,
        )?;
        let urls = process.ready().await?;
        let entry = authority(&urls.url).map_err(anyhow::Error::msg)?.into();
        self.balancers.push(Balancer {
            process,
            entry,
            admin_url: Some(urls.admin_url),
        });
        Ok(())
    }

    async fn start_servers(&mut self, blueprint: &Blueprint, database: &Database) -> Result<()> {
        let Blueprint {
            servers,
            cache_size,
            caching,
            connections_per_server,
            ..
        } = blueprint;
        let (secrets, mut starting) = (
            [
                ("CALB_TOKEN", self.token.reveal()),
                ("CALB_DATABASE_URL", &database.url),
            ],
            Vec::new(),
        );
        for name in (0..*servers as usize).map(member_name) {
            let threads = (cores() / servers).max(1);
            let mut arguments = flags(
                "appserver",
                [
                    ("listen", &"127.0.0.1:0"),
                    ("name", &name),
                    ("cache-size", cache_size),
                    ("threads", &threads),
                    ("database-connections", connections_per_server),
                ],
            );
            arguments.extend(
                self.admin_urls()
                    .iter()
                    .map(|url| format!("--balancer={url}"))
                    .chain(caching.flags()),
            );
            arguments.extend(blueprint.is_classic.then(|| "--classic".to_owned()));
            starting.push((
                Process::start(
                    &name,
                    &std::env::current_exe()?,
                    &arguments,
                    &secrets,
                    blueprint.shows_logs,
                )?,
                name,
            ));
        }
        for (mut process, name) in starting {
            self.servers.push(Server {
                name,
                urls: process.ready().await?,
                process,
            });
        }
        Ok(())
    }

    async fn await_registration(&mut self, blueprint: &Blueprint) -> Result<()> {
        let (client, deadline) = (
            AdminClient::new(self.token.clone(), ADMIN_TIMEOUT),
            Instant::now() + REGISTRATION_TIMEOUT,
        );
        for url in self.admin_urls() {
            let is_ready = |member: &&MemberStatus| {
                let peers = member.cache.as_ref().and_then(|cache| cache.peers);
                member.state == "up"
                    && peers.is_none_or(|peers| peers + 1 == u64::from(blueprint.servers))
            };
            let up = |status: Status| status.members.iter().filter(is_ready).count();
            while up(client.get(&format!("{url}/status")).await?) < self.servers.len() {
                self.check()?;
                ensure!(
                    Instant::now() < deadline,
                    "the app servers did not register with the balancer"
                );
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        }
        Ok(())
    }

    /// An error if any process has ended.
    pub(crate) fn check(&mut self) -> Result<()> {
        self.balancers
            .iter_mut()
            .map(|balancer| &mut balancer.process)
            .chain(self.servers.iter_mut().map(|server| &mut server.process))
            .try_for_each(Process::check)
    }

    pub(crate) async fn stop(self) {
        for process in self
            .servers
            .into_iter()
            .map(|server| server.process)
            .chain(self.balancers.into_iter().map(|balancer| balancer.process))
        {
            process.stop().await;
        }
    }
}

/// Ready after SIGINT, SIGTERM or SIGHUP. They are caught from this call on.
pub(crate) fn interruption() -> Result<impl Future<Output = ()>> {
    let [interrupt, terminate, hangup] = [
        SignalKind::interrupt(),
        SignalKind::terminate(),
        SignalKind::hangup(),
    ]
    .map(signal);
    let (mut interrupt, mut terminate, mut hangup) = (interrupt?, terminate?, hangup?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            _ = hangup.recv() => {}
        }
    })
}
