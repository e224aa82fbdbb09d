//! The first start on the database of an earlier release, while it is read and written.

use std::cell::Cell;
use std::time::Duration;

use calb_cache::{Cache, Entity};
use calb_testkit::{eventually, get};
use tokio::time::sleep;

use super::recorded;
use crate::support::{Rubis, metric};

#[derive(Entity)]
#[entity(table = "items")]
struct Item {
    id: i32,
    quantity: i32,
}

const BOUND: Duration = Duration::from_millis(300);
const WRITE: &str = "UPDATE items SET quantity = quantity + 1, name = 'Write ' || quantity + 1
    WHERE id = 1 RETURNING quantity";

/// An application that is neither the tables' owner nor their installer, and a public role that has
/// got all from default privileges.
const ROLES: &str = "CREATE ROLE app LOGIN PASSWORD 'password'; CREATE ROLE anon;
    GRANT SELECT ON items TO app; GRANT SELECT, DELETE ON calb_changes TO app;
    GRANT SELECT, UPDATE ON calb_feed TO app;
    ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO anon, app;
    GRANT ALL ON calb_changes, calb_feed TO anon";

#[tokio::test(flavor = "multi_thread")]
async fn a_running_cache_stays_coherent_while_a_new_server_closes_the_feed() {
    for release in recorded::RELEASES {
        upgrade(&recorded::site_of(release)).await;
    }
}

async fn upgrade(site: &Rubis) {
    site.database.psql(ROLES);
    let owner = site.database.pool().await;
    let login = (*owner.connect_options()).clone();
    let login = login.username("app").password("password");
    let pool = sqlx::PgPool::connect_with(login).await.unwrap();
    let builder = Cache::builder().entity::<Item>().staleness_bound(BOUND);
    let cache = builder.check_interval(None).build(pool).await.unwrap();
    let quantity = async || {
        let item = cache.session().get::<Item>(1).await.unwrap();
        item.unwrap().quantity
    };

    // Each write is read when the bound has passed, which also caches it for the next.
    let rounds_left = Cell::new(usize::MAX);
    let writing = async {
        while rounds_left.replace(rounds_left.get().saturating_sub(1)) > 0 {
            let written: i32 = sqlx::query_scalar(WRITE).fetch_one(&owner).await.unwrap();
            sleep(BOUND).await;
            assert_eq!(quantity().await, written);
        }
    };
    let upgrading = async {
        eventually("the item is cached", async || {
            cache.stats().regions[0].puts > 1
        })
        .await;
        let server = site.server("--cache-size 1MiB").await;
        rounds_left.set(3);
        server
    };
    let ((), server) = tokio::join!(writing, upgrading);

    let url = format!("{}/PHP/ViewItem.php?itemId=1", server.url);
    let last_name = format!("Write {}<", quantity().await);
    eventually("both caches serve the last write", async || {
        let hits = cache.stats().regions[0].hits;
        quantity().await;
        get(&url).await.text.contains(&last_name)
            && metric(&server, "calb_cache_hits_total{region=\"items\"}").await > 0.0
            && cache.stats().regions[0].hits > hits
    })
    .await;
    assert_eq!(cache.doctor()[0].warnings, []);

    let for_anon = "SELECT has_table_privilege('anon', 'calb_changes', 'SELECT, DELETE')";
    assert_eq!(site.database.psql(for_anon), "f");
    let keys_for_app = "UPDATE users SET nickname = 'hidden' WHERE id = 1; SET ROLE app;
        SELECT count(*) > 0, count(*) FILTER (WHERE tag ~ 'hidden') FROM calb_changes";
    assert_eq!(site.database.psql(keys_for_app), "t|0");
}
