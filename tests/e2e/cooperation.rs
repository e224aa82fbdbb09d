//! Caches that ask each other, over the real transport. `coherence` has them under faults.

use calb_testkit::{eventually, get, post};

use crate::support::{Calb, Rubis, TOKEN, assert_contains, metric};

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
    let ask = |url: &str| post(format!("{url}/peer"), "no question");
    let without_token = ask(&home.admin_url).send().await;
    assert_eq!(without_token.status, 401);
    let on_the_public_port = ask(&home.url).token(TOKEN).send().await;
    assert_eq!(on_the_public_port.status, 404);
    let heard = ask(&home.admin_url).token(TOKEN).send().await;
    assert_contains(&heard.text, "Declined");
}
