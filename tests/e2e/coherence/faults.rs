//! The checker's runs. Each injects faults one at a time, and lets the clients run after each.

use calb_testkit::{PgBouncer, eventually};
use rustix::process::Signal;

use super::checker::{Checker, Cluster, Findings};
use crate::support::{Calb, Rubis, assert_contains, metric, metric_of_each};

const DEFAULT_OPERATIONS: u64 = 2500;

/// The least number of reads and writes in a run.
fn operations() -> u64 {
    match std::env::var("CALB_CHECKER_OPERATIONS") {
        Ok(count) => count.parse().unwrap(),
        Err(_) => DEFAULT_OPERATIONS,
    }
}

async fn total(servers: &[Calb], prefix: &str) -> f64 {
    metric_of_each(servers, prefix).await.iter().sum()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_promises_hold_through_every_fault() {
    let faults = async |checker: &Checker, cluster: &mut Cluster| {
        let stage = operations() / 5;
        checker.let_run(stage).await;

        // A server is killed in the middle of its requests, and an empty one takes its place.
        cluster.servers[0].signal(Signal::KILL);
        let replacement = Rubis::server_at(&cluster.database_url, "").await;
        checker.replace(&cluster.servers[0], &replacement);
        cluster.servers[0] = replacement;
        checker.let_run(stage).await;

        // All servers lose their database connections, those of their change feeds included.
        cluster.link.reset();
        checker.let_run(stage).await;

        // One server's change feed goes silent, while its other statements still work. The marker
        // is a setting that only a poll of the feed makes.
        cluster.link.hold_next("enable_bitmapscan");
        eventually("a server stops serving hits", async || {
            let bypassing = metric_of_each(&cluster.servers, "calb_cache_bypassing").await;
            bypassing.contains(&1.0)
        })
        .await;
        checker.let_run(stage).await;
        cluster.link.resume();

        checker.crash_database();
        checker.let_run(stage).await;

        for server in &cluster.servers {
            assert_has_recovered(server).await;
        }
    };

    let findings = Checker::run("", faults).await;

    assert_eq!(findings, Findings::default());
}

/// A server that never used its cache would keep every promise, so this checks that it did.
async fn assert_has_recovered(server: &Calb) {
    let serves_hits = async || metric(server, "calb_cache_bypassing").await == 0.0;
    eventually("it serves hits again", serves_hits).await;
    assert!(metric(server, "calb_cache_hits").await > 500.0);

    // It must have noticed the database's crash, and started empty.
    assert!(metric(server, "calb_cache_resets").await >= 1.0);
    // The server's own comparison of sampled entries with the database agrees with the checker.
    assert_eq!(metric(server, "calb_cache_mismatches").await, 0.0);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_promises_hold_among_cooperating_caches_and_no_peer_fails_a_request() {
    check_cooperation_under("round-robin").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_promises_hold_among_caches_that_ask_only_for_mentioned_entities() {
    check_cooperation_under("calb-entity").await;
}

/// The clients leave a server out before it is frozen or killed, so only its peers meet the fault.
/// They must go to the database instead, and no request may fail.
async fn check_cooperation_under(policy: &str) {
    // This balancer only tells the servers of each other, and of its policy. No request goes
    // through it.
    let registry = Calb::balancer(&format!("--policy {policy}")).await;
    let flags = format!("--cooperative --balancer {}", registry.admin_url);

    let faults = async |checker: &Checker, cluster: &mut Cluster| {
        let stage = operations() / 4;
        let servers = &mut cluster.servers;
        eventually("each of the three knows two peers", async || {
            total(servers, "calb_cache_peers ").await == 6.0
        })
        .await;
        checker.let_run(stage).await;

        // A server freezes, so questions to it time out.
        let (frozen, others) = servers.split_first().unwrap();
        checker.leave_out(frozen).await;
        let failures_before = total(others, "calb_cache_peer_failures").await;
        frozen.signal(Signal::STOP);
        checker.let_run(stage).await;
        assert!(total(others, "calb_cache_peer_failures").await > failures_before);

        // It wakes with entries that are seconds old, which neither clients nor peers may get.
        frozen.signal(Signal::CONT);
        checker.include(frozen);
        checker.let_run(stage).await;

        // Another server dies for good.
        let killed = servers.remove(1);
        checker.leave_out(&killed).await;
        killed.signal(Signal::KILL);
        checker.let_run(stage).await;

        assert!(total(servers, "calb_cache_from_peers").await > 100.0);
        assert_eq!(total(servers, "calb_cache_mismatches").await, 0.0);
        assert_eq!(checker.failed_requests(), 0);
    };

    let findings = Checker::run(&flags, faults).await;

    assert_eq!(findings, Findings::default());
}

/// The writers go on while each new server loads its predecessor's keys.
#[tokio::test(flavor = "multi_thread")]
async fn the_promises_hold_through_warm_starts_of_cooperating_caches() {
    let registry = Calb::balancer("--policy calb-entity").await;
    let flags = format!("--cooperative --balancer {}", registry.admin_url);

    let faults = async |checker: &Checker, cluster: &mut Cluster| {
        let stage = operations() / 4;
        checker.let_run(stage).await;

        restart_warm(checker, cluster, 0, &flags).await;
        checker.let_run(stage).await;

        cluster.link.reset();
        restart_warm(checker, cluster, 1, &flags).await;
        checker.let_run(stage).await;

        restart_warm(checker, cluster, 2, &flags).await;
        checker.crash_database();
        checker.let_run(stage).await;

        assert!(total(&cluster.servers, "calb_cache_from_peers").await > 0.0);
        assert_eq!(total(&cluster.servers, "calb_cache_mismatches").await, 0.0);
    };

    let findings = Checker::run(&flags, faults).await;

    assert_eq!(findings, Findings::default());
}

/// Stops the server at `position`, and starts another under its name.
async fn restart_warm(checker: &Checker, cluster: &mut Cluster, position: usize, flags: &str) {
    let old = &mut cluster.servers[position];
    let flags = format!("{flags} --name {}", old.address());
    old.signal(Signal::TERM);
    old.ended().await;

    let new = Rubis::server_at(&cluster.database_url, &flags).await;
    assert_contains(&new.log(), "warmed the cache");
    checker.replace(old, &new);
    *old = new;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_promises_hold_through_pgbouncer_in_transaction_mode() {
    let rubis = Rubis::tiny();
    let Some(bouncer) = PgBouncer::start(&rubis.database, 5).await else {
        return;
    };

    let faults = async |checker: &Checker, cluster: &mut Cluster| {
        checker.let_run(operations() / 2).await;
        assert_eq!(checker.failed_requests(), 0);

        // The servers' idle connections to PgBouncer survive this.
        checker.crash_database();
        checker.let_run(operations() / 2).await;
        for server in &cluster.servers {
            assert_has_recovered(server).await;
        }
    };
    let findings = Checker::run_through(rubis, bouncer.url(), "", faults).await;

    assert_eq!(findings, Findings::default());
}

/// The primary acknowledges a write only once the standby has replayed it, so the bound counts from
/// then. Writes through the servers fail until the promotion.
#[tokio::test(flavor = "multi_thread")]
async fn the_promises_hold_on_a_hot_standby_and_after_its_promotion() {
    let rubis = Rubis::tiny();
    let standby = rubis.database.start_standby();
    let url = standby.url().to_owned();

    let faults = async |checker: &Checker, cluster: &mut Cluster| {
        checker.let_run(operations() / 2).await;
        let hits_on_standby = total(&cluster.servers, "calb_cache_hits").await;
        assert!(hits_on_standby > 500.0, "{hits_on_standby}");

        checker.fail_over_to(standby);
        checker.let_run(operations() / 2).await;
        let hits = total(&cluster.servers, "calb_cache_hits").await;
        assert!(hits > hits_on_standby + 500.0, "{hits}");
        assert_eq!(total(&cluster.servers, "calb_cache_mismatches").await, 0.0);
    };
    let findings = Checker::run_through(rubis, &url, "", faults).await;

    assert_eq!(findings, Findings::default());
}

/// Shows that the checker can find something, so that its silence in the other tests has a meaning.
#[tokio::test(flavor = "multi_thread")]
async fn the_checker_fails_with_invalidation_switched_off() {
    let no_faults = async |checker: &Checker, _: &mut Cluster| checker.let_run(1000).await;

    let findings = Checker::run("--ttl-only 1h", no_faults).await;

    assert!(findings.missed_own_writes > 0, "{findings:?}");
    assert!(findings.stale_reads > 0, "{findings:?}");
}
