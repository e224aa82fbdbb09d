//! Caches that ask each other, over the real transport. `coherence` has them under faults.

use std::collections::BTreeSet;
use std::time::Duration;

use calb_testkit::{Call, eventually, get};
use calb_wire::client::AdminClient;
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::{Calb, Rubis, TOKEN, assert_contains, metric, metric_of_each};

const USERS: usize = 20;

/// A server whose last poll is older than the bound reads past its cache and stores nothing. With
/// the default of 1 s, a pause of a busy machine would make the count of entries fall short.
const LONG_BOUND: &str = "--staleness-bound 1m";

async fn entries(server: &Calb, region: &str) -> f64 {
    let sample = format!("calb_cache_entries{{region=\"{region}\"}}");
    metric(server, &sample).await
}

#[tokio::test]
async fn peers_need_no_balancer_but_the_token_and_share_no_password() {
    let rubis = Rubis::tiny();
    let home_flags = format!("--cooperative --name home {LONG_BOUND}");
    let home = rubis.server(&home_flags).await;
    let asker_flags = format!("--peer {} --name asker {LONG_BOUND}", home.admin_url);
    let asker = rubis.server(&asker_flags).await;
    let knows_its_peer = async || metric(&asker, "calb_cache_peers ").await == 1.0;
    eventually("it knows its peer", knows_its_peer).await;

    // Clients use only the asker, so whatever the home has cached, the asker has asked it for.
    for user in 1..=USERS {
        Rubis::log_in(&asker, user).await;
        let page = get(format!("{}/PHP/ViewUserInfo.php?userId={user}", asker.url)).await;
        assert_contains(&page.text, &format!("user{user}"));
    }

    // Users are shared. Password hashes and the cookie key are private, so the asker has loaded
    // every one of them itself, whichever server their keys hash to.
    assert!(entries(&home, "users").await > 0.0);
    assert_eq!(entries(&asker, "logins").await, USERS as f64);
    assert_eq!(entries(&home, "logins").await, 0.0);
    assert_eq!(entries(&home, "cookie_key").await, 0.0);

    // A question is heard only with the token, and only on the admin listener.
    let greet = |url: &str| Call::new("GET", format!("{url}/peer"));
    let without_token = greet(&home.admin_url).send().await;
    assert_eq!(without_token.status, 401);
    let on_the_public_port = greet(&home.url).token(TOKEN).send().await;
    assert_eq!(on_the_public_port.status, 404);
    assert!(open_link(&home, "another-token").await.is_none());
    let link = open_link(&home, TOKEN).await.unwrap();
    assert_contains(&ask(link, b"no question").await, "Declined");
}

async fn open_link(peer: &Calb, token: &str) -> Option<TokioIo<Upgraded>> {
    let client = AdminClient::new(token.parse().unwrap(), Duration::from_secs(30));
    let url = format!("{}/peer", peer.admin_url);
    client.upgrade(&url, "calb-peer/1").await.ok()
}

/// Sends one frame, and returns the text in the frame that answers it.
async fn ask(mut link: TokioIo<Upgraded>, question: &[u8]) -> String {
    let frame = [&1u32.to_be_bytes(), question].concat();
    link.write_u32(frame.len() as u32).await.unwrap();
    link.write_all(&frame).await.unwrap();

    let mut answer = vec![0; link.read_u32().await.unwrap() as usize];
    link.read_exact(&mut answer).await.unwrap();
    String::from_utf8_lossy(&answer).into_owned()
}

/// A bid history mentions its bidders, and is placed by its item.
#[tokio::test]
async fn under_calb_entity_a_mentioned_user_is_loaded_once_and_where_its_page_goes() {
    const SERVERS: usize = 3;

    let rubis = Rubis::tiny();
    let balancer = Calb::balancer("--policy calb-entity").await;
    let mut servers = Vec::new();
    for number in 0..SERVERS {
        let joining = format!("--name app-{number} --balancer {}", balancer.admin_url);
        servers.push(
            rubis
                .server(&format!("--cooperative {joining} {LONG_BOUND}"))
                .await,
        );
    }
    let all_know_their_peers = async || {
        let peers = metric_of_each(&servers, "calb_cache_peers ").await;
        peers == [(SERVERS - 1) as f64; SERVERS]
    };
    eventually("all know their peers", all_know_their_peers).await;
    let total = async |name: &str, region: &str| {
        let sample = format!("calb_cache_{name}{{region=\"{region}\"}}");
        metric_of_each(&servers, &sample).await.iter().sum::<f64>()
    };
    let loaded = async |region| {
        total("misses_total", region).await - total("from_peers_total", region).await
    };

    let mut bidders = BTreeSet::new();
    for item in 1..=30 {
        let page = get(format!(
            "{}/PHP/ViewBidHistory.php?itemId={item}",
            balancer.url
        ))
        .await;
        for link in page.text.split("userId=").skip(1) {
            bidders.insert(link.split('&').next().unwrap().to_owned());
        }
    }
    assert!(bidders.len() > 20, "{bidders:?}");
    assert_eq!(loaded("users").await, bidders.len() as f64);
    assert!(total("from_peers_total", "users").await > 0.0);
    for routed in ["items", "bids_of_item"] {
        assert_eq!(total("from_peers_total", routed).await, 0.0, "{routed}");
    }

    // A user's own page finds the user where it is sent. Without comments, it mentions nobody.
    rubis.database.psql("DELETE FROM comments");
    let misses_before = total("misses_total", "users").await;
    for user in &bidders {
        let page = get(format!(
            "{}/PHP/ViewUserInfo.php?userId={user}",
            balancer.url
        ))
        .await;
        assert_eq!(page.status, 200);
    }
    assert_eq!(total("misses_total", "users").await, misses_before);
}
