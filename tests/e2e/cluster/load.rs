//! Clients that browse the site while a test changes the cluster.

use std::cell::Cell;
use std::time::Duration;

use calb_testkit::eventually;
use futures_util::future::join_all;

use crate::support::{Calb, Wire};

/// The default time between a member's reports.
pub(super) const HEARTBEAT: Duration = Duration::from_secs(1);

/// A test's events wait for this many requests, so that they meet a cluster that is already busy.
const WARM_UP_REQUESTS: usize = 100;

/// The page for request number `step`, in about the proportions of the browsing mix.
pub(super) fn browsing(step: usize) -> String {
    let round = step / 10;
    match step % 10 {
        0..=2 => category_listing(round),
        3 | 4 => region_listing(round),
        5..=7 => item_page(step),
        8 => user_page(step),
        _ => format!("/PHP/ViewBidHistory.php?itemId={}", step % 1400 + 1),
    }
}

// Each of these maps any number to a page that exists at the `tiny` scale.

pub(super) fn category_listing(number: usize) -> String {
    let category = number % 20 + 1;
    format!("/PHP/SearchItemsByCategory.php?category={category}")
}

fn region_listing(number: usize) -> String {
    let region = number % 62 + 1;
    format!("/PHP/SearchItemsByRegion.php?category=6&region={region}")
}

pub(super) fn item_page(number: usize) -> String {
    format!("/PHP/ViewItem.php?itemId={}", number % 1400 + 1)
}

pub(super) fn user_page(number: usize) -> String {
    format!("/PHP/ViewUserInfo.php?userId={}", number % 400 + 1)
}

/// Runs `events` while `clients` clients, spread over the balancers, send requests without a pause.
///
/// `page` gives the target for each request's number. Every request must get a whole page, and each
/// client's one connection must last.
pub(super) async fn under_load(
    balancers: &[&Calb],
    clients: usize,
    page: impl Fn(usize) -> String,
    events: impl Future<Output = ()>,
) {
    let is_done = Cell::new(false);
    let requests = Cell::new(0);

    let browse = async |balancer: &Calb| {
        let mut wire = Wire::to(balancer.address()).await;
        while !is_done.get() {
            let step = requests.get();
            requests.set(step + 1);

            let response = wire.get(&page(step)).await;
            assert_eq!(response.subject(), "200", "{response:?}");
            assert!(response.body.ends_with("</html>"), "{response:?}");
        }
    };
    let load = join_all((0..clients).map(|client| browse(balancers[client % balancers.len()])));

    let events = async {
        eventually("the load runs", async || requests.get() > WARM_UP_REQUESTS).await;
        events.await;
        is_done.set(true);
    };
    tokio::join!(load, events);
}
