//! Runs one app server: the site, its cache or a rival of that, and its membership of the cluster.
//!
//! - `options`: the flags.
//! - `tls`: the member's certificates.

mod options;
mod tls;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::ServiceExt;
use axum::extract::Request;
use axum::serve::ListenerExt;
use calb_cache::__internals::{budget_bytes, estimate};
use calb_cache::{Cache, RegionOptions};
use calb_member::Member;
use calb_support::command::CommandFuture;
use calb_support::outln;
use sqlx::PgPool;
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::time::sleep;
use tower::{Layer, service_fn};

pub use self::options::Options;
use crate::database::{self, Feed};
use crate::entities::{cache_builder, cache_builder_with};
use crate::rivals::{Redis, Rival};
use crate::site::{self, Mode};
use crate::states::transaction_types;
use crate::traffic::DatabaseTraffic;

/// Once the balancers have no request left at this server, requests that reached it directly get
/// this long to finish. Without a limit, one slow client could keep the server from stopping.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(10);

/// Serves until SIGTERM or SIGINT. When ready, prints one line of JSON with its URLs.
pub fn run(options: Options) -> CommandFuture<Result<()>> {
    Box::pin(start_and_serve(options))
}

async fn start_and_serve(options: Options) -> Result<()> {
    options.check()?;

    let listener = TcpListener::bind(options.listen)
        .await
        .with_context(|| format!("cannot listen on {}", options.listen))?;
    let address = listener.local_addr()?;
    let db_pool = prepare_database(&options).await?;

    let mode = if options.classic {
        tracing::warn!("--classic trusts the user id in each request: anyone can act as any user");
        Mode::Classic
    } else {
        Mode::Default
    };
    let (cache, rival) = if options.has_rival() {
        (None, Some(start_rival(&options, &db_pool).await?))
    } else {
        (Some(start_cache(&options, &db_pool).await?), None)
    };
    let member = join(&options, address, &db_pool, cache, rival).await?;

    // This starts catching signals. It comes before the announcement, because whoever reads that
    // may send SIGTERM at once.
    let drained = member.until_drained();
    let admin_scheme = if options.tls_certificate.is_some() {
        "https"
    } else {
        "http"
    };
    announce(address, admin_scheme, member.admin_address());
    serve(listener, mode, rival, &member, drained).await
}

/// Brings the schema up to date, and returns the connection pool for requests.
async fn prepare_database(options: &Options) -> Result<PgPool> {
    // Migrations have their own connections, because the timeouts for requests could cut them off.
    let for_migrating =
        database::connect(&options.database_url, options.database_connections).await?;
    database::require_schema(&for_migrating).await?;
    let feed = if options.has_rival() {
        Feed::LeaveAsItIs
    } else {
        Feed::Install
    };
    database::migrate(&for_migrating, feed).await?;
    for_migrating.close().await;

    Ok(database::serving_db_pool(&for_migrating))
}

async fn start_cache(options: &Options, db_pool: &PgPool) -> Result<Cache> {
    let mut regions = RegionOptions::new();
    if let Some(ttl) = options.ttl_only {
        regions = regions.ttl_only(ttl);
    }
    if let Some(refresh) = options.refresh {
        regions = regions.refresh(refresh);
    }
    if options.revalidate {
        // PostgreSQL keeps this column in every table: the transaction that wrote the row.
        regions = regions.version_column("xmin");
    }

    let cache = cache_builder_with(regions)
        .budget(options.cache_size())
        .eviction(options.eviction)
        .staleness_bound(options.staleness_bound)
        .build(db_pool.clone())
        .await?;
    Ok(cache)
}

async fn start_rival(options: &Options, db_pool: &PgPool) -> Result<&'static Rival> {
    let mut near_bytes = None;
    if options.near_cache {
        let ours = cache_builder().eviction(options.eviction);
        let sizes = estimate(&ours, db_pool).await?;
        let full_bytes = sizes.iter().map(|(_, bytes)| bytes).sum();
        near_bytes = Some(budget_bytes(options.cache_size(), full_bytes));
    }
    let redis = match &options.redis_url {
        Some(url) => Some(Redis::connect(url, near_bytes).await?),
        None => None,
    };
    Ok(Rival::start(db_pool.clone(), redis).await?)
}

/// Makes this server, which listens on `address`, a member of the cluster.
async fn join(
    options: &Options,
    address: SocketAddr,
    db_pool: &PgPool,
    cache: Option<Cache>,
    rival: Option<&'static Rival>,
) -> Result<Member> {
    let traffic = DatabaseTraffic::new(db_pool.connect_options().get_port());
    let counters = move || {
        let mut counters = traffic.read();
        counters.extend(rival.map(Rival::counters).unwrap_or_default());
        counters
    };
    let mut builder = Member::builder()
        .warm_start(options.warm_start)
        .admin_listen(options.admin_listen)
        .weight(options.weight)
        .heartbeat(options.heartbeat)
        .advertise(options.advertise.unwrap_or(address))
        .counters(counters);

    if !options.undeclared {
        builder = builder.types(transaction_types());
    }
    if let Some(cache) = cache {
        builder = builder.cache(cache);
    }
    for url in &options.balancers {
        builder = builder.balancer(url);
    }
    if let Some(url) = &options.balancers_by_dns {
        builder = builder.balancers_by_dns(url);
    }
    for url in &options.peers {
        builder = builder.peer(url);
    }
    if options.cooperative {
        builder = builder.cooperative();
    }
    if let Some(token) = &options.token {
        builder = builder.token(token.clone());
    }
    if let Some(name) = &options.name {
        builder = builder.name(name);
    }
    if let Some(pool) = &options.pool {
        builder = builder.pool(pool);
    }
    if let Some(tls) = tls::load(options)? {
        builder = builder.tls(tls);
    }

    Ok(builder.join(address).await?)
}

/// Tells the log, and whichever program started this one, where the server listens.
fn announce(address: SocketAddr, admin_scheme: &str, admin_address: SocketAddr) {
    tracing::info!(%address, %admin_address, "listening");
    outln!(r#"{{"url":"http://{address}","admin_url":"{admin_scheme}://{admin_address}"}}"#);
}

/// Serves the site until `drained` completes. Then it stops accepting connections, and returns when
/// the last request has ended or [`SHUTDOWN_GRACE`] has passed.
async fn serve(
    listener: TcpListener,
    mode: Mode,
    rival: Option<&'static Rival>,
    member: &Member,
    drained: impl Future<Output = ()>,
) -> Result<()> {
    let listener = listener.tap_io(|stream| {
        _ = stream.set_nodelay(true);
    });
    let site = service_fn(move |request: Request| async move {
        Ok::<_, Infallible>(site::respond(mode, rival, request).await)
    });
    let app = member.layer().layer(site).into_make_service();
    let (stop, told_to_stop) = oneshot::channel();
    let serving = axum::serve(listener, app).with_graceful_shutdown(async {
        _ = told_to_stop.await;
    });
    let grace_has_passed = async {
        drained.await;
        _ = stop.send(());
        sleep(SHUTDOWN_GRACE).await;
    };

    tokio::select! {
        result = serving => result?,
        () = grace_has_passed => {}
    }
    Ok(())
}
