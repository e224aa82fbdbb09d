//! The RUBiS site, put together from separate processes.

use std::sync::{LazyLock, Mutex};

use calb_testkit::{Postgres, get};
use futures_util::future::join_all;

use super::admin::until_state;
use super::process::{Calb, calb, succeeds};

/// A seeded database, for which a test starts the app servers that it needs.
pub(crate) struct Rubis {
    pub(crate) database: Postgres,
}

impl Rubis {
    /// Starts a database with 600 users, 1,297 open auctions and 300 ended ones.
    pub(crate) fn tiny() -> Self {
        // A copy takes less time than seeding. The lock is there because the server allows only a
        // few copies at once.
        static TEMPLATE: LazyLock<Mutex<Rubis>> =
            LazyLock::new(|| Mutex::new(Rubis::seeded(Postgres::start(), "tiny")));
        let database = TEMPLATE.lock().unwrap().database.start_copy();
        Self { database }
    }

    pub(crate) fn seeded(database: Postgres, scale: &str) -> Self {
        let line = format!("seed --scale {scale} --database-url {}", database.url());
        succeeds(&mut calb(&line));
        Self { database }
    }

    /// Starts an app server with one thread, on ports that the system chooses.
    pub(crate) async fn server(&self, flags: &str) -> Calb {
        Self::server_at(self.database.url(), flags).await
    }

    /// As [`Rubis::server`], with another way to the database, such as a faulty link.
    pub(crate) async fn server_at(database_url: &str, flags: &str) -> Calb {
        let line = format!(
            "appserver --listen 127.0.0.1:0 --threads 1 --database-url {database_url} {flags}"
        );
        Calb::start(&line).await
    }

    /// Starts the member `app-{number}`, and waits until every balancer has it up.
    pub(crate) async fn member(&self, number: usize, balancers: &[&Calb]) -> Calb {
        let name = format!("app-{number}");
        let admin_urls: Vec<_> = balancers
            .iter()
            .map(|balancer| balancer.admin_url.as_str())
            .collect();
        let flags = format!("--name {name} --balancer {}", admin_urls.join(","));

        let member = self.server(&flags).await;
        for balancer in balancers {
            until_state(balancer, &name, "up").await;
        }
        member
    }

    /// Starts `count` members at the same time, numbered from 0.
    pub(crate) async fn members(&self, count: usize, balancers: &[&Calb]) -> Vec<Calb> {
        join_all((0..count).map(|number| self.member(number, balancers))).await
    }

    /// Adds an auction of user 1's in category 1, and returns its id.
    ///
    /// It starts at $10, sells at once for $50, and ends in a day. That is before any generated
    /// auction ends, so it is on the first page of its listings.
    pub(crate) fn auction(&self, quantity: u32) -> String {
        self.database.psql(&format!(
            "INSERT INTO items (name, initial_price, buy_now, quantity, end_date, seller, category)
            VALUES ('Test lot', 10, 50, {quantity}, now() + interval '1 day', 1, 1)
            RETURNING id"
        ))
    }

    /// Logs in as the generated user `number`, and returns the cookies. Any server accepts them.
    pub(crate) async fn log_in(server: &Calb, number: usize) -> String {
        let login = format!("nickname=user{number}&password=password{number}");
        let reply = get(format!("{}/PHP/BrowseCategories.php?{login}", server.url)).await;
        assert_eq!(reply.status, 200, "{}", reply.text);
        reply.cookies()
    }
}
