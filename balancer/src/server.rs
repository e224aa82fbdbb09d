//! The balancer's life: listen, serve, reload, stop.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use calb_support::{descriptors, outln};
use calb_wire::{Token, TokenError};
use tokio::net::{TcpListener, TcpSocket};
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::sleep;

use crate::admin;
use crate::cluster::checks::{self, Checker};
use crate::cluster::{Cluster, REVIEW_INTERVAL};
use crate::config::{Config, Options};
use crate::proxy::{AccessLog, Proxy};

const BACKLOG: u32 = 4096;

/// Serves until SIGTERM or SIGINT. When ready, prints one line of JSON with its URLs.
pub async fn run(options: Options) -> Result<()> {
    let settings = options.load()?;
    if options.check {
        settings
            .config
            .warn_of_likely_mistakes(settings.config.policy.0);
        outln!("The settings are valid.\n{}", settings.config.summary());
        return Ok(());
    }
    let token = match options
        .token
        .clone()
        .map_or_else(Token::from_environment, Ok)
    {
        Err(error @ TokenError::File(..)) => {
            tracing::warn!(%error, "no member can register, and nothing can be changed");
            Token::random()
        }
        token => token?,
    };
    let fixed = settings.config.fixed();
    let [plain, tls] = [fixed.plain, fixed.tls].map(|address| address.map(listen).transpose());
    let (plain, tls, admin_listener) = (plain?, tls?, listen(fixed.admin)?);
    let (access_log, log_writer) = AccessLog::start()?;
    open_log(&access_log, &settings.config)?;
    raise_descriptor_limit(&settings.config);
    let mut hangup = signal(SignalKind::hangup())?;
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );

    let answering = checks::answering(&settings.config).await;
    let cluster = Arc::new(Cluster::new(settings, &answering));
    let proxy = Proxy::start(cluster.clone(), &access_log, fixed.threads)?;
    let url = |scheme: &str, listener: Option<&TcpListener>| {
        Some(format!("{scheme}://{}", listener?.local_addr().ok()?))
    };
    let (tls_url, admin_url) = (
        url("https", tls.as_ref()),
        url("http", Some(&admin_listener)),
    );
    let url = url("http", plain.as_ref()).or(tls_url.clone());
    tracing::info!(
        url,
        admin_url,
        policy = cluster.settings().config.policy.0.name,
        "listening"
    );
    outln!(
        "{}",
        serde_json::json!({ "url": url, "tls_url": tls_url, "admin_url": admin_url })
    );

    // These go on while the proxy drains: members ask what is still in flight.
    let mut background = tokio::task::JoinSet::new();
    background.spawn(admin::serve(
        admin_listener,
        cluster.clone(),
        token,
        proxy.counters.clone(),
    ));
    background.spawn(check_backends(cluster.clone()));
    background.spawn(review(cluster.clone()));
    let reloads = async {
        while hangup.recv().await.is_some() {
            match reload(&options, &cluster, &access_log).await {
                Ok(()) => tracing::info!("reloaded"),
                Err(error) => {
                    // The signal may have come from a rotation, which knows nothing of the edit.
                    if let Err(error) = open_log(&access_log, &cluster.settings().config) {
                        tracing::error!(
                            error = format!("{error:#}"),
                            "the access log was not reopened"
                        );
                    }
                    tracing::error!(
                        error = format!("{error:#}"),
                        "not reloaded; the old settings stay"
                    );
                }
            }
        }
    };
    tokio::select! {
        _ = async { tokio::join!(proxy.accept(plain, false), proxy.accept(tls, true), reloads) } => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }

    tracing::info!("stopping");
    proxy.stop().await;
    drop(access_log);
    drop(log_writer.join());
    Ok(())
}

fn listen(address: SocketAddr) -> Result<TcpListener> {
    let open = || {
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    open().with_context(|| format!("cannot listen on {address}"))
}

fn open_log(access_log: &AccessLog, config: &Config) -> Result<()> {
    access_log.open(config.access_log.as_ref().map(|path| path.0.as_path()))
}

fn raise_descriptor_limit(config: &Config) {
    let needed = u64::from(config.limits.connections) + u64::from(config.limits.requests) + 1024;
    let allowed = descriptors::raise_limit();
    if allowed < needed {
        tracing::warn!(
            needed,
            allowed,
            "too few file descriptors for limits.connections"
        );
    }
}

async fn reload(options: &Options, cluster: &Cluster, access_log: &AccessLog) -> Result<()> {
    let settings = options.load()?;
    ensure!(
        settings.config.fixed() == cluster.settings().config.fixed(),
        "changing a listener or the threads needs a restart"
    );
    open_log(access_log, &settings.config)?;
    let answering = checks::answering(&settings.config).await;
    cluster.reload(settings, &answering);
    Ok(())
}

async fn check_backends(cluster: Arc<Cluster>) {
    let mut checker = Checker::default();
    sleep(cluster.settings().config.health.interval).await;
    loop {
        let config = &cluster.settings().config;
        tokio::join!(
            checker.round(config, |name, passed_at| cluster.checked(name, passed_at)),
            sleep(config.health.interval)
        );
    }
}

async fn review(cluster: Arc<Cluster>) {
    loop {
        sleep(REVIEW_INTERVAL).await;
        cluster.review();
    }
}
