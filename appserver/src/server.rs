//! One app server: the site, its cache, and its place in the cluster.

use std::io::Write;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use axum::serve::ListenerExt;
use calb_cache::{Budget, Cache, Eviction, Refresh, RegionOptions};
use calb_member::{Member, Token};
use sqlx::PgPool;
use tokio::net::TcpListener;

use crate::entities::cache_builder;
use crate::states::transaction_types;
use crate::traffic::DatabaseTraffic;
use crate::{database, site};

/// For requests that came past the balancers, once those have none left here.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(10);

/// The flags of `calb appserver`.
#[derive(Clone, clap::Args)]
pub struct Options {
    /// Where to serve the site
    #[arg(
        long,
        env = "CALB_LISTEN",
        value_name = "IP:PORT",
        default_value = "127.0.0.1:3000"
    )]
    listen: SocketAddr,
    /// The database that `calb seed` loaded
    #[arg(
        long,
        env = "CALB_DATABASE_URL",
        value_name = "URL",
        hide_env_values = true
    )]
    database_url: String,
    /// The cache's memory: a size, a share of the whole data set, or 0 for none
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
    /// The admin URL of a balancer to register with. Repeat it for more
    #[arg(
        long = "balancer",
        env = "CALB_BALANCER",
        value_name = "URL",
        value_delimiter = ','
    )]
    balancers: Vec<String>,
    /// Accept what the original Java client sends. This trusts the user id in a request
    #[arg(long, env = "CALB_CLASSIC", value_parser = clap::builder::BoolishValueParser::new())]
    classic: bool,
    /// The cluster's secret [default: the one in ~/.local/state/calb/token]
    #[arg(long, env = "CALB_TOKEN", hide_env_values = true)]
    token: Option<Token>,
    /// This server's name in the cluster [default: its host and port]
    #[arg(long, env = "CALB_NAME")]
    name: Option<String>,
    /// Where balancers reach this server, if not where it listens
    #[arg(long, env = "CALB_ADVERTISE", value_name = "IP:PORT")]
    advertise: Option<SocketAddr>,
    /// Where to serve metrics and peers
    #[arg(
        long,
        env = "CALB_ADMIN_LISTEN",
        value_name = "IP:PORT",
        default_value = "127.0.0.1:0"
    )]
    admin_listen: SocketAddr,
    /// Its share of requests relative to other members
    #[arg(long, env = "CALB_WEIGHT", default_value_t = 1)]
    weight: u32,
    /// The time between reports to the balancers
    #[arg(long, env = "CALB_HEARTBEAT", value_name = "DURATION", default_value = "1s", value_parser = humantime::parse_duration)]
    heartbeat: Duration,
    /// The longest a committed change may stay unseen
    #[arg(long, env = "CALB_STALENESS_BOUND", value_name = "DURATION", default_value = "1s", value_parser = humantime::parse_duration)]
    staleness_bound: Duration,
    /// Ignore the change feed, and let entries expire after this long instead
    #[arg(long, env = "CALB_TTL_ONLY", value_name = "DURATION", value_parser = humantime::parse_duration)]
    ttl_only: Option<Duration>,
    /// Have the database send an expired entity again only if it has changed
    #[arg(long, env = "CALB_REVALIDATE", requires = "ttl_only", value_parser = clap::builder::BoolishValueParser::new())]
    revalidate: bool,
    /// Renew entries before they expire: recency:K, freq:J:M or th-freq:TH:M
    #[arg(
        long,
        env = "CALB_REFRESH",
        value_name = "POLICY",
        requires = "ttl_only"
    )]
    refresh: Option<Refresh>,
    /// Ask the other members' caches before the database. They must reach --admin-listen
    #[arg(long, env = "CALB_COOPERATIVE", value_parser = clap::builder::BoolishValueParser::new())]
    cooperative: bool,
    /// The admin URL of a member to cooperate with, where no calb balancer names them. Repeat it for more
    #[arg(
        long = "peer",
        env = "CALB_PEER",
        value_name = "URL",
        value_delimiter = ','
    )]
    peers: Vec<String>,
    /// The most connections to the database, beside the change feed's
    #[arg(long, env = "CALB_DATABASE_CONNECTIONS", value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u32).range(1..=1000))]
    database_connections: u32,
}

/// Serves until SIGTERM or SIGINT. When ready, prints one line of JSON with its URLs.
pub async fn run(options: Options) -> Result<()> {
    ensure!(
        options.ttl_only.is_none() || !options.cooperative && options.peers.is_empty(),
        "cooperating needs the change feed, so it does not go with --ttl-only"
    );
    let listener = TcpListener::bind(options.listen)
        .await
        .with_context(|| format!("cannot listen on {}", options.listen))?;
    let address = listener.local_addr()?;
    let for_migrating =
        database::connect(&options.database_url, options.database_connections).await?;
    database::require_schema(&for_migrating).await?;
    database::migrate(&for_migrating).await?;
    for_migrating.close().await;
    let (pool, site) = (
        database::serving_pool(&for_migrating),
        site::router(options.classic),
    );
    if options.classic {
        tracing::warn!("--classic trusts the user id in each request: anyone can act as any user");
    }

    let member = join(
        &options,
        address,
        &pool,
        start_cache(&options, &pool).await?,
    )
    .await?;
    let drained = member.until_drained();
    tracing::info!(%address, admin_address = %member.admin_address(), "listening");
    // Not `println!`, which panics if nobody reads.
    _ = writeln!(
        std::io::stdout(),
        r#"{{"url":"http://{address}","admin_url":"http://{}"}}"#,
        member.admin_address()
    );

    let (stop, stopping) = tokio::sync::oneshot::channel();
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    let serving = axum::serve(listener, site.layer(member.layer()))
        .with_graceful_shutdown(async { _ = stopping.await });
    tokio::select! {
        result = serving => result?,
        () = async {
            drained.await;
            _ = stop.send(());
            tokio::time::sleep(SHUTDOWN_GRACE).await;
        } => {}
    }
    Ok(())
}

async fn start_cache(options: &Options, pool: &PgPool) -> Result<Cache> {
    let mut regions = options
        .ttl_only
        .into_iter()
        .fold(RegionOptions::new(), RegionOptions::ttl_only);
    regions = options
        .refresh
        .into_iter()
        .fold(regions, RegionOptions::refresh);
    if options.revalidate {
        regions = regions.version_column("xmin");
    }
    let builder = cache_builder()
        .budget(options.cache_size)
        .eviction(options.eviction);
    Ok(builder
        .staleness_bound(options.staleness_bound)
        .other_regions(regions)
        .build(pool.clone())
        .await?)
}

async fn join(
    options: &Options,
    address: SocketAddr,
    pool: &PgPool,
    cache: Cache,
) -> Result<Member> {
    let traffic = DatabaseTraffic::new(pool.connect_options().get_port());
    let mut member = Member::builder()
        .types(transaction_types())
        .cache(cache)
        .admin_listen(options.admin_listen)
        .weight(options.weight)
        .heartbeat(options.heartbeat)
        .advertise(options.advertise.unwrap_or(address))
        .counters(move || traffic.read());
    member = options
        .balancers
        .iter()
        .fold(member, |member, url| member.balancer(url));
    member = options
        .peers
        .iter()
        .fold(member, |member, url| member.peer(url));
    if options.cooperative {
        member = member.cooperative();
    }
    member = options
        .token
        .iter()
        .fold(member, |member, token| member.token(token.clone()));
    member = options
        .name
        .iter()
        .fold(member, |member, name| member.name(name));
    Ok(member.join(address).await?)
}
