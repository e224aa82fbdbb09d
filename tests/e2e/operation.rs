//! Running the balancer: its file, reloads, TLS, the access log and stopping.

use std::cell::Cell;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use calb_testkit::eventually;
use http_body_util::{BodyExt, Full};
use hyper_util::rt::{TokioExecutor, TokioIo};
use rustix::process::Signal;
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::support::{Origin, Proxied, Wire, calb, fails, metric, succeeds};

const TLS: &str = "[tls]\nlisten = '127.0.0.1:0'\ncertificate = 'site.pem'\nkey = 'site.key'\n";

fn new_certificate(directory: &Path) -> CertificateDer<'static> {
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    std::fs::write(directory.join("site.pem"), made.cert.pem()).unwrap();
    std::fs::write(directory.join("site.key"), made.signing_key.serialize_pem()).unwrap();
    made.cert.der().clone()
}

async fn connect_tls(
    proxied: &Proxied,
    trusted: &CertificateDer<'static>,
    protocol: &str,
) -> std::io::Result<TlsStream<TcpStream>> {
    let mut roots = RootCertStore::empty();
    roots.add(trusted.clone()).unwrap();
    #[allow(deprecated, reason = "the provider is the one that the balancer uses")]
    let mut config = ClientConfig::builder()
        .with_root_certificates(roots)
        .with_no_client_auth();
    config.alpn_protocols = vec![protocol.into()];
    let stream = TcpStream::connect(
        proxied.balancer.ready["tls_url"]
            .as_str()
            .unwrap()
            .trim_start_matches("https://"),
    )
    .await?;
    tokio_rustls::TlsConnector::from(Arc::new(config))
        .connect("localhost".try_into().unwrap(), stream)
        .await
}

#[test]
fn the_check_names_the_line_and_the_key() {
    let directory = tempfile::tempdir().unwrap();
    let check = |text: &str| {
        std::fs::write(directory.path().join("calb.toml"), text).unwrap();
        let mut command = calb("balancer --check --config calb.toml");
        command.current_dir(&directory);
        command
    };
    let valid = "\u{feff}policy = 'hash'\r\n[[backends]]\r\naddress = 'app:3000'\r\nweight = 3\r\n";
    assert!(succeeds(&mut check(valid)).contains("backend app:3000, weight 3"));
    for (text, expected) in [
        (
            "\npolicy = 'fastest'",
            "line 2 (`policy = 'fastest'`): no policy is named \"fastest\"",
        ),
        (
            "[timeouts]\nheadr = '1s'",
            "line 2 (`headr = '1s'`): unknown field `headr`",
        ),
        (
            "[timeouts]\n\nheader = 10",
            "line 3 (`header = 10`): expected a duration",
        ),
        (
            "[[backends]]\naddress = 'app'",
            "line 2 (`address = 'app'`): \"app\" is not of the form HOST:PORT",
        ),
        (
            "[[backends]]\naddress = 'app:1'\nweight = 0",
            "line 3 (`weight = 0`): expected a whole number from 1 to 1000",
        ),
        (
            "[limits]\nheader_size = '32'",
            "line 2 (`header_size = '32'`): expected a size with its unit",
        ),
        (
            "[[types]]\nname = 'A'\nreadonly = true",
            "line 3 (`readonly = true`): unknown field",
        ),
        (
            "[[types]]\nname = 'A'\nroutes = ['a']",
            "route \"a\" must start with /",
        ),
        ("listen = ", "line 1 (`listen =`)"),
        (
            "admin_listen = '127.0.0.1:8080'",
            "two listeners have the address 127.0.0.1:8080",
        ),
        (
            "access_log = 'logs/access.log'",
            "access_log: there is no directory logs",
        ),
        (TLS, "tls.certificate: cannot read site.pem"),
    ] {
        let complaint = fails(&mut check(text));
        assert!(complaint.contains(expected), "{complaint}");
    }

    let warnings = |text: &str| String::from_utf8(check(text).output().unwrap().stderr).unwrap();
    let beside = |name| {
        format!("policy = 'hbd'\nlocal_member = '{name}'\nbackends = [{{ address = 'app:1' }}]")
    };
    assert_eq!(warnings(&beside("app:1")), "");
    assert!(warnings(&beside("app-1")).contains("\"app-1\" is not the HOST:PORT of a backend"));
    assert!(warnings("policy = 'ward'").contains("without a --ward-plan"));
    assert!(
        warnings("[[types]]\nname = 'A'\nroutes = ['/items/:id']").contains("is written as {name}")
    );
}

#[tokio::test]
async fn reloads_under_load_lose_nothing_and_a_bad_file_changes_nothing() {
    let (first, second) = (Origin::echo().await, Origin::echo().await);
    let (proxied, is_done) = (Proxied::start(&[&first], "").await, Cell::new(false));
    let load = async || {
        let mut wire = proxied.connect().await;
        while !is_done.get() {
            assert_eq!(
                wire.exchange("POST / HTTP/1.1\nHost: a\nContent-Length: 2\n\nok")
                    .await
                    .body,
                "ok"
            );
            assert_eq!(proxied.get("/new").await.body, "/new");
        }
    };
    let reloads = async {
        for round in 0..6 {
            let (origin, policy) = if round % 2 == 0 {
                (&second, "lard")
            } else {
                (&first, "hash")
            };
            let served = origin.heads().len();
            assert!(
                !proxied
                    .reload(&[origin], &format!("policy = '{policy}'"))
                    .await
                    .contains("not reloaded")
            );
            eventually("the new backend serves", async || {
                origin.heads().len() > served + 20
            })
            .await;
        }
        assert!(
            proxied
                .reload(&[&second], "[limits]\nrequests = -1")
                .await
                .contains("line 3 (`requests = -1`)")
        );
        assert!(
            proxied
                .reload(&[&second], TLS)
                .await
                .contains("not reloaded")
        );
        let (served, unserved) = (first.heads().len(), second.heads().len());
        eventually("the old backend goes on", async || {
            first.heads().len() > served + 20
        })
        .await;
        assert_eq!(second.heads().len(), unserved);
        is_done.set(true);
    };
    tokio::join!(load(), load(), load(), reloads);
}

#[tokio::test]
async fn a_reload_that_keeps_the_policy_warns_of_likely_mistakes() {
    let origin = Origin::echo().await;
    let proxied = Proxied::start(&[&origin], "").await;
    proxied
        .reload(&[&origin], "[[types]]\nname = 'A'\nroutes = ['/items/:id']")
        .await;
    assert_eq!(
        proxied
            .balancer
            .log()
            .matches("is written as {name}")
            .count(),
        1
    );
}

#[tokio::test]
async fn tls_serves_http_1_and_2_and_a_reload_takes_a_new_certificate() {
    let (origin, directory) = (Origin::echo().await, tempfile::tempdir().unwrap());
    let old = new_certificate(directory.path());
    let proxied = Proxied::start_in(directory, &[&origin], TLS).await;
    let mut kept = Wire::over(connect_tls(&proxied, &old, "http/1.1").await.unwrap());
    assert_eq!(kept.get("/one").await.body, "/one");
    assert_eq!(origin.last().header("x-forwarded-proto").unwrap(), "https");

    let stream = TokioIo::new(connect_tls(&proxied, &old, "h2").await.unwrap());
    let (sender, connection) = hyper::client::conn::http2::handshake(TokioExecutor::new(), stream)
        .await
        .unwrap();
    tokio::spawn(connection);
    let exchange = async |number: usize| {
        let body = Bytes::from(number.to_string().repeat(100_000));
        let request = http::Request::post("https://localhost/two")
            .header("cookie", "a=1")
            .header("cookie", "b=2");
        let response = sender
            .clone()
            .send_request(request.body(Full::new(body.clone())).unwrap())
            .await
            .unwrap();
        assert!(response.into_body().collect().await.unwrap().to_bytes() == body);
    };
    futures_util::future::join_all((0..10).map(exchange)).await;
    assert_eq!(
        ["host", "cookie", "via"].map(|name| origin.last().header(name).unwrap()),
        ["localhost", "a=1; b=2", "2 calb"]
    );

    let new = new_certificate(proxied.directory.path());
    proxied.reload(&[&origin], TLS).await;
    assert!(
        connect_tls(&proxied, &old, "h2").await.is_err()
            && connect_tls(&proxied, &new, "h2").await.is_ok()
    );
    assert_eq!(kept.get("/still").await.body, "/still");

    std::fs::write(
        proxied.directory.path().join("site.key"),
        rcgen::KeyPair::generate().unwrap().serialize_pem(),
    )
    .unwrap();
    assert!(
        proxied
            .reload(&[&origin], TLS)
            .await
            .contains("does not go with")
    );
    assert!(connect_tls(&proxied, &new, "h2").await.is_ok());
}

#[tokio::test]
async fn an_http_2_stream_that_is_not_read_gives_up_its_server() {
    let endless = async |_, mut wire: Wire| {
        wire.send("HTTP/1.1 200 OK\nContent-Length: 1000000000\n\n")
            .await;
        while wire.send(&"x".repeat(1 << 16)).await {}
        None
    };
    let (origin, directory) = (
        Origin::scripted(endless).await,
        tempfile::tempdir().unwrap(),
    );
    let certificate = new_certificate(directory.path());
    let proxied = Proxied::start_in(
        directory,
        &[&origin],
        &format!("{TLS}[timeouts]\nbody = '300ms'"),
    )
    .await;
    let stream = TokioIo::new(connect_tls(&proxied, &certificate, "h2").await.unwrap());
    let (mut sender, connection) =
        hyper::client::conn::http2::handshake(TokioExecutor::new(), stream)
            .await
            .unwrap();
    tokio::spawn(connection);
    let unread = sender
        .send_request(
            http::Request::get("https://localhost/")
                .body(Full::<Bytes>::default())
                .unwrap(),
        )
        .await
        .unwrap();
    eventually("the server is released", async || {
        metric(&proxied.balancer, "calb_member_in_flight").await == 0.0
    })
    .await;
    assert!(unread.into_body().collect().await.is_err());
}

#[tokio::test]
async fn the_access_log_is_combined_format_without_passwords_and_reopens() {
    let origin = Origin::echo().await;
    let proxied = Proxied::start(&[&origin], "access_log = 'access.log'").await;
    let (log, rotated) = (
        proxied.directory.path().join("access.log"),
        proxied.directory.path().join("access.log.1"),
    );
    let first_line = async || {
        eventually("a line is written", async || {
            std::fs::read_to_string(&log).unwrap().ends_with('\n')
        })
        .await;
        std::fs::read_to_string(&log).unwrap()
    };
    proxied.exchange("GET /in?nickname=a&password=hunter2 HTTP/1.1\nHost: a\nReferer: /x?password=hunter2\nUser-Agent: say \"hi\"\n\n").await;
    let line = first_line().await;
    let (before, after) = (
        line.split_once(" [").unwrap().0,
        line.split_once(" +0000] ").unwrap().1,
    );
    assert_eq!(before, "127.0.0.1 - -");
    assert_eq!(
        after,
        "\"GET /in?nickname=a&password= HTTP/1.1\" 200 31 \"/x?password=\" \"say \\x22hi\\x22\"\n"
    );

    for file in ["access_log = 'access.log'", "a mistake"] {
        std::fs::rename(&log, &rotated).unwrap();
        proxied.reload(&[&origin], file).await;
        proxied.get("/after").await;
        assert!(first_line().await.contains("/after"));
    }
}

#[tokio::test]
async fn sigterm_lets_requests_in_progress_end() {
    let go_on = Arc::new(Notify::new());
    let told = go_on.clone();
    let script = move |head: crate::support::Message, wire| {
        let told = told.clone();
        async move {
            if head.subject() == "/slow" {
                told.notified().await;
            }
            Origin::echo_script(head, wire).await
        }
    };
    let origin = Origin::scripted(script).await;
    let mut proxied = Proxied::start(&[&origin], "").await;
    let (mut idle, mut busy) = (proxied.connect().await, proxied.connect().await);
    idle.get("/").await;
    busy.send("GET /slow HTTP/1.1\nHost: a\n\n").await;
    eventually("the slow request has arrived", async || {
        origin.heads().len() == 2
    })
    .await;

    proxied.balancer.signal(Signal::TERM);
    assert_eq!(idle.line().await, None);
    assert!(
        TcpStream::connect(proxied.balancer.address())
            .await
            .is_err()
            && !proxied.balancer.has_ended()
    );
    go_on.notify_one();
    let last = busy.message().await.unwrap();
    assert_eq!(
        (last.body.as_str(), last.header("connection").as_deref()),
        ("/slow", Some("close"))
    );
    assert!(proxied.balancer.ended().await.success());
}
