//! Stopping the balancer in an orderly way.

use std::sync::Arc;

use calb_testkit::eventually;
use rustix::process::Signal;
use tokio::net::TcpStream;
use tokio::sync::Notify;

use crate::support::{Message, Origin, Proxied, Wire};

/// Echoes, but answers a request for `/slow` only when it is told to go on.
async fn echo_slowly(head: Message, wire: Wire, go_on: Arc<Notify>) -> Option<Wire> {
    if head.subject() == "/slow" {
        go_on.notified().await;
    }
    Origin::echo_script(head, wire).await
}

#[tokio::test]
async fn sigterm_lets_requests_in_progress_end() {
    let go_on = Arc::new(Notify::new());
    let for_the_origin = go_on.clone();
    let script = move |head, wire| echo_slowly(head, wire, for_the_origin.clone());
    let origin = Origin::scripted(script).await;
    let mut proxied = Proxied::start(&[&origin], "").await;

    let mut idle = proxied.connect().await;
    let mut busy = proxied.connect().await;
    idle.get("/").await;
    busy.send("GET /slow HTTP/1.1\nHost: a\n\n").await;
    let has_arrived = async || origin.request_count() == 2;
    eventually("the slow request has arrived", has_arrived).await;

    // The idle connection and the listener close at once, but the process stays.
    proxied.balancer.signal(Signal::TERM);
    assert_eq!(idle.line().await, None);
    let newcomer = TcpStream::connect(proxied.balancer.address()).await;
    assert!(newcomer.is_err());
    assert!(!proxied.balancer.has_ended());

    go_on.notify_one();
    let last = busy.message().await.unwrap();
    assert_eq!(last.body, "/slow");
    assert_eq!(last.header("connection").unwrap(), "close");
    assert!(proxied.balancer.ended().await.success());
}
