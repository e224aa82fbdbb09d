//! What the commands say when they cannot do as they were told.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;

use calb_testkit::Postgres;
use rustix::net::{AddressFamily, SocketType, bind, connect, socket};

use super::measuring::QUICK;
use crate::support::{assert_contains, assert_lacks, calb, fails, succeeds};

/// The password in the tests' database URLs, which no message may repeat.
const PASSWORD: &str = "hunter2";

/// Command lines that are wrong in themselves, and what the complaint must say.
const BAD_FLAGS: [(&str, &str); 19] = [
    ("compare --database-cpu 0", "from 0.01 to 1024"),
    ("compare --database-latency 1s", "from 100us to 50ms"),
    ("compare --requests 5 --duration 1s", "cannot be used with"),
    ("compare --deep-links 0.3", "such as 30%"),
    ("balancer --listen localhost", "as in 8080, localhost:8080"),
    (
        "simulate --log any.log --policies calb,lard-type",
        "a log cannot show how calb or lard-type would do",
    ),
    (
        "compare --policies calb,fastest",
        "no policy is named \"fastest\"",
    ),
    (
        "compare --policies hash+fast",
        "\"fast\" is not cooperative",
    ),
    ("compare --policies haproxy+plain", "one balancer of ours"),
    ("compare --policies redis+lru", "only redis+near"),
    (
        "compare --policies no-cache --cluster http://127.0.0.1:1 --url http://127.0.0.1:1",
        "no-cache cannot run on a cluster",
    ),
    ("compare --policies hash+recency:2", "needs --ttl-only"),
    (
        "compare --cooperative --ttl-only 1s",
        "cooperating needs the change feed",
    ),
    ("compare --requests 63", "some of the 64 clients idle"),
    ("compare --servers 0", "--servers"),
    ("compare --cache-size 33", "expected a size such as 33MiB"),
    ("compare --duration 0s", "longer than zero"),
    ("simulate", "--log"),
    ("simulate --paper ward --servers 129", "--servers"),
];

/// Command lines that name a missing or unfit file. Only `bad.mix` exists, which is a mix with a
/// mistake on line 2.
const BAD_FILES: [(&str, &str); 7] = [
    (
        "compare --mix bad.mix",
        "bad.mix: TOML parse error at line 2",
    ),
    (
        "compare --mix shopping",
        "is not `browsing`, `bidding` or a file",
    ),
    (
        "compare --out bad.mix/results",
        "cannot write to bad.mix/results",
    ),
    (
        "simulate --log bad.mix",
        "bad.mix is not an access log: line 1",
    ),
    ("simulate --log missing.log", "cannot read missing.log"),
    (
        "ward-plan --log bad.mix --members a --cache-size 1MB --out bad.mix",
        "would overwrite the log",
    ),
    (
        "balancer --ward-plan bad.mix",
        "bad.mix: no line names the columns",
    ),
];

#[track_caller]
fn assert_complains(directory: &Path, line: &str, expected: &str) {
    let complaint = fails(calb(line).current_dir(directory));
    assert!(complaint.contains(expected), "{line}: {complaint}");
    assert_lacks(&complaint, PASSWORD);
}

#[test]
fn each_mistake_gets_one_clear_message() {
    let directory = tempfile::tempdir().unwrap();
    let directory = directory.path();
    std::fs::write(directory.join("bad.mix"), "[Home]\nnext.Nowhere = 1").unwrap();

    for (line, expected) in BAD_FLAGS.into_iter().chain(BAD_FILES) {
        assert_complains(directory, line, expected);
    }
    assert_bad_addresses_are_named(directory);

    let empty = Postgres::start();
    let url = empty.url();
    let line = format!("appserver --listen 127.0.0.1:0 --database-url {url}");
    assert_complains(directory, &line, "run `calb seed` first");

    let mut without_postgres = calb(QUICK);
    without_postgres.env("CALB_POSTGRES_BIN", "/nowhere");
    let complaint = fails(without_postgres.current_dir(directory));
    assert_contains(&complaint, "apt-get install postgresql");
}

/// The local address of this connection refuses all others for as long as it is open. Binding it
/// first keeps the system from giving the same port to another socket.
fn connect_from_a_reserved_port(server: SocketAddr) -> TcpStream {
    let client = socket(AddressFamily::INET, SocketType::STREAM, None).unwrap();
    bind(&client, &SocketAddr::new(server.ip(), 0)).unwrap();
    connect(&client, &server).unwrap();
    TcpStream::from(client)
}

fn assert_bad_addresses_are_named(directory: &Path) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = listener.local_addr().unwrap();
    let client = connect_from_a_reserved_port(taken);
    let closed = client.local_addr().unwrap();
    let no_database = format!("postgres://me:{PASSWORD}@{closed}/db");

    let line = format!("compare --database-url {no_database}");
    let expected = format!("cannot connect to the database at {closed}");
    assert_complains(directory, &line, &expected);

    let line = format!("seed --database-url {no_database}");
    assert_complains(directory, &line, "Connection refused");

    let line = format!("seed --database-url mysql://me:{PASSWORD}@{closed}/db");
    assert_complains(directory, &line, "not of the form postgres://");

    // Read as they stand, the last two name a host that is part of the password.
    for password in ["a/b", "a?b", "a@localhost/b", "a@localhost#b"] {
        let line = format!("seed --database-url postgres://me:{password}{PASSWORD}@{closed}/db");
        assert_complains(directory, &line, "%2F for /");
    }

    let line = format!("emulate --url http://{closed}");
    let expected = format!("cannot reach the site at {closed}");
    assert_complains(directory, &line, &expected);

    for line in [
        format!("appserver --listen {taken} --database-url {no_database}"),
        format!("balancer --listen {taken}"),
        format!("up --listen {taken}"),
    ] {
        assert_complains(directory, &line, "Address already in use");
    }
}

#[test]
fn a_missing_database_is_named_in_postgresqls_words_alone() {
    let database = Postgres::start();
    let (server_url, _name) = database.url().rsplit_once('/').unwrap();
    let line = format!("seed --database-url {server_url}/absent");

    let complaint = fails(&mut calb(&line));

    let ending = "database \"absent\" does not exist\n";
    assert!(complaint.ends_with(ending), "{complaint}");
}

/// As in `calb ... | head`. `println!` would panic on the closed pipe, and exit with 101.
#[test]
fn a_reader_that_leaves_early_causes_no_panic() {
    let (reader, closed_pipe) = std::io::pipe().unwrap();
    drop(reader);

    succeeds(calb("balancer --check").stdout(closed_pipe.try_clone().unwrap()));

    let status = calb("report missing.json").stderr(closed_pipe).status();
    assert_eq!(status.unwrap().code(), Some(1));
}
