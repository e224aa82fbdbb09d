//! What the balancer learns before plain backends.

use std::collections::BTreeSet;

use calb_testkit::get;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::support::{Calb, Origin, Proxied, Wire, assert_contains, status_of};

const POLICY: &str = "policy = 'calb-entity'";

async fn three_servers() -> [Origin; 3] {
    [
        Origin::named("a").await,
        Origin::named("b").await,
        Origin::named("c").await,
    ]
}

/// The name of the server that answers a browser which comes from the page `referrer`.
async fn follow_link(wire: &mut Wire, target: &str, referrer: &str) -> String {
    let request = format!("GET {target} HTTP/1.1\nHost: site\nReferer: http://site{referrer}\n\n");
    wire.exchange(&request).await.body
}

fn listing(category: u32) -> String {
    format!("/list?category={category}&size=20")
}

/// Lets visitors open a listing, one of its items and that item's bids, until all is learnt.
async fn teach(site: &Proxied, seed: u64) {
    let mut rng = StdRng::seed_from_u64(seed);
    let expected = json!([
        { "route": "/bids", "key": ["item"], "shares": "/item" },
        { "route": "/item", "key": ["id"], "follows": ["/list"] },
        { "route": "/list", "key": ["category"] },
    ]);
    for _ in 0..200 {
        let mut wire = site.connect().await;
        for _ in 0..10 {
            let category = rng.random_range(0..40);
            let listing = listing(category);
            follow_link(&mut wire, &listing, "/").await;
            for position in [0, rng.random_range(1..3)] {
                let id = 100 * category + position;
                let item = format!("/item?id={id}");
                follow_link(&mut wire, &item, &listing).await;
                if position == 0 {
                    follow_link(&mut wire, &format!("/bids?item={id}"), &item).await;
                }
            }
        }
        if learnt_routes(&site.balancer).await == expected {
            return;
        }
    }
    assert_eq!(learnt_routes(&site.balancer).await, expected);
}

async fn learnt_routes(balancer: &Calb) -> Value {
    status_of(balancer).await["learnt_routes"].take()
}

/// Opens an item of each category that nobody has opened yet, and returns the servers of those.
async fn open_new_items(site: &Proxied) -> Vec<String> {
    let mut wire = site.connect().await;
    let mut servers = Vec::new();
    for category in 0..40 {
        let listing = listing(category);
        let item = format!("/item?id={}", 100 * category + 50);
        let home = follow_link(&mut wire, &listing, "/").await;
        assert_eq!(follow_link(&mut wire, &item, &listing).await, home);
        servers.push(home);
    }
    servers
}

/// The servers of the bids of those items, for visitors who come from nowhere.
async fn servers_of_bids(site: &Proxied) -> Vec<String> {
    let mut servers = Vec::new();
    for category in 0..40 {
        let bids = format!("/bids?item={}", 100 * category + 50);
        servers.push(site.get(&bids).await.body);
    }
    servers
}

#[tokio::test]
async fn two_balancers_learn_the_same_and_show_it_and_a_handover_keeps_it() {
    let [a, b, c] = three_servers().await;
    let mut site = Proxied::start(&[&a, &b, &c], POLICY).await;
    let other = Proxied::start(&[&c, &b, &a], POLICY).await;
    tokio::join!(teach(&site, 1), teach(&other, 2));

    let homes = open_new_items(&site).await;
    assert_eq!(BTreeSet::from_iter(&homes).len(), 3);
    assert_eq!(servers_of_bids(&site).await, homes);
    assert_eq!(open_new_items(&other).await, homes);

    let admin_url = &site.balancer.admin_url;
    let explained = get(format!("{admin_url}/explain?url=/item%3Fid=50&method=POST")).await;
    let explained = explained.json();
    assert_eq!(explained["learnt_route"]["key"], json!(["id"]));
    assert_eq!(explained["reason"], "home");
    assert_eq!(explained["repeatable"], false);
    let page = get(admin_url).await.text;
    assert_contains(&page, "visitor's page of <code>/list</code>");

    let before = learnt_routes(&site.balancer).await;
    let _successor = site.hand_over().await;
    site.balancer.ended().await;
    assert_eq!(learnt_routes(&site.balancer).await, before);
    assert_eq!(servers_of_bids(&site).await, homes);
}

#[tokio::test]
async fn from_the_first_request_a_page_stays_on_one_server_and_pages_spread() {
    let [a, b, c] = three_servers().await;
    let site = Proxied::start(&[&a, &b, &c], POLICY).await;
    let mut wire = site.connect().await;

    let mut of_one_page = BTreeSet::new();
    let mut of_many = BTreeSet::new();
    for number in 0..200 {
        let advertised = format!("/item?utm_source={number}&id=7&gclid={number}");
        of_one_page.insert(wire.get(&advertised).await.body);
        of_many.insert(wire.get(&format!("/item?id={number}")).await.body);
    }

    assert_eq!((of_one_page.len(), of_many.len()), (1, 3));
}

#[tokio::test]
async fn what_has_one_url_and_no_data_of_its_own_is_still_spread() {
    let [a, b, c] = three_servers().await;
    let sticky = format!("{POLICY}\n[sticky]\nkind = 'insert'");
    let cases = [
        (POLICY, "POST /graphql HTTP/1.1\nContent-Length: 0"),
        (
            POLICY,
            "GET /chat HTTP/1.1\nConnection: upgrade\nUpgrade: websocket",
        ),
        (&sticky, "GET /login?next=/ HTTP/1.1"),
    ];

    for (config, head) in cases {
        let site = Proxied::start(&[&a, &b, &c], config).await;
        let mut servers = BTreeSet::new();
        for _ in 0..6 {
            servers.insert(site.exchange(&format!("{head}\nHost: site\n\n")).await.body);
        }
        assert_eq!(servers.len(), 3, "{head}");
    }
}
