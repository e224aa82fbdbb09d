//! Starting and stopping the balancers, the app servers and the Redis of a stack.
//!
//! # Starting
//!
//! The processes listen on free ports, so each address is known only once its process runs. That
//! decides the order:
//!
//! 1. Our balancers and any Redis start first, because an app server is told where they are.
//! 2. The app servers start, all at once, and each registers with every balancer.
//! 3. We wait until every balancer lists every server as up, and until cooperating caches know all
//!    their peers. Otherwise the first requests would meet only a part of the cluster.
//! 4. A rival starts last, because its configuration file lists the servers' addresses.
//!
//! Before plain backends our own balancers start as a rival does, after the app servers.
//!
//! A rival needs no balancer of ours, except that cooperating caches learn of each other from one.
//! In that case one runs behind the rival as a registry, and no client is sent to it.
//!
//! With a latency, the app servers reach the database, Redis and each other through a relay. It
//! begins to delay once the stack is ready.
//!
//! # Stopping
//!
//! [`Stack::stop`] kills the app servers and then the others, and waits until each is gone, so
//! that they cannot disturb the next run. Dropping a stack kills the processes without waiting,
//! which is what happens after an error or Ctrl-C. Nothing is shut down gracefully, since the
//! processes hold only caches. The database is not part of the stack, and is removed after it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use calb_balancer::policy::PolicyKind;
use calb_balancer::status::{MemberStatus, Status};
use calb_cache::Budget;
use calb_wire::Token;
use calb_wire::client::{AdminClient, authority};
use tempfile::TempDir;

use super::arguments;
use super::config::{CacheKind, Front, Membership, StackConfig, member_name};
use super::cpu::cores;
use super::database::Database;
use super::delay::{DelayMeter, Entrance, Relay};
use super::process::{Process, Urls};
use super::redis::Redis;
use super::rival::Rival;

/// How long a call to an admin listener may take.
pub(crate) const ADMIN_TIMEOUT: Duration = Duration::from_secs(30);

const REGISTRATION_TIMEOUT: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// The balancing tier gets one thread for so many cores, whether it is ours or a rival. It shares
/// the machine with the emulator, the app servers and the database.
const CORES_PER_BALANCER_THREAD: u32 = 4;

pub(crate) struct Server {
    pub(crate) name: String,
    pub(crate) process: Process,
    pub(crate) urls: Urls,
}

pub(crate) struct Balancer {
    pub(crate) process: Process,
    /// The `host:port` at which it serves the site.
    pub(crate) address: Arc<str>,
    /// None for a rival.
    pub(crate) admin_url: Option<String>,
}

impl Balancer {
    pub(crate) fn url(&self) -> String {
        format!("http://{}", self.address)
    }
}

/// App servers, with balancers before them all or one beside each. Dropping it kills them.
pub(crate) struct Stack {
    /// The secret of all admin listeners in the stack.
    pub(crate) token: Token,
    /// The balancers that clients connect to. There is at least one.
    pub(crate) balancers: Vec<Balancer>,
    pub(crate) servers: Vec<Server>,
    pub(crate) redis: Option<Redis>,
    relay: Option<Relay>,
    /// Behind a rival, a balancer of ours that only tells cooperating servers of each other.
    _registry: Option<Balancer>,
    /// This is the last field, so that the rival is killed before its files are deleted.
    _rival_directory: Option<TempDir>,
}

impl Stack {
    /// Returns when the stack is ready for clients. After an error, no process is left running.
    pub(crate) async fn start(config: &StackConfig, database: &Database) -> Result<Self> {
        let mut stack = Self {
            token: Token::random(),
            balancers: Vec::new(),
            servers: Vec::new(),
            redis: None,
            relay: None,
            _registry: None,
            _rival_directory: None,
        };
        let balancer_threads = (cores() / CORES_PER_BALANCER_THREAD).max(1);

        if config.cache_kind != CacheKind::Ours {
            // The writes of such a stack must not pay for triggers that only our cache needs.
            database.remove_triggers().await?;
        }
        if config.cache_kind.has_redis() {
            stack.redis = Some(start_redis(config).await?);
        }
        if !config.latency.is_zero() {
            stack.relay = Some(Relay::start()?);
        }
        if config.membership == Membership::Plain {
            stack.start_servers(config, database).await?;
            stack.start_our_balancers(config, balancer_threads).await?;
        } else {
            stack.start_our_balancers(config, balancer_threads).await?;
            stack.start_servers(config, database).await?;
        }
        stack.wait_for_registration(config).await?;
        if let Front::Rival(rival) = config.front {
            stack.start_rival(config, rival, balancer_threads).await?;
        }
        if let Some(relay) = &stack.relay {
            relay.set_delay(config.latency);
        }
        Ok(stack)
    }

    /// Starts as many balancers of ours as the stack needs, and divides `all_threads` among them.
    /// App servers that are running already become their backends.
    async fn start_our_balancers(&mut self, config: &StackConfig, all_threads: u32) -> Result<()> {
        let (policy, count) = match config.front {
            Front::Ours(policy) if policy.is_decentralised => (policy, config.servers),
            Front::Ours(policy) => (policy, config.balancers),
            // This one is the registry. It routes nothing, so its policy does not matter.
            Front::Rival(_) if config.caching.is_cooperative => (PolicyKind::default(), 1),
            Front::Rival(_) => return Ok(()),
        };
        for position in 0..count as usize {
            let threads = (all_threads / count).max(1);
            let mut arguments = arguments::for_balancer(config, policy, position, threads);
            for address in self.server_addresses() {
                arguments.push(format!("--backend={address}"));
            }
            self.start_balancer(&arguments, config.shows_logs).await?;
        }
        Ok(())
    }

    async fn start_balancer(&mut self, arguments: &[String], shows_log: bool) -> Result<()> {
        let program = std::env::current_exe()?;
        let secrets = [("CALB_TOKEN", self.token.reveal().to_owned())];
        let mut process = Process::start("the balancer", &program, arguments, &secrets, shows_log)?;

        let urls = process.wait_until_ready().await?;
        let address = authority(&urls.url).map_err(anyhow::Error::msg)?;
        self.balancers.push(Balancer {
            process,
            address: address.into(),
            admin_url: Some(urls.admin_url),
        });
        Ok(())
    }

    async fn start_servers(&mut self, config: &StackConfig, database: &Database) -> Result<()> {
        let program = std::env::current_exe()?;
        let common_variables = self.server_variables(database).await?;
        let admin_urls = self.admin_urls();
        let threads = threads_per_server(config);
        let delays_peers = self.relay.is_some() && config.caching.is_cooperative;

        // Start them all before waiting for any, so that they get ready at the same time.
        let mut starting = Vec::new();
        for name in (0..config.servers as usize).map(member_name) {
            let mut variables = common_variables.clone();
            let for_peers = delays_peers.then(Entrance::open).transpose()?;
            if let Some(entrance) = &for_peers {
                variables.push(("CALB_ADVERTISE_ADMIN", entrance.address.to_string()));
            }
            let arguments = arguments::for_server(config, &name, &admin_urls, threads);
            let shows_log = config.shows_logs;
            let process = Process::start(&name, &program, &arguments, &variables, shows_log)?;
            starting.push((name, process, for_peers));
        }

        for (name, mut process, for_peers) in starting {
            let urls = process.wait_until_ready().await?;
            if let Some((relay, entrance)) = self.relay.as_ref().zip(for_peers) {
                let admin_address = authority(&urls.admin_url).map_err(anyhow::Error::msg)?;
                relay.route(entrance, admin_address.parse()?)?;
            }
            self.servers.push(Server {
                name,
                process,
                urls,
            });
        }
        Ok(())
    }

    /// The environment of every app server: the token, and its ways to the database and to Redis.
    async fn server_variables(&self, database: &Database) -> Result<Vec<(&'static str, String)>> {
        let database_url = match &self.relay {
            Some(relay) => database.url_at(relay.address_for(database.address_for_relay().await?)?),
            None => database.url.clone(),
        };
        let mut variables = vec![
            ("CALB_TOKEN", self.token.reveal().to_owned()),
            ("CALB_DATABASE_URL", database_url),
        ];
        if let Some(Redis { client, .. }) = &self.redis {
            let address = match &self.relay {
                Some(relay) => relay.address_for(client.address)?,
                None => client.address,
            };
            variables.push(("CALB_REDIS_URL", client.url_at(address)));
        }
        Ok(variables)
    }

    /// Waits until each balancer of ours lists all the app servers as ready.
    async fn wait_for_registration(&mut self, config: &StackConfig) -> Result<()> {
        let client = AdminClient::new(self.token.clone(), ADMIN_TIMEOUT);
        let deadline = Instant::now() + REGISTRATION_TIMEOUT;
        for admin_url in self.admin_urls() {
            loop {
                let status: Status = client.get(&format!("{admin_url}/status")).await?;
                let members = status.members.iter();
                let ready = members.filter(|member| is_ready(member, config.servers));
                if ready.count() >= self.servers.len() {
                    break;
                }

                self.check()?;
                ensure!(
                    Instant::now() < deadline,
                    "the app servers did not register with the balancer"
                );
                tokio::time::sleep(POLL_INTERVAL).await;
            }
        }
        Ok(())
    }

    /// Starts `rival`, and makes it the only balancer that clients connect to.
    async fn start_rival(
        &mut self,
        config: &StackConfig,
        rival: Rival,
        threads: u32,
    ) -> Result<()> {
        let servers = self.server_addresses();
        let directory = self._rival_directory.insert(tempfile::tempdir()?).path();
        let clients = config.max_clients;
        let (process, address) = rival.start(directory, &servers, threads, clients).await?;

        self._registry = self.balancers.pop();
        self.balancers.push(Balancer {
            process,
            address: address.to_string().into(),
            admin_url: None,
        });
        Ok(())
    }

    /// The `host:port` of each app server.
    fn server_addresses(&self) -> Vec<String> {
        let urls = self.servers.iter().map(|server| &server.urls.url);
        urls.filter_map(|url| authority(url).ok()).collect()
    }

    /// The admin URLs of those `balancers` that are ours.
    pub(crate) fn admin_urls(&self) -> Vec<String> {
        self.balancers
            .iter()
            .filter_map(|balancer| balancer.admin_url.clone())
            .collect()
    }

    /// The `host:port` of each balancer that clients connect to.
    pub(crate) fn site_addresses(&self) -> Vec<Arc<str>> {
        self.balancers
            .iter()
            .map(|balancer| balancer.address.clone())
            .collect()
    }

    /// None if no latency is added.
    pub(crate) fn delay_meter(&self) -> Option<DelayMeter> {
        self.relay.as_ref().map(|relay| relay.meter.clone())
    }

    /// Returns an error if any part of the stack has ended.
    pub(crate) fn check(&mut self) -> Result<()> {
        for balancer in &mut self.balancers {
            balancer.process.check()?;
        }
        for server in &mut self.servers {
            server.process.check()?;
        }
        if let Some(redis) = &mut self.redis {
            redis.process.check()?;
        }
        if let Some(relay) = &mut self.relay {
            relay.check()?;
        }
        Ok(())
    }

    pub(crate) async fn stop(self) {
        for server in self.servers {
            server.process.stop().await;
        }
        for balancer in self.balancers {
            balancer.process.stop().await;
        }
        if let Some(redis) = self.redis {
            redis.process.stop().await;
        }
    }
}

fn threads_per_server(config: &StackConfig) -> u32 {
    (cores() / config.servers).max(1)
}

/// It gets as much memory for data as our caches would have together.
async fn start_redis(config: &StackConfig) -> Result<Redis> {
    let Budget::Bytes(cache_bytes) = config.cache_size else {
        bail!("Redis needs a cache size in bytes");
    };
    let data_bytes = cache_bytes.saturating_mul(config.servers.into());
    Redis::start(data_bytes, config.servers * threads_per_server(config)).await
}

/// Whether `member` is up and, if its cache cooperates, knows all others of the `servers`.
fn is_ready(member: &MemberStatus, servers: u32) -> bool {
    let peers = member.cache.as_ref().and_then(|cache| cache.peers);
    let knows_all_peers = peers.is_none_or(|peers| peers + 1 == u64::from(servers));
    member.state == "up" && knows_all_peers
}
