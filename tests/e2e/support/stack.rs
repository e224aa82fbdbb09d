//! The RUBiS site, put together from separate processes.

use calb_testkit::{Postgres, eventually, get};

use super::{Calb, calb, succeeds};

pub(crate) struct Rubis {
    pub(crate) database: Postgres,
}

impl Rubis {
    pub(crate) fn tiny() -> Self {
        Self::seeded(Postgres::start(), "tiny")
    }

    pub(crate) fn seeded(database: Postgres, scale: &str) -> Self {
        succeeds(&mut calb(&format!(
            "seed --scale {scale} --database-url {}",
            database.url()
        )));
        Self { database }
    }

    pub(crate) async fn server(&self, flags: &str) -> Calb {
        Self::server_at(self.database.url(), flags).await
    }

    pub(crate) async fn server_at(database_url: &str, flags: &str) -> Calb {
        Calb::start(&format!(
            "appserver --listen 127.0.0.1:0 --threads 1 --database-url {database_url} {flags}"
        ))
        .await
    }

    /// Starts the member `app-{number}` and waits until every balancer has it up.
    pub(crate) async fn member(&self, number: usize, balancers: &[&Calb]) -> Calb {
        let urls: Vec<_> = balancers
            .iter()
            .map(|balancer| balancer.admin_url.as_str())
            .collect();
        let member = self
            .server(&format!(
                "--name app-{number} --balancer {}",
                urls.join(",")
            ))
            .await;
        for balancer in balancers {
            eventually("the member is up", async || {
                state_of(balancer, &format!("app-{number}")).await == "up"
            })
            .await;
        }
        member
    }

    pub(crate) async fn members(&self, count: usize, balancers: &[&Calb]) -> Vec<Calb> {
        futures_util::future::join_all((0..count).map(|number| self.member(number, balancers)))
            .await
    }

    /// Adds an open auction of user 1's, which starts at $10 and sells at once for $50.
    pub(crate) fn auction(&self, quantity: u32) -> String {
        self.database.psql(&format!(
            "INSERT INTO items (name, initial_price, buy_now, quantity, end_date, seller, category)
            VALUES ('Test lot', 10, 50, {quantity}, now() + interval '1 day', 1, 1) RETURNING id"
        ))
    }

    /// The cookies of generated user `number`.
    pub(crate) async fn log_in(server: &Calb, number: usize) -> String {
        let reply = get(format!(
            "{}/PHP/BrowseCategories.php?nickname=user{number}&password=password{number}",
            server.url
        ))
        .await;
        assert_eq!(reply.status, 200, "{}", reply.text);
        reply.cookies()
    }
}

/// `gone` if the balancer does not list it.
pub(crate) async fn state_of(balancer: &Calb, name: &str) -> String {
    let status = get(format!("{}/status", balancer.admin_url)).await.json();
    let member = status["members"]
        .as_array()
        .unwrap()
        .iter()
        .find(|member| member["name"] == name);
    member
        .map_or("gone", |member| member["state"].as_str().unwrap())
        .to_owned()
}

/// The sum of the samples that begin with `prefix`, of which there must be one.
pub(crate) async fn metric(server: &Calb, prefix: &str) -> f64 {
    let page = get(format!("{}/metrics", server.admin_url)).await.text;
    let values = page
        .lines()
        .filter(|line| line.starts_with(prefix))
        .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
    values
        .reduce(|sum, value| sum + value)
        .unwrap_or_else(|| panic!("no {prefix} in {page}"))
}
