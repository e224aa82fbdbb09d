//! What the site does for people, and spares RUBiS's clients: logins and lists in pages.

use calb_testkit::{Call, get, post};

use crate::support::{Calb, Rubis, assert_contains};

fn login(server: &Calb, nickname: &str, password: &str) -> Call {
    let form = format!("nickname={nickname}&password={password}");
    post(format!("{}/PHP/AboutMe.php", server.url), form)
}

#[tokio::test]
async fn wrong_passwords_are_limited_for_each_user_but_not_in_classic_mode() {
    let rubis = Rubis::tiny();
    let site = rubis.server("").await;
    let classic = rubis.server("--classic").await;

    for _ in 0..10 {
        assert_eq!(login(&site, "user3", "guess").send().await.status, 403);
        login(&classic, "user3", "guess").send().await;
    }

    let locked = login(&site, "user3", "password3").send().await;
    assert_eq!(locked.status, 429);
    assert_eq!(locked.header("retry-after"), Some("300"));
    assert_eq!(locked.cookies(), "");
    assert_eq!(login(&site, "user4", "password4").send().await.status, 200);
    let unlimited = login(&classic, "user3", "password3").send().await;
    assert_contains(&unlimited.text, "About user3");
}

#[tokio::test]
async fn the_cookie_is_secure_only_behind_tls_and_the_form_never_repeats_a_password() {
    let rubis = Rubis::tiny();
    let site = rubis.server("").await;

    for (scheme, is_secure) in [("https", true), ("HTTPS, http", true), ("http", false)] {
        let call = login(&site, "user3", "password3").header("x-forwarded-proto", scheme);
        let reply = call.send().await;
        let cookie = reply.header("set-cookie").unwrap();
        assert_eq!(cookie.contains("; Secure"), is_secure, "{cookie}");
    }

    let wrong = login(&site, "user3", "hunter2&note=%22%3E%3Cb%3E")
        .send()
        .await;
    assert_contains(&wrong.text, r#"name="note" value="&quot;&gt;&lt;b&gt;""#);
    assert!(!wrong.text.contains("hunter2"), "{}", wrong.text);
}

#[tokio::test]
async fn no_shared_cache_may_store_what_depends_on_a_login() {
    let rubis = Rubis::tiny();
    let site = rubis.server("").await;
    let cookies = Rubis::log_in(&site, 3).await;
    let cache_control_of = async |page: &str| {
        let call = Call::new("GET", format!("{}/PHP/{page}", site.url));
        let call = call
            .header("accept", "text/html")
            .header("cookie", &cookies);
        call.send().await.header("cache-control").map(str::to_owned)
    };

    for page in ["AboutMe.php", "PutBid.php?itemId=301", "sell.html"] {
        assert_eq!(
            cache_control_of(page).await.as_deref(),
            Some("private"),
            "{page}"
        );
    }
    assert_eq!(cache_control_of("BrowseRegions.php").await, None);
}

#[tokio::test]
async fn only_the_sites_own_links_give_a_list_in_pages() {
    let rubis = Rubis::tiny();
    let item = rubis.auction(1);
    rubis.database.psql(&format!(
        "DELETE FROM comments WHERE to_user_id = 5;
        INSERT INTO comments (from_user_id, to_user_id, item_id, rating, comment)
            SELECT n, 5, {item}, 0, 'Fine' FROM generate_series(101, 130) n;
        INSERT INTO bids (user_id, item_id, qty, bid, max_bid)
            SELECT n, {item}, 1, n, n FROM generate_series(101, 130) n"
    ));
    let site = rubis.server("").await;
    let classic = rubis.server("--classic").await;
    let rows = async |server: &Calb, page: &str| {
        let reply = get(format!("{}/PHP/{page}", server.url)).await;
        assert_eq!(reply.status, 200, "{page}");
        reply.text.matches("<tr><td>").count()
    };

    for page in [
        format!("ViewBidHistory.php?itemId={item}"),
        "ViewUserInfo.php?userId=5".into(),
    ] {
        assert_eq!(rows(&site, &page).await, 30);
        assert_eq!(rows(&site, &format!("{page}&start=0")).await, 20);
        assert_eq!(rows(&site, &format!("{page}&start=20")).await, 10);
        assert_eq!(rows(&site, &format!("{page}&start=2147483647")).await, 0);
        assert_eq!(rows(&classic, &format!("{page}&start=0")).await, 30);
    }

    let item_page = |server: &Calb| get(format!("{}/PHP/ViewItem.php?itemId={item}", server.url));
    assert_contains(&item_page(&site).await.text, "start=0");
    assert!(!item_page(&classic).await.text.contains("start=0"));
}
