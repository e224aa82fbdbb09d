//! Entity routing for the shop in `examples/tagged-shop`, which is written in Python.

use std::path::{Path, PathBuf};
use std::process::Command;

use calb_testkit::get;
use futures_util::future::join_all;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::{
    Calb, FRONTS, Foreign, Front, Wire, assert_contains, assert_no_worse_than_haproxy,
};

const VISITS: usize = 400;

fn example() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/tagged-shop")
}

/// Returns `None` without Python.
async fn three_servers() -> Option<Vec<Foreign>> {
    let mut servers = Vec::new();
    for _ in 0..3 {
        let server = Foreign::start_with(|_, port| {
            let mut command = Command::new("python3");
            command.arg(example().join("shop.py")).arg(port.to_string());
            command
        });
        servers.push(server.await?);
    }
    Some(servers)
}

/// The misses of new servers behind a balancer that has the example's file.
async fn misses_under(policy: &str) -> Option<u64> {
    let servers = three_servers().await?;
    let file = example().join("calb.toml");
    let mut flags = format!("--policy {policy} --config {}", file.display());
    for server in &servers {
        flags += &format!(" --backend {}", server.address);
    }
    let balancer = Calb::balancer(&flags).await;
    Some(misses(balancer.address(), &servers).await)
}

/// The cache misses of the `servers`, when visitors each open a category and three of its products.
async fn misses(site: &str, servers: &[Foreign]) -> u64 {
    let mut wire = Wire::to(site).await;
    let mut rng = StdRng::seed_from_u64(1);
    for _ in 0..VISITS {
        let category = rng.random_range(0..60);
        let listing = wire.get(&format!("/categories/{category}")).await;
        // A CDN in front needs the header too.
        assert_contains(&listing.header("surrogate-key").unwrap(), "product-");
        for _ in 0..3 {
            let product = 10 * category + rng.random_range(0..10);
            assert_eq!(
                wire.get(&format!("/products/{product}")).await.subject(),
                "200"
            );
        }
    }

    let mut misses = 0;
    for server in servers {
        let page = get(format!("http://{}/misses", server.address)).await;
        misses += page.text.parse::<u64>().unwrap();
    }
    misses
}

#[tokio::test]
async fn tag_headers_alone_save_a_fifth_of_the_misses_of_hash() {
    let (Some(by_url), Some(by_entity)) =
        tokio::join!(misses_under("hash"), misses_under("calb-entity"))
    else {
        return;
    };

    println!("misses: {by_entity} under calb-entity, {by_url} under hash");
    assert!(by_entity * 5 <= by_url * 4, "{by_entity} against {by_url}");
}

#[tokio::test]
async fn without_its_tags_or_types_the_shop_misses_no_more_than_behind_haproxy() {
    let behind = async |name| {
        let servers = three_servers().await?;
        let addresses = Vec::from_iter(servers.iter().map(|server| server.address.clone()));
        let front = Front::start(name, &addresses).await?;
        Some(misses(front.address(), &servers).await as f64)
    };

    let misses: Option<Vec<_>> = join_all(FRONTS.map(behind)).await.into_iter().collect();

    if let Some(misses) = misses {
        assert_no_worse_than_haproxy("the shop", &misses);
    }
}
