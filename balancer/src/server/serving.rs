//! Starting the balancer, reloading its settings on SIGHUP, and stopping it.

use std::process;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use calb_support::command::CommandFuture;
use calb_support::outln;
use calb_wire::{Token, TokenError};
use sd_notify::NotifyState;
use serde_json::json;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::handover::{Handover, Successor};
use super::listeners::Listeners;
use crate::admin;
use crate::cluster::Pools;
use crate::config::{Config, Options, Settings, StickyKind};
use crate::proxy::{AccessLog, Proxy};

/// The descriptors that we allow for besides those of clients and of requests in flight. Idle
/// connections to servers, admin connections and files need some too.
const SPARE_DESCRIPTORS: u64 = 1024;

/// Serves until SIGTERM or SIGINT, or until a new process has taken over after SIGUSR2. When ready,
/// it prints one line of JSON with its URLs.
pub fn run(options: Options) -> CommandFuture<Result<()>> {
    Box::pin(start_and_serve(options))
}

async fn start_and_serve(options: Options) -> Result<()> {
    let settings = options.load()?;
    let config = &settings[0].config;
    if options.check {
        outln!("The settings are valid.");
        for Settings { config, .. } in &settings {
            config.warn_of_likely_mistakes(config.policy.0);
            outln!("{}", config.summary());
        }
        return Ok(());
    }

    let token = choose_token(&options, &settings)?;
    let fixed = config.fixed();
    let handover = Handover::receive().context("cannot take over from the old process")?;
    let listeners = Listeners::open(&fixed, handover.listeners)?;
    let (access_log, log_writer) = AccessLog::start()?;
    open_log(&access_log, config)?;
    raise_descriptor_limit(&settings);

    // Until it has a handler, each of these signals kills the process. So the handlers come before
    // we say that we are ready.
    let mut hangup = signal(SignalKind::hangup())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut restart = signal(SignalKind::user_defined2())?;

    let pools = Arc::new(Pools::start(settings, token.clone(), handover.state).await);
    let proxy = Proxy::start(pools.clone(), &access_log, fixed.threads)?;
    announce(&listeners, &pools.default.settings());
    let taken_over = handover.predecessor.take_over(pools.clone());
    taken_over.context("the old process stopped while this one was starting")?;

    let counters = proxy.counters.clone();
    let serving = async {
        tokio::join!(
            proxy.accept(listeners.plain.as_ref().map(|plain| &plain.socket), false),
            proxy.accept(listeners.tls.as_ref().map(|tls| &tls.socket), true),
            admin::serve(&listeners.admin.socket, pools.clone(), token, counters),
            reload_on(&mut hangup, &options, &pools, &access_log),
        )
    };
    let successor = tokio::select! {
        _ = serving => None,
        successor = hand_over_on(&mut restart, &listeners, &pools) => successor,
        _ = terminate.recv() => None,
        _ = interrupt.recv() => None,
    };

    // All ports are free for a new process at once. The admin connections have been closed too, so
    // that members turn to that process with their next heartbeat.
    drop(listeners);
    for pool in pools.all() {
        pool.stop_clock();
    }
    tracing::info!("stopping");
    match successor {
        Some(successor) => successor.keep_informed(&pools, proxy.stop()).await,
        None => proxy.stop().await,
    }
    // With the last handle gone, the writer writes the remaining lines and ends.
    drop(access_log);
    _ = log_writer.join();
    Ok(())
}

/// The token that admin calls must carry. If its file cannot be used, we go on with a token that
/// nobody knows, because plain backends can be served without one.
fn choose_token(options: &Options, pools: &[Settings]) -> Result<Token> {
    if let Some(token) = &options.token {
        return Ok(token.clone());
    }
    let mut stickies = pools.iter().flat_map(|pool| &pool.config.sticky);
    if stickies.any(|sticky| sticky.kind == StickyKind::Insert) {
        tracing::warn!("our cookie is made from the token; give all balancers the same CALB_TOKEN");
    }
    match Token::from_environment() {
        Ok(token) => Ok(token),
        Err(error @ TokenError::File(..)) => {
            tracing::warn!(%error, "no member can register, and nothing can be changed");
            Ok(Token::random())
        }
        Err(error) => Err(error.into()),
    }
}

fn open_log(access_log: &AccessLog, config: &Config) -> Result<()> {
    let path = config.access_log.as_ref().map(|path| path.0.as_path());
    access_log.open(path)
}

fn raise_descriptor_limit(pools: &[Settings]) {
    let connections = u64::from(pools[0].config.limits.connections);
    let requests: u64 = pools
        .iter()
        .map(|pool| u64::from(pool.config.limits.requests))
        .sum();
    let needed = connections + requests + SPARE_DESCRIPTORS;
    let allowed = rlimit::increase_nofile_limit(u64::MAX).unwrap_or(0);
    if allowed < needed {
        tracing::warn!(
            needed,
            allowed,
            "too few file descriptors for limits.connections"
        );
    }
}

/// Says that we are ready: in the log, on standard output for the program that started us, and to
/// systemd if that is what did.
fn announce(listeners: &Listeners, settings: &Settings) {
    let plain_url = listeners.plain.as_ref().and_then(|plain| plain.url("http"));
    let tls_url = listeners.tls.as_ref().and_then(|tls| tls.url("https"));
    let admin_url = listeners.admin.url(if settings.admin_tls.is_some() {
        "https"
    } else {
        "http"
    });
    let url = plain_url.or(tls_url.clone());
    let pid = process::id();

    let policy = settings.config.policy.0.name;
    tracing::info!(url, admin_url, policy, pid, "listening");
    let urls = json!({ "url": url, "tls_url": tls_url, "admin_url": admin_url, "pid": pid });
    outln!("{urls}");

    // After a handover, systemd must know that the end of the old process is not the service's.
    if let Err(error) = sd_notify::notify(&[NotifyState::MainPid(pid), NotifyState::Ready]) {
        tracing::warn!(%error, "cannot notify systemd");
    }
}

/// Starts a new process at each signal, and returns once one has taken over.
async fn hand_over_on(
    restart: &mut Signal,
    listeners: &Listeners,
    pools: &Pools,
) -> Option<Successor> {
    while restart.recv().await.is_some() {
        match hand_over(listeners, pools).await {
            Ok(successor) => {
                tracing::info!(pid = successor.pid, "a new process has taken over");
                return Some(successor);
            }
            Err(error) => {
                for pool in pools.all() {
                    pool.stop_recording_news();
                }
                tracing::error!(
                    error = format!("{error:#}"),
                    "no handover; this process goes on"
                );
            }
        }
    }
    None
}

async fn hand_over(listeners: &Listeners, pools: &Pools) -> Result<Successor> {
    Successor::start(listeners.duplicate()?, pools.handover_state().await).await
}

async fn reload_on(hangup: &mut Signal, options: &Options, pools: &Pools, access_log: &AccessLog) {
    while hangup.recv().await.is_some() {
        let Err(error) = reload(options, pools, access_log).await else {
            tracing::info!("reloaded");
            continue;
        };

        // The signal may have come from a log rotation, which must work even if somebody has left
        // a mistake in the settings file.
        if let Err(error) = open_log(access_log, &pools.default.settings().config) {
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

/// Every step that can fail comes before the settings are replaced, so a failure changes none.
async fn reload(options: &Options, pools: &Pools, access_log: &AccessLog) -> Result<()> {
    let settings = options.load()?;
    ensure!(
        settings[0].config.fixed() == pools.default.settings().config.fixed(),
        "changing a listener or the threads needs a restart"
    );
    open_log(access_log, &settings[0].config)?;

    pools.reload(settings).await;
    Ok(())
}
