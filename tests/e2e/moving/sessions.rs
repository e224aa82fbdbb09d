//! Sticky sessions, with scripted servers.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use calb_testkit::{eventually, get};
use rustix::process::Signal;
use serde_json::json;

use crate::support::{Calb, Message, Origin, Proxied, Wire, assert_lacks, register, until_state};

const QUICK_CHECKS: &str = "[health]\ninterval = '50ms'\nslow_start = '0s'";

/// A server whose sessions are replicated, so it begins one only for a client that has none. It
/// answers with its own `route`, and closes the connection without an answer at `/crash`.
async fn server_at(address: &str, route: &'static str) -> Origin {
    static SESSIONS: AtomicUsize = AtomicUsize::new(0);
    Origin::scripted_at(address, move |head: Message, mut wire: Wire| async move {
        if head.subject() == "/crash" {
            return None;
        }
        let mut cookie = String::new();
        if !head
            .header("cookie")
            .is_some_and(|cookies| cookies.contains("JSESSIONID"))
        {
            let id = SESSIONS.fetch_add(1, SeqCst);
            cookie = format!("Set-Cookie: JSESSIONID={id}.{route}; Path=/\n");
        }
        wire.send(&format!(
            "HTTP/1.1 200 OK\n{cookie}Content-Length: 1\n\n{route}"
        ))
        .await;
        Some(wire)
    })
    .await
}

async fn three_servers() -> Vec<Origin> {
    let mut servers = Vec::new();
    for route in ["a", "b", "c"] {
        servers.push(server_at("127.0.0.1:0", route).await);
    }
    servers
}

/// The file for the `kind` of stickiness, in front of servers with the routes `a`, `b` and so on.
pub(super) fn sticky_config<'a>(
    kind: &str,
    addresses: impl IntoIterator<Item = &'a String>,
) -> String {
    let mut config = format!("[sticky]\nkind = '{kind}'\n");
    if kind == "learn" {
        config += "cookie = 'JSESSIONID'\n";
    }
    for (address, route) in addresses.into_iter().zip('a'..) {
        config += &format!("[[backends]]\naddress = '{address}'\n");
        if kind == "route" {
            config += &format!("route = '{route}'\n");
        }
    }
    config + QUICK_CHECKS
}

/// A client that keeps its cookies.
#[derive(Default, Clone)]
pub(super) struct Visitor {
    pub(super) cookies: Vec<String>,
}

impl Visitor {
    pub(super) async fn get(&mut self, balancer: &Calb, target: &str) -> Message {
        let cookies = self.cookies.join("; ");
        let request = format!("GET {target} HTTP/1.1\nHost: a\nCookie: {cookies}\n\n");
        let response = Wire::to(balancer.address()).await.exchange(&request).await;

        for (_, set) in response
            .headers
            .iter()
            .filter(|(name, _)| name == "set-cookie")
        {
            let pair = set.split(';').next().unwrap();
            let (name, _) = pair.split_once('=').unwrap();
            self.cookies
                .retain(|old| !old.starts_with(&format!("{name}=")));
            self.cookies.push(pair.to_owned());
        }
        response
    }
}

/// The route of the server that answers each visitor.
async fn visit_all(visitors: &mut [Visitor], balancer: &Calb) -> String {
    let mut routes = String::new();
    for visitor in visitors {
        routes += &visitor.get(balancer, "/").await.body;
    }
    routes
}

#[tokio::test]
async fn a_dead_servers_sessions_move_once_and_stay() {
    for kind in ["learn", "route", "insert"] {
        let mut servers = three_servers().await;
        let config = sticky_config(kind, servers.iter().map(|server| &server.address));
        let proxied = Proxied::start(&[], &config).await;
        let balancer = &proxied.balancer;
        // With 31 visitors, round robin alone would give each another server in every round.
        let mut visitors = vec![Visitor::default(); 31];
        let at_first = visit_all(&mut visitors, balancer).await;

        // One request that goes wrong is no reason to move a session.
        assert_eq!(visitors[0].get(balancer, "/crash").await.subject(), "502");
        assert_eq!(visit_all(&mut visitors, balancer).await, at_first, "{kind}");

        let address = servers.remove(0).address.clone();
        tokio::task::yield_now().await;
        let moved = visit_all(&mut visitors, balancer).await;
        let mut new_homes = BTreeSet::new();
        for (before, after) in at_first.chars().zip(moved.chars()) {
            if before == 'a' {
                new_homes.insert(after);
            } else {
                assert_eq!(after, before, "{kind}");
            }
        }
        assert!(!new_homes.contains(&'a') && !new_homes.is_empty(), "{kind}");

        let _returned = server_at(&address, "a").await;
        until_state(balancer, &address, "up").await;
        assert_eq!(visit_all(&mut visitors, balancer).await, moved, "{kind}");
    }
}

#[tokio::test]
async fn our_cookie_reveals_no_address_and_a_session_free_type_ignores_it() {
    let servers = three_servers().await;
    let mut config = sticky_config("insert", servers.iter().map(|server| &server.address));
    config += "\n[[types]]\nname = 'Image'\nroutes = ['/image']\nsession_free = true";
    let proxied = Proxied::start(&[], &config).await;
    let mut visitor = Visitor::default();

    let first = visitor.get(&proxied.balancer, "/").await;

    let set = first.header("set-cookie").unwrap();
    let (_, ours) = set.split_once("calb_server=").unwrap();
    assert!(ours.ends_with("; Path=/; HttpOnly"), "{ours}");
    assert_lacks(ours, "127.0.0.1");

    let mut routes = BTreeSet::new();
    for _ in 0..3 {
        let image = visitor.get(&proxied.balancer, "/image").await;
        assert_eq!(image.header("set-cookie"), None);
        routes.insert(image.body);
    }
    assert_eq!(routes.len(), 3);
    let again = visitor.get(&proxied.balancer, "/").await;
    assert_eq!((again.header("set-cookie"), again.body), (None, first.body));

    let cookie = visitor.cookies.last().unwrap();
    let url = format!(
        "{}/explain?url=/&cookie={cookie}",
        proxied.balancer.admin_url
    );
    let explained = get(url).await.json();
    assert_eq!(explained["server"], servers[0].address);
    assert_eq!(explained["reason"], "session");
}

#[tokio::test]
async fn a_session_free_type_that_names_no_method_leaves_a_post_with_its_session() {
    let servers = three_servers().await;
    let mut config = sticky_config("route", servers.iter().map(|server| &server.address));
    config += "\n[[types]]\nname = 'Image'\nroutes = ['/image']\nsession_free = true";
    let proxied = Proxied::start(&[], &config).await;

    let upload = "POST /image HTTP/1.1\nHost: a\nCookie: JSESSIONID=1.b\n\n";
    for _ in 0..3 {
        assert_eq!(proxied.exchange(upload).await.body, "b");
    }
}

#[tokio::test]
async fn no_shared_cache_may_store_a_response_that_has_our_cookie() {
    let public = Origin::canned(
        "HTTP/1.1 200 OK\n\
         Cache-Control: public, max-age=60\n\
         Cache-Control: s-maxage=600\n\
         CDN-Cache-Control: max-age=600\n\
         Cloudflare-CDN-Cache-Control: max-age=600\n\
         Surrogate-Control: max-age=600, content=\"ESI/1.0\"\n\
         Edge-Control: cache-maxage=600s\n\
         X-Accel-Expires: 600\n\
         Content-Length: 2\n\nok",
    )
    .await;
    let sticky = "sticky = { kind = 'insert' }\n";
    let proxied = Proxied::start(&[&public], sticky).await;
    let mut visitor = Visitor::default();

    let first = visitor.get(&proxied.balancer, "/").await;
    let second = visitor.get(&proxied.balancer, "/").await;

    assert_eq!(first.body, "ok");
    assert_eq!(
        first.header("cache-control").unwrap(),
        "private, max-age=60"
    );
    assert_eq!(
        first.header("surrogate-control").unwrap(),
        r#"no-store, content="ESI/1.0""#
    );
    assert_lacks(&format!("{:?}", first.headers), "=600");
    assert_eq!(first.header("x-accel-expires"), None);
    // Without our cookie, the page is as public as its server says.
    assert_eq!(
        second.header("cache-control").unwrap(),
        "public, max-age=60, s-maxage=600"
    );
    assert_eq!(second.header("cdn-cache-control").unwrap(), "max-age=600");

    // A cache may store these by their dates alone, or by the operator's word.
    let dated = Origin::canned(
        "HTTP/1.1 200 OK\n\
         Expires: Fri, 01 Jan 2100 00:00:00 GMT\n\
         Last-Modified: Sat, 01 Jan 2000 00:00:00 GMT\n\
         Content-Length: 0\n\n",
    )
    .await;
    for rule in ["", "headers.response.set = { Cache-Control = 'public' }"] {
        proxied.reload(&[&dated], &format!("{sticky}{rule}")).await;
        let response = proxied.get("/").await;
        assert_eq!(
            response.header("cache-control").unwrap(),
            "private",
            "{rule}"
        );
    }
}

#[tokio::test]
async fn the_table_keeps_the_latest_sessions_and_goes_through_a_handover() {
    let servers = three_servers().await;
    let config = sticky_config("learn", servers.iter().map(|server| &server.address));
    let proxied = Proxied::start(
        &[],
        &config.replace("cookie =", "max_sessions = 4\ncookie ="),
    )
    .await;
    let balancer = &proxied.balancer;
    let mut visitors = vec![Visitor::default(); 5];
    assert_eq!(visit_all(&mut visitors, balancer).await, "abcab");

    let _successor = proxied.hand_over().await;
    let kept = visit_all(&mut visitors[1..], balancer).await;
    let forgotten = visit_all(&mut vec![visitors[0].clone(); 3], balancer).await;

    assert_eq!(kept, "bcab");
    assert_eq!(forgotten, "abc");
}

/// After a restart, members register one after another. The first must not take all the sessions.
#[tokio::test]
async fn a_session_waits_for_its_member_to_register_with_a_new_balancer() {
    let servers = three_servers().await;
    let proxied = Proxied::start(&[], "[sticky]\nkind = 'route'").await;
    let report_of =
        |name, position: usize| json!({ "name": name, "address": servers[position].address });
    register(&proxied.balancer, &report_of("a", 0)).await;
    let mut wire = proxied.connect().await;

    wire.send("GET /cart;jsessionid=1.b HTTP/1.1\nHost: a\n\n")
        .await;
    assert_eq!(proxied.get("/").await.body, "a");
    register(&proxied.balancer, &report_of("b", 1)).await;

    assert_eq!(wire.message().await.unwrap().body, "b");
}

#[tokio::test]
async fn a_session_that_the_old_process_begins_after_a_handover_reaches_the_new_one() {
    let servers = three_servers().await;
    let config = sticky_config("learn", servers.iter().map(|server| &server.address));
    let proxied = Proxied::start(&[], &config).await;
    let mut wire = proxied.connect().await;
    wire.get("/").await;
    // The old process cannot answer this until its body has come.
    let small_write = "PUT / HTTP/1.1\nHost: a\nContent-Length: 1\n\n";
    wire.send(small_write).await;

    let _successor = proxied.hand_over().await;
    let response = wire.exchange("x").await;

    let set_cookie = response.header("set-cookie").unwrap();
    let (cookie, _) = set_cookie.split_once(';').unwrap();
    let url = format!(
        "{}/explain?url=/&cookie={cookie}",
        proxied.balancer.admin_url
    );
    let is_known = async || get(&url).await.json()["reason"] == "session";
    eventually("the new process knows the session", is_known).await;
    assert_eq!(get(&url).await.json()["server"], servers[1].address);
}

#[tokio::test]
async fn sessions_stay_when_no_server_could_be_reached_and_when_the_kind_changes() {
    let servers = three_servers().await;
    let addresses: Vec<_> = servers
        .iter()
        .map(|server| server.address.clone())
        .collect();
    let proxied = Proxied::start(&[], &sticky_config("learn", &addresses)).await;
    let balancer = &proxied.balancer;
    let mut visitors = vec![Visitor::default(); 7];
    let at_first = visit_all(&mut visitors, balancer).await;

    drop(servers);
    tokio::task::yield_now().await;
    for visitor in &mut visitors {
        assert_ne!(visitor.get(balancer, "/").await.subject(), "200");
    }
    let mut returned = Vec::new();
    for (address, route) in addresses.iter().zip(["a", "b", "c"]) {
        returned.push(server_at(address, route).await);
        until_state(balancer, address, "up").await;
    }
    assert_eq!(visit_all(&mut visitors, balancer).await, at_first);

    proxied
        .reload(&[], &sticky_config("route", &addresses))
        .await;
    assert_eq!(visit_all(&mut visitors, balancer).await, at_first);
}

/// A process that is stopping no longer looks at the time, so its grace would never end.
#[tokio::test]
async fn the_wait_for_a_member_ends_even_in_a_balancer_that_is_stopping() {
    let proxied = Proxied::start(&[], "[sticky]\nkind = 'route'").await;
    let mut wire = proxied.connect().await;
    wire.send("GET /cart;jsessionid=1.b HTTP/1.1\nHost: a\n\n")
        .await;
    proxied.get("/").await;

    proxied.balancer.signal(Signal::TERM);

    assert_eq!(wire.message().await.unwrap().subject(), "503");
}

#[tokio::test]
async fn a_failed_request_on_a_signed_in_connection_does_not_move_its_session() {
    let servers = three_servers().await;
    let config = sticky_config("route", servers.iter().map(|server| &server.address));
    let proxied = Proxied::start(&[], &config).await;
    let request = |target| {
        format!("GET {target} HTTP/1.1\nHost: a\nCookie: JSESSIONID=1.b\nAuthorization: NTLM x\n\n")
    };
    let mut wire = proxied.connect().await;
    assert_eq!(wire.exchange(&request("/")).await.body, "b");

    assert_eq!(wire.exchange(&request("/crash")).await.subject(), "502");

    // The second request came on the kept connection, on a new one in case that had been closed,
    // and once more for the sake of its session.
    let request_counts: Vec<_> = servers.iter().map(Origin::request_count).collect();
    assert_eq!(request_counts, [0, 1 + 3, 0]);
}
