//! Caches that ask each other, over the real transport. `coherence.rs` has them under faults.

use calb_testkit::{eventually, get, post};

use crate::support::{Calb, Rubis, TOKEN, metric};

#[tokio::test]
async fn peers_need_no_balancer_but_the_token_and_share_no_password() {
    let rubis = Rubis::tiny();
    let home = rubis.server("--cooperative --name home").await;
    let asker = rubis
        .server(&format!("--peer {} --name asker", home.admin_url))
        .await;
    eventually("it knows its peer", async || {
        metric(&asker, "calb_cache_peers ").await == 1.0
    })
    .await;
    for user in 1..=20 {
        Rubis::log_in(&asker, user).await;
        assert!(
            get(format!("{}/PHP/ViewUserInfo.php?userId={user}", asker.url))
                .await
                .text
                .contains(&format!("user{user}"))
        );
    }
    let entries = async |server: &Calb, region| {
        metric(
            server,
            &format!("calb_cache_entries{{region=\"{region}\"}}"),
        )
        .await
    };
    assert!(entries(&home, "users").await > 0.0 && entries(&asker, "logins").await > 0.0);
    assert_eq!(
        [
            entries(&home, "logins").await,
            entries(&home, "cookie_key").await
        ],
        [0.0; 2]
    );

    let ask = |url: &str| post(format!("{url}/peer"), "no question");
    assert_eq!(ask(&home.admin_url).send().await.status, 401);
    assert_eq!(ask(&home.url).token(TOKEN).send().await.status, 404);
    assert!(
        ask(&home.admin_url)
            .token(TOKEN)
            .send()
            .await
            .text
            .contains("Declined")
    );
}
