//! `calb up`: runs the whole site on this machine until it is interrupted.

use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use calb_appserver::seed::Scale;
use calb_balancer::policy::PolicyKind;
use calb_balancer::ward_plan;
use calb_cache::{Budget, Eviction};
use calb_support::command::CommandFuture;
use calb_support::{errln, outln};
use clap::builder::BoolishValueParser;
use serde_json::{Value, json};

use crate::flags;
use crate::stack::{
    Balancer, Caching, DEFAULT_SEED, Database, Front, MAX_SERVERS, Server, Stack, StackConfig,
};

/// How often to look for processes that have ended.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// The flags of `calb up`.
#[derive(Clone, clap::Args)]
pub struct UpOptions {
    /// How the balancer chooses a server. With ward or hbd, each server gets a balancer of its own
    #[arg(long, env = "CALB_POLICY", default_value = "calb-entity")]
    policy: PolicyKind,
    /// App servers
    #[arg(
        long,
        env = "CALB_SERVERS",
        value_name = "N",
        default_value_t = 3,
        value_parser = flags::count(MAX_SERVERS)
    )]
    servers: u32,
    /// Each server's cache: a size, or a share of the whole data set
    #[arg(
        long,
        env = "CALB_CACHE_SIZE",
        value_name = "SIZE",
        default_value = "33%"
    )]
    cache_size: Budget,
    /// What a full cache drops: clock-pro, lru, tinylfu, lfu-aging or weighted-lfu
    #[arg(long, env = "CALB_EVICTION", default_value_t)]
    eviction: Eviction,
    /// Let the caches ask each other before the database
    #[arg(long, env = "CALB_COOPERATIVE", value_parser = BoolishValueParser::new())]
    cooperative: bool,
    /// For ward: what `calb ward-plan` made for the members app-1, app-2 and so on
    #[arg(long, env = "CALB_WARD_PLAN", value_name = "FILE")]
    ward_plan: Option<PathBuf>,
    /// Where to write an access log
    #[arg(long, env = "CALB_ACCESS_LOG", value_name = "FILE")]
    access_log: Option<PathBuf>,
    /// How much data
    #[arg(long, env = "CALB_SCALE", default_value_t = Scale::Small)]
    scale: Scale,
    /// Accept what the original Java client sends. This trusts the user id in a request
    #[arg(long, env = "CALB_CLASSIC", value_parser = BoolishValueParser::new())]
    classic: bool,
    /// Where the site is. Port 0 picks a free port
    #[arg(
        long,
        env = "CALB_LISTEN",
        value_name = "[HOST:]PORT",
        value_parser = calb_support::listen::parse,
        default_value = "127.0.0.1:8080"
    )]
    listen: SocketAddr,
    /// Where the status page is
    #[arg(
        long,
        env = "CALB_ADMIN_LISTEN",
        value_name = "[HOST:]PORT",
        value_parser = calb_support::listen::parse,
        default_value = "127.0.0.1:8081"
    )]
    admin_listen: SocketAddr,
    /// Use a schema of our own in this database, in place of a throwaway server
    #[arg(long, value_name = "URL")]
    database_url: Option<String>,
}

impl UpOptions {
    fn stack_config(&self) -> StackConfig {
        let front = Front::Ours(self.policy);
        let caching = Caching {
            eviction: self.eviction,
            is_cooperative: self.cooperative,
            ..Caching::default()
        };
        StackConfig {
            ward_plan: self.ward_plan.clone(),
            access_log: self.access_log.clone(),
            is_classic: self.classic,
            listen: self.listen,
            admin_listen: self.admin_listen,
            shows_logs: true,
            ..StackConfig::new(front, self.servers, self.cache_size, caching)
        }
    }
}

/// Runs the whole stack until interrupted. When ready, prints one line of JSON.
pub fn up(options: UpOptions) -> CommandFuture<Result<()>> {
    Box::pin(run(options))
}

async fn run(options: UpOptions) -> Result<()> {
    // Loading the data is slow, so a port that is taken or a bad plan is reported before it.
    check_addresses_are_free(&options)?;
    // The usual limit of 1024 open files is too low for many clients.
    _ = rlimit::increase_nofile_limit(u64::MAX);
    if let Some(path) = &options.ward_plan {
        ward_plan::read(path)?;
    }

    let config = options.stack_config();
    errln!("Loading the {} data set…", options.scale);
    let serve = async |database: &Database| {
        database.seed(options.scale, DEFAULT_SEED).await?;
        let mut stack = Stack::start(&config, database).await?;
        announce(&stack, database);
        watch(&mut stack).await
    };
    Database::with(options.database_url.as_deref(), options.servers, serve).await?;
    Ok(())
}

/// Holds both addresses at once, so that giving the same one twice fails too.
fn check_addresses_are_free(options: &UpOptions) -> Result<()> {
    let bind =
        |address| TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"));
    let _site = bind(options.listen)?;
    let _admin = bind(options.admin_listen)?;
    Ok(())
}

/// Returns only once every balancer has ended, with an error.
///
/// A user may kill an app server, or one balancer of several, to see how the cluster copes. The
/// rest of the stack keeps running then.
async fn watch(stack: &mut Stack) -> Result<()> {
    loop {
        tokio::time::sleep(CHECK_INTERVAL).await;
        check_any_is_running(&mut stack.balancers)?;
        for server in &mut stack.servers {
            // Checking reaps a server that has ended, which would otherwise stay a zombie.
            _ = server.process.check();
        }
    }
}

/// If all `balancers` have ended, returns the error of the last in the list.
fn check_any_is_running(balancers: &mut [Balancer]) -> Result<()> {
    // All are checked, so that all that have ended are reaped.
    let checks = balancers
        .iter_mut()
        .map(|balancer| balancer.process.check());
    checks.reduce(Result::or).unwrap_or(Ok(()))
}

/// Says where everything is: as JSON on stdout for scripts, and in words on stderr.
fn announce(stack: &Stack, database: &Database) {
    let first_balancer = &stack.balancers[0];
    let url = first_balancer.url();
    let admin_url = &stack.admin_urls()[0];
    let members: Vec<_> = stack.servers.iter().map(describe_server).collect();
    let balancers: Vec<_> = stack.balancers.iter().map(describe_balancer).collect();

    let ready = json!({
        "url": url,
        "admin_url": admin_url,
        "token": stack.token.reveal(),
        "database_url": database.url,
        "members": members,
        "balancer_pid": first_balancer.process.pid,
        "balancers": balancers,
    });
    outln!("{ready}");
    errln!(
        "The site is at {url} (log in as user1 with password1), and its status at {admin_url}. \
         Ctrl-C stops it."
    );
}

fn describe_server(server: &Server) -> Value {
    json!({
        "name": server.name,
        "url": server.urls.url,
        "admin_url": server.urls.admin_url,
        "pid": server.process.pid,
    })
}

fn describe_balancer(balancer: &Balancer) -> Value {
    json!({
        "url": balancer.url(),
        "admin_url": balancer.admin_url,
        "pid": balancer.process.pid,
    })
}
