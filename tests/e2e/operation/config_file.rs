//! The configuration file: `--check`, and reloading it on SIGHUP.

use std::cell::Cell;
use std::path::Path;
use std::process::Command;

use calb_testkit::eventually;

use crate::support::{
    Origin, Proxied, TLS, assert_contains, assert_lacks, calb, fails, succeeds, without_carets,
};

/// Files with one mistake each, and what the complaint must say.
const MISTAKES: [(&str, &str); 12] = [
    (
        "\npolicy = 'fastest'",
        "2 | policy = 'fastest'\nno policy is named \"fastest\"",
    ),
    (
        "[timeouts]\nheadr = '1s'",
        "2 | headr = '1s'\nunknown field `headr`",
    ),
    (
        "[timeouts]\n\nheader = 10",
        "3 | header = 10\nexpected a duration",
    ),
    (
        "[[backends]]\naddress = 'app'",
        "2 | address = 'app'\n\"app\" is not of the form HOST:PORT",
    ),
    (
        "[[backends]]\naddress = 'app:1'\nweight = 0",
        "3 | weight = 0\nexpected a whole number from 1 to 1000",
    ),
    (
        "[limits]\nheader_size = '32'",
        "2 | header_size = '32'\nexpected a size with its unit",
    ),
    (
        "[[types]]\nname = 'A'\nreadonly = true",
        "3 | readonly = true\nunknown field",
    ),
    (
        "[[types]]\nname = 'A'\nroutes = ['a']",
        "route \"a\" must start with /",
    ),
    ("listen = ", "1 | listen ="),
    (
        "admin_listen = '127.0.0.1:8080'",
        "two listeners have the address 127.0.0.1:8080",
    ),
    (
        "access_log = 'logs/access.log'",
        "access_log: there is no directory logs",
    ),
    (TLS, "tls.certificate: cannot read site.pem"),
];

/// A valid file, whose route has a parameter as other frameworks write it.
const COLON_ROUTE: &str = "[[types]]\nname = 'A'\nroutes = ['/items/:id']";
const COLON_ROUTE_WARNING: &str = "is written as {name}";

/// Writes `config` to a file, and returns the command that checks it.
fn check(directory: &Path, config: &str) -> Command {
    std::fs::write(directory.join("calb.toml"), config).unwrap();
    let mut command = calb("balancer --check --config calb.toml");
    command.current_dir(directory);
    command
}

fn warnings_about(directory: &Path, config: &str) -> String {
    let output = check(directory, config).output().unwrap();
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn the_check_names_the_line_and_the_key() {
    let directory = tempfile::tempdir().unwrap();
    let directory = directory.path();

    // An editor on Windows may save the file with a byte order mark and CRLF.
    let valid = "\u{feff}policy = 'hash'\r\n[[backends]]\r\naddress = 'app:3000'\r\nweight = 3\r\n";
    let summary = succeeds(&mut check(directory, valid));
    assert_contains(&summary, "backend app:3000, weight 3");

    for (config, expected) in MISTAKES {
        let complaint = fails(&mut check(directory, config));
        assert_contains(&without_carets(&complaint), expected);
    }

    // What is valid, but probably not what was meant, gets a warning.
    let with_local_member = |name| {
        format!("policy = 'hbd'\nlocal_member = '{name}'\nbackends = [{{ address = 'app:1' }}]")
    };
    assert_eq!(warnings_about(directory, &with_local_member("app:1")), "");
    let warnings = warnings_about(directory, &with_local_member("app-1"));
    assert_contains(&warnings, "\"app-1\" is not the HOST:PORT of a backend");
    let warnings = warnings_about(directory, "policy = 'ward'");
    assert_contains(&warnings, "without a --ward-plan");
    let warnings = warnings_about(directory, COLON_ROUTE);
    assert_contains(&warnings, COLON_ROUTE_WARNING);
}

/// Sends requests until `is_done`, all of which must succeed. A POST is never sent again, so no
/// retry can hide its loss. It goes over one lasting connection, and each GET over a new one.
async fn keep_requesting(proxied: &Proxied, is_done: &Cell<bool>) {
    let post = "POST / HTTP/1.1\nHost: a\nContent-Length: 2\n\nok";
    let mut wire = proxied.connect().await;
    while !is_done.get() {
        assert_eq!(wire.exchange(post).await.body, "ok");
        assert_eq!(proxied.get("/new").await.body, "/new");
    }
}

/// Waits until `origin` has had more requests than could have been under way already.
async fn until_it_serves(origin: &Origin) {
    let before = origin.request_count();
    let has_served = async || origin.request_count() > before + 20;
    eventually("the backend serves", has_served).await;
}

#[tokio::test]
async fn reloads_under_load_lose_nothing_and_a_bad_file_changes_nothing() {
    let first = Origin::echo().await;
    let second = Origin::echo().await;
    let proxied = Proxied::start(&[&first], "").await;
    let is_done = Cell::new(false);

    let reloads = async {
        // Each reload replaces both the only backend and the policy.
        for _ in 0..3 {
            for (origin, config) in [(&second, "policy = 'lard'"), (&first, "policy = 'hash'")] {
                let outcome = proxied.reload(&[origin], config).await;
                assert_lacks(&outcome, "not reloaded");
                until_it_serves(origin).await;
            }
        }

        // Each of these files also names the second backend, which must not come into use.
        let outcome = proxied.reload(&[&second], "[limits]\nrequests = -1").await;
        assert_contains(&outcome, "3 | requests = -1");
        let outcome = proxied.reload(&[&second], TLS).await;
        assert_contains(&outcome, "not reloaded");
        let served_by_second = second.request_count();
        until_it_serves(&first).await;
        assert_eq!(second.request_count(), served_by_second);

        is_done.set(true);
    };
    let client = || keep_requesting(&proxied, &is_done);
    tokio::join!(client(), client(), client(), reloads);
}

#[tokio::test]
async fn a_reload_that_keeps_the_policy_warns_of_likely_mistakes() {
    let origin = Origin::echo().await;
    let proxied = Proxied::start(&[&origin], "").await;

    proxied.reload(&[&origin], COLON_ROUTE).await;

    let log = proxied.balancer.log();
    assert_eq!(log.matches(COLON_ROUTE_WARNING).count(), 1, "{log}");
}

#[test]
fn a_listener_may_be_a_name_or_a_port_in_a_flag_and_in_the_file() {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(
        directory.path().join("calb.toml"),
        "listen = 'localhost:7001'",
    )
    .unwrap();

    let mut check = calb("balancer --check --config calb.toml --admin-listen 7002");
    let summary = succeeds(check.current_dir(&directory));

    assert_contains(&summary, "127.0.0.1:7001");
    assert_contains(&summary, "127.0.0.1:7002");
}
