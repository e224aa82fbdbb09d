//! `calb up`.

use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use calb_appserver::seed::Scale;
use calb_balancer::policy::PolicyKind;
use calb_cache::{Budget, Eviction};
use calb_support::{errln, outln};
use serde_json::json;

use crate::flags;
use crate::stack::{self, Blueprint, Caching, Database, Front, Stack};

/// The flags of `calb up`.
#[derive(Clone, clap::Args)]
pub struct UpOptions {
    /// How the balancer chooses a server. ward and hbd get a balancer beside each
    #[arg(long, env = "CALB_POLICY", default_value = "calb-entity")]
    policy: PolicyKind,
    /// App servers
    #[arg(long, env = "CALB_SERVERS", value_name = "N", default_value_t = 3, value_parser = flags::count(stack::MAX_SERVERS))]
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
    #[arg(long, env = "CALB_COOPERATIVE", value_parser = clap::builder::BoolishValueParser::new())]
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
    #[arg(long, env = "CALB_CLASSIC", value_parser = clap::builder::BoolishValueParser::new())]
    classic: bool,
    /// Where the site is. Port 0 picks a free port
    #[arg(
        long,
        env = "CALB_LISTEN",
        value_name = "IP:PORT",
        default_value = "127.0.0.1:8080"
    )]
    listen: SocketAddr,
    /// Where the status page is
    #[arg(
        long,
        env = "CALB_ADMIN_LISTEN",
        value_name = "IP:PORT",
        default_value = "127.0.0.1:8081"
    )]
    admin_listen: SocketAddr,
    /// Use a schema of our own in this database, in place of a throwaway server
    #[arg(long, value_name = "URL")]
    database_url: Option<String>,
}

/// Runs the whole stack until interrupted. When ready, prints one line of JSON.
pub async fn up(options: UpOptions) -> Result<()> {
    // Before the slow part.
    let bind =
        |address| TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"));
    drop((bind(options.listen)?, bind(options.admin_listen)?));
    calb_support::descriptors::raise_limit();
    options
        .ward_plan
        .iter()
        .try_for_each(|path| calb_balancer::ward_plan::read(path).map(drop))?;
    let caching = Caching {
        eviction: options.eviction,
        is_cooperative: options.cooperative,
        ..Caching::default()
    };
    let blueprint = Blueprint {
        ward_plan: options.ward_plan.clone(),
        access_log: options.access_log.clone(),
        is_classic: options.classic,
        listen: options.listen,
        admin_listen: options.admin_listen,
        shows_logs: true,
        ..Blueprint::new(
            Front::Ours(options.policy),
            options.servers,
            options.cache_size,
            caching,
        )
    };
    errln!("Loading the {} data set…", options.scale);
    let serve = async |database: &Database| -> Result<()> {
        database.seed(options.scale, 1).await?;
        let mut stack = Stack::start(&blueprint, database).await?;
        announce(&stack, database);
        loop {
            tokio::time::sleep(Duration::from_millis(100)).await;
            // Killing an app server is a fair experiment, and so is killing one balancer of several.
            stack
                .balancers
                .iter_mut()
                .map(|balancer| balancer.process.check())
                .reduce(Result::or)
                .transpose()?;
            stack
                .servers
                .iter_mut()
                .for_each(|server| drop(server.process.check()));
        }
    };
    Database::with(options.database_url.as_deref(), options.servers, serve)
        .await
        .map(drop)
}

fn announce(stack: &Stack, database: &Database) {
    let (url, admin_url) = (
        format!("http://{}", stack.balancers[0].entry),
        &stack.admin_urls()[0],
    );
    let balancers = stack.balancers.iter().map(|balancer| {
        json!({ "url": format!("http://{}", balancer.entry), "admin_url": balancer.admin_url, "pid": balancer.process.pid })
    });
    let members = stack.servers.iter().map(|server| {
        json!({ "name": server.name, "url": server.urls.url, "admin_url": server.urls.admin_url, "pid": server.process.pid })
    });
    let ready = json!({
        "url": url, "admin_url": admin_url, "token": stack.token.reveal(), "database_url": database.url,
        "members": members.collect::<Vec<_>>(), "balancer_pid": stack.balancers[0].process.pid,
        "balancers": balancers.collect::<Vec<_>>(),
    });
    outln!("{ready}");
    errln!(
        "The site is at {url} (log in as user1 with password1), and its status at {admin_url}. Ctrl-C stops it."
    );
}
