//! A client reads its own writes, however they were made and whatever it can carry.

use std::time::Instant;

use calb_testkit::{Call, Postgres, eventually, post};
use sqlx::postgres::PgPoolOptions;

use super::notes::{self, Server};
use crate::support::Proxied;

const WAYS_TO_WRITE: [&str; 3] = ["/pool/1", "/session/1", "/both/1"];

async fn two_servers(database: &Postgres) -> (Server, Server) {
    let here = Server::start(database.pool().await).await;
    let there = Server::start(database.pool().await).await;
    (here, there)
}

async fn balancer_before(server: &Server, config: &str) -> Proxied {
    let config = format!(
        "backends = [{{ address = '{}' }}]\n{config}",
        server.address
    );
    Proxied::start(&[], &config).await
}

#[tokio::test]
async fn any_write_is_read_back_here_without_cookies_and_elsewhere_with_them() {
    let database = notes::database();
    let (here, there) = two_servers(&database).await;

    for way in WAYS_TO_WRITE {
        let before = there.read(1, "").await;

        let cookies = here.post(way, way).send().await.cookies();

        assert_eq!(here.read(1, "").await, way);
        assert_eq!(there.read(1, "").await, before, "nobody else causes a poll");
        assert_eq!(there.read(1, &cookies).await, way);
        let has_polled = async || there.read(1, "").await == way;
        eventually("the cookie's poll has ended", has_polled).await;

        let costs = (there.polls(), there.statements());
        assert_eq!(there.read(1, &cookies).await, way);
        assert_eq!((there.polls(), there.statements()), costs, "{way}");
    }
}

#[tokio::test]
async fn a_client_that_keeps_cookies_pays_one_poll_for_a_write_and_none_for_a_search() {
    let database = notes::database();
    let server = Server::start(database.pool().await).await;
    let mut cookies = server.post("/pool/2", "first").send().await.cookies();

    for way in WAYS_TO_WRITE {
        server.read(2, &cookies).await;
        // This poll is later than the first sight of the cookie, however slow the machine is.
        let polls_before = server.polls();
        server.cache.session().catch_up().await.unwrap();
        eventually("the poll", async || server.polls() > polls_before).await;
        let polls_before = server.polls();

        let write = server.post(way, way).header("cookie", &cookies);
        cookies = write.send().await.cookies();

        assert!(server.polls() - polls_before <= 1, "{way}");
        assert_eq!(server.read(1, &cookies).await, way);
    }

    assert_eq!(server.post("/search", "").send().await.cookies(), "");
}

#[tokio::test]
async fn the_cookie_of_either_of_two_writes_at_once_covers_both() {
    let database = notes::database();
    let (here, there) = two_servers(&database).await;

    // The first answer is still on its way while the other server polls and the second write is made.
    let answered_last = here.post("/session/1", "first").send().await;
    there.cache.session().catch_up().await.unwrap();
    here.post("/session/2", "second").send().await;

    assert_eq!(there.read(2, &answered_last.cookies()).await, "second");
    assert_eq!(there.read(1, &answered_last.cookies()).await, "first");
}

#[tokio::test]
async fn a_client_with_a_credential_and_no_cookies_reads_its_writes_behind_two_balancers() {
    let database = notes::database();
    let (here, there) = two_servers(&database).await;
    let first = balancer_before(&here, "").await;
    let second = balancer_before(&there, "").await;
    let write = |way: &str, text: &str| post(format!("{}{way}", first.balancer.url), text);
    let read = || Call::new("GET", format!("{}/notes/1", second.balancer.url));

    for header in ["authorization", "x-api-key"] {
        for (number, way) in WAYS_TO_WRITE.repeat(10).into_iter().enumerate() {
            let text = format!("{header} {number}");
            write(way, &text).header(header, "Bearer a").send().await;
            assert_eq!(read().header(header, "Bearer a").send().await.text, text);
        }
    }

    // As when a client registers, and gets its credential in the answer.
    for number in 0..10 {
        let text = format!("user {number}");
        write("/pool/1", &text).send().await;
        assert_eq!(read().token(&text).send().await.text, text);
    }
}

#[tokio::test]
async fn clients_with_credentials_get_hits_and_share_their_polls() {
    let database = notes::database();
    let server = Server::start(database.pool().await).await;
    let url = format!("http://{}/notes/1", server.address);
    let (polls_before, statements_before) = (server.polls(), server.statements());
    let began = Instant::now();

    let client = async |credential_of: fn(u32) -> u32| {
        for number in 0..100 {
            let call = Call::new("GET", &url).token(&credential_of(number).to_string());
            assert_eq!(call.send().await.text, "old");
        }
    };
    tokio::join!(
        client(|_| 1000),
        client(|_| 1001),
        client(|made_up| made_up)
    );

    let polls = u128::from(server.polls() - polls_before);
    assert!(
        polls <= 1 + began.elapsed().as_millis() / 20,
        "{polls} polls"
    );
    // On a busy machine a poll may come too late, and then a request reads from the database.
    let statements = server.statements() - statements_before;
    assert!(statements < 30, "{statements} statements for 300 reads");
}

#[tokio::test]
async fn two_applications_share_the_cookie() {
    let (ours, theirs) = (notes::database(), notes::database());
    let (here, there) = two_servers(&ours).await;
    let other_application = Server::start(theirs.pool().await).await;

    here.post("/session/1", "ours").send().await;
    let overwritten = other_application.post("/session/1", "theirs").send().await;

    assert_eq!(there.read(1, &overwritten.cookies()).await, "ours");
}

#[tokio::test]
async fn a_write_to_a_promoted_standby_is_read_back_while_the_feeds_are_on_the_old_primary() {
    let primary = notes::database();
    let mut servers = Vec::new();
    let mut pools = Vec::new();
    for _ in 0..2 {
        // Such a pool keeps no connection, so only the feed stays with the old primary.
        let options = PgPoolOptions::new().after_release(|_, _| Box::pin(async { Ok(false) }));
        let pool = options.connect_lazy(primary.url()).unwrap();
        servers.push(Server::start(pool.clone()).await);
        pools.push(pool);
    }
    let standby = primary.start_standby();
    standby.promote();
    for pool in pools {
        pool.set_connect_options(standby.url().parse().unwrap());
    }

    let cookies = servers[0].post("/session/1", "new").send().await.cookies();

    for server in &servers {
        assert_eq!(server.read(1, &cookies).await, "new");
    }
}

#[tokio::test]
async fn forged_cookies_cause_one_poll_a_second_and_hide_no_real_one() {
    let database = notes::database();
    let (here, there) = two_servers(&database).await;
    let polls_before = there.polls();
    let began = Instant::now();

    for number in 0..100 {
        for forged in [number, u64::MAX / 4 + number, u64::MAX - number] {
            assert_eq!(there.read(1, &format!("calb_commit={forged}")).await, "old");
        }
    }

    let polls = there.polls() - polls_before;
    assert!(polls <= 1 + began.elapsed().as_secs(), "{polls} polls");

    let real = here.post("/pool/1", "new").send().await.cookies();
    assert_eq!(
        there.read(1, &format!("calb_commit=0; {real}")).await,
        "new"
    );
}

/// A server of 0.2.0 puts a transaction's id into the cookie, and takes ours for one.
#[tokio::test]
async fn the_cookies_of_this_release_and_the_last_are_safe_with_the_other() {
    let database = notes::database();
    let server = Server::start(database.pool().await).await;

    // Somebody has guessed the id, and shown it to the server before the write.
    let next_id = database.psql("SELECT pg_current_xact_id()::text::int8 + 1");
    server.read(1, &format!("calb_commit={next_id}")).await;
    let id =
        database.psql("UPDATE notes SET text = 'new' WHERE id = 1 RETURNING pg_current_xact_id()");
    assert_eq!(server.read(1, &format!("calb_commit={id}")).await, "new");

    let cookie = server.post("/pool/1", "newer").send().await.cookies();
    let as_id: u64 = cookie
        .strip_prefix("calb_commit=")
        .unwrap()
        .parse()
        .unwrap();
    assert!(as_id > u64::MAX / 2, "no database reaches {as_id}");
}

#[tokio::test]
async fn no_shared_cache_may_store_the_cookie_whatever_the_handler_and_the_operator_say() {
    let database = notes::database();
    let server = Server::start(database.pool().await).await;
    let rule = "headers.response.set = { Cache-Control = 'public, max-age=5' }";
    let proxied = balancer_before(&server, rule).await;

    let direct = server.post("/public", "").send().await;
    let ruled = post(format!("{}/public", proxied.balancer.url), "")
        .send()
        .await;

    assert_eq!(direct.header("cache-control"), Some("private, max-age=60"));
    assert_eq!(direct.header("cdn-cache-control"), None);
    assert_eq!(ruled.header("cache-control"), Some("private, max-age=5"));
}
