//! The command lines with which a stack starts `calb balancer` and `calb appserver`.

use calb_balancer::policy::PolicyKind;

use super::config::{CacheKind, Caching, Membership, StackConfig, member_name};

/// For the balancer at `position` among the stack's balancers.
pub(super) fn for_balancer(
    config: &StackConfig,
    policy: PolicyKind,
    position: usize,
    threads: u32,
) -> Vec<String> {
    let mut listen = config.listen;
    let mut admin_listen = config.admin_listen;
    // Only the first balancer can have the ports that were asked for.
    if position > 0 {
        listen = (listen.ip(), 0).into();
        admin_listen = (admin_listen.ip(), 0).into();
    }

    let mut arguments = vec![
        "balancer".to_owned(),
        format!("--listen={listen}"),
        format!("--admin-listen={admin_listen}"),
        format!("--policy={}", policy.name),
        format!("--threads={threads}"),
    ];
    if policy.is_decentralised {
        arguments.push(format!("--local-member={}", member_name(position)));
    }
    if let Some(path) = &config.ward_plan {
        arguments.push(format!("--ward-plan={}", path.display()));
    }
    if let Some(path) = &config.access_log {
        arguments.push(format!("--access-log={}", path.display()));
    }
    arguments
}

/// For an app server that registers with the balancers at `admin_urls`.
pub(super) fn for_server(
    config: &StackConfig,
    name: &str,
    admin_urls: &[String],
    threads: u32,
) -> Vec<String> {
    let mut arguments = vec![
        "appserver".to_owned(),
        "--listen=127.0.0.1:0".to_owned(),
        format!("--name={name}"),
        format!("--threads={threads}"),
        format!("--database-connections={}", config.connections_per_server),
    ];
    for url in admin_urls {
        arguments.push(format!("--balancer={url}"));
    }
    let cache_size = format!("--cache-size={}", config.cache_size);
    match config.cache_kind {
        CacheKind::Ours => {
            arguments.push(cache_size);
            arguments.extend(for_cache(config.caching));
        }
        CacheKind::None => arguments.push("--no-cache".to_owned()),
        // Its URL has a password, and so goes into the environment.
        CacheKind::Redis => {}
        CacheKind::RedisAndNear => arguments.extend(["--near-cache".to_owned(), cache_size]),
    }
    if config.membership != Membership::Declared {
        arguments.push("--undeclared".to_owned());
    }
    if config.is_classic {
        arguments.push("--classic".to_owned());
    }
    arguments
}

fn for_cache(caching: Caching) -> Vec<String> {
    let mut arguments = vec![format!("--eviction={}", caching.eviction)];
    if caching.is_cooperative {
        arguments.push("--cooperative".to_owned());
    }
    if let Some(ttl) = caching.ttl {
        arguments.push(format!("--ttl-only={}", humantime::format_duration(ttl)));
    }
    if caching.revalidates {
        arguments.push("--revalidate".to_owned());
    }
    if let Some(policy) = caching.refresh {
        arguments.push(format!("--refresh={policy}"));
    }
    arguments
}
