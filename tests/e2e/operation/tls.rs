//! HTTPS, HTTP/2 and new certificates.

use std::io;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use calb_testkit::eventually;
use futures_util::future::join_all;
use http::Request;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http2::{SendRequest, handshake};
use hyper_util::rt::{TokioExecutor, TokioIo};
use rcgen::KeyPair;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::support::{Origin, Proxied, Wire, assert_contains, metric};

/// A TLS listener, with the files that [`new_certificate`] writes.
pub(super) const TLS: &str = "[tls]\n\
    listen = '127.0.0.1:0'\n\
    certificate = 'site.pem'\n\
    key = 'site.key'\n";

type Certificate = CertificateDer<'static>;

/// Writes a self-signed certificate and its key, and returns it for a client to trust.
fn new_certificate(directory: &Path) -> Certificate {
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    std::fs::write(directory.join("site.pem"), made.cert.pem()).unwrap();
    std::fs::write(directory.join("site.key"), made.signing_key.serialize_pem()).unwrap();
    made.cert.der().clone()
}

/// Connects with `protocol` as the only one on offer. Fails unless the balancer shows `trusted`.
async fn connect_tls(
    proxied: &Proxied,
    trusted: &Certificate,
    protocol: &str,
) -> io::Result<TlsStream<TcpStream>> {
    let mut roots = RootCertStore::empty();
    roots.add(trusted.clone()).unwrap();
    #[allow(deprecated, reason = "the provider is the one that the balancer uses")]
    let mut config = ClientConfig::builder()
        .with_root_certificates(roots)
        .with_no_client_auth();
    config.alpn_protocols = vec![protocol.into()];
    let connector = TlsConnector::from(Arc::new(config));

    let url = proxied.balancer.ready["tls_url"].as_str().unwrap();
    let stream = TcpStream::connect(url.trim_start_matches("https://")).await?;
    let name = "localhost".try_into().unwrap();
    connector.connect(name, stream).await
}

async fn connect_http2(proxied: &Proxied, trusted: &Certificate) -> SendRequest<Full<Bytes>> {
    let stream = TokioIo::new(connect_tls(proxied, trusted, "h2").await.unwrap());
    let (sender, connection) = handshake(TokioExecutor::new(), stream).await.unwrap();
    tokio::spawn(connection);
    sender
}

/// Whether a new connection is offered `certificate`.
async fn presents(proxied: &Proxied, certificate: &Certificate) -> bool {
    connect_tls(proxied, certificate, "h2").await.is_ok()
}

/// Posts 100 kB of the digit `digit`, so that bytes of another stream would show in the echo.
async fn assert_is_echoed(mut sender: SendRequest<Full<Bytes>>, digit: u8) {
    let body = Bytes::from(digit.to_string().repeat(100_000));
    let request = Request::post("https://localhost/two")
        .header("cookie", "a=1")
        .header("cookie", "b=2")
        .body(Full::new(body.clone()))
        .unwrap();

    let response = sender.send_request(request).await.unwrap();

    let echo = response.into_body().collect().await.unwrap().to_bytes();
    assert!(echo == body, "stream {digit} came back changed");
}

#[tokio::test]
async fn tls_serves_http_1_and_2_and_a_reload_takes_a_new_certificate() {
    let origin = Origin::echo().await;
    let directory = tempfile::tempdir().unwrap();
    let old = new_certificate(directory.path());
    let proxied = Proxied::start_in(directory, &[&origin], TLS).await;

    let mut http1 = Wire::over(connect_tls(&proxied, &old, "http/1.1").await.unwrap());
    assert_eq!(http1.get("/one").await.body, "/one");
    assert_eq!(origin.last().header("x-forwarded-proto").unwrap(), "https");

    // Ten streams share one HTTP/2 connection. The server gets HTTP/1.1, which needs a `Host`
    // header and allows only one `Cookie` header.
    let http2 = connect_http2(&proxied, &old).await;
    join_all((0..10).map(|digit| assert_is_echoed(http2.clone(), digit))).await;
    let received = origin.last();
    assert_eq!(received.header("host").unwrap(), "localhost");
    assert_eq!(received.header("cookie").unwrap(), "a=1; b=2");
    assert_eq!(received.header("via").unwrap(), "2 calb");

    // New connections get the new certificate, and an open one goes on.
    let new = new_certificate(proxied.directory.path());
    proxied.reload(&[&origin], TLS).await;
    assert!(!presents(&proxied, &old).await);
    assert!(presents(&proxied, &new).await);
    assert_eq!(http1.get("/still").await.body, "/still");

    // A key that belongs to another certificate is refused, and the last good pair stays in use.
    let wrong_key = KeyPair::generate().unwrap().serialize_pem();
    std::fs::write(proxied.directory.path().join("site.key"), wrong_key).unwrap();
    let outcome = proxied.reload(&[&origin], TLS).await;
    assert_contains(&outcome, "does not go with");
    assert!(presents(&proxied, &new).await);
}

/// The client's connection stays healthy, but it never opens the stream's flow-control window.
#[tokio::test]
async fn an_http_2_stream_that_is_not_read_gives_up_its_server() {
    let send_until_closed = async |_, mut wire: Wire| {
        let head = "HTTP/1.1 200 OK\nContent-Length: 1000000000\n\n";
        wire.send(head).await;
        let block = "x".repeat(64 << 10);
        while wire.send(&block).await {}
        None
    };
    let origin = Origin::scripted(send_until_closed).await;
    let directory = tempfile::tempdir().unwrap();
    let certificate = new_certificate(directory.path());
    let config = format!("{TLS}[timeouts]\nbody = '300ms'");
    let proxied = Proxied::start_in(directory, &[&origin], &config).await;
    let mut http2 = connect_http2(&proxied, &certificate).await;

    let request = Request::get("https://localhost/").body(Full::default());
    let unread = http2.send_request(request.unwrap()).await.unwrap();

    let is_released = async || metric(&proxied.balancer, "calb_member_in_flight").await == 0.0;
    eventually("the server is released", is_released).await;
    // A client that reads after all must learn that the body was cut short.
    assert!(unread.into_body().collect().await.is_err());
}
