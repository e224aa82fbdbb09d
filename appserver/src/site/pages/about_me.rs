//! The page with a user's own bids, sales, purchases and comments.

use std::collections::BTreeMap;
use std::sync::Arc;

use maud::{Markup, html};
use time::{Duration, OffsetDateTime};

use super::user::{comments_on, profile};
use crate::entities::{Item, Purchase};
use crate::money::Money;
use crate::rivals::Key;
use crate::site::markup::{Date, table};
use crate::site::page::Page;
use crate::site::paging::Paging;
use crate::site::problem::{Answer, Problem};
use crate::site::visit::Visit;
use crate::site::{login, lookup};
use crate::states::State;

/// How far back the page shows purchases and ended auctions. Its headings name this period.
const RECENT: Duration = Duration::days(30);

/// The most that the user has offered to pay for each item, by the item's id.
type MaxBids = BTreeMap<i32, Money>;

/// Which auctions a table shows.
#[derive(Clone, Copy)]
enum Phase {
    Open,
    RecentlyEnded,
}

impl Phase {
    fn includes(self, item: &Item) -> bool {
        match self {
            Self::Open => item.is_open(),
            Self::RecentlyEnded => !item.is_open() && is_recent(item.end_date),
        }
    }
}

pub(in crate::site) async fn view(visit: &Visit<'_>) -> Answer {
    let id = login::authenticate(visit).await?;
    visit.store.expect(Key::BidsOfUser(id));
    visit.store.expect(Key::PurchasesOfUser(id));
    visit.store.expect(Key::ItemsOfSeller(id));
    visit.store.expect(Key::CommentsOnUser(id));
    let user = lookup::user(visit, id).await?;

    let max_bids = max_bids_of(visit, id).await?;
    let all_purchases = visit.store.purchases_of_user(id).await?;
    let purchases: Vec<_> = all_purchases
        .iter()
        .filter(|purchase| is_recent(purchase.date))
        .collect();

    // The items of bids and of purchases are read in one batch, so their misses share a statement.
    let ids_bid_on = max_bids.keys().copied();
    let ids_bought = purchases.iter().map(|purchase| purchase.item_id);
    let item_ids: Vec<_> = ids_bid_on.chain(ids_bought).collect();
    let items = visit.store.items(&item_ids).await?;
    let (items_bid_on, items_bought) = items.split_at(max_bids.len());

    let own_items = visit.store.items_sold_by(id).await?;
    let comments = comments_on(visit, id, || own_url(visit)).await?;

    let body = html! {
        (profile(&user))
        @if !visit.is_classic() {
            form method="post" action={ (visit.path(State::Home)) "?logout" } { button { "Log out" } }
        }

        h2 { "Your bids" }
        (bids_table(visit, items_bid_on, &max_bids, Phase::Open)?)

        h2 { "Your auctions" }
        (sales_table(visit, &own_items, Phase::Open))

        h2 { "Your auctions that ended in the last 30 days" }
        (sales_table(visit, &own_items, Phase::RecentlyEnded))

        h2 { "Auctions you bid in that ended in the last 30 days" }
        (bids_table(visit, items_bid_on, &max_bids, Phase::RecentlyEnded)?)

        h2 { "Bought in the last 30 days" }
        (purchases_table(visit, &purchases, items_bought))

        (comments)
    };
    let page = Page::new(&format!("About {}", user.nickname), body);
    Ok(login::with_cookie(visit, id, page))
}

fn own_url(visit: &Visit<'_>) -> Markup {
    html! { (visit.path(State::AboutMe)) "?" }
}

fn is_recent(date: OffsetDateTime) -> bool {
    OffsetDateTime::now_utc() - date <= RECENT
}

async fn max_bids_of(visit: &Visit<'_>, bidder: i32) -> Result<MaxBids, Problem> {
    let bids = visit.store.bids_of_user(bidder).await?;
    let mut max_bids = MaxBids::new();
    for bid in bids.iter() {
        let highest = max_bids.entry(bid.item_id).or_insert(bid.max_bid);
        *highest = bid.max_bid.max(*highest);
    }
    Ok(max_bids)
}

fn bids_table(
    visit: &Visit<'_>,
    items: &[Option<Arc<Item>>],
    max_bids: &MaxBids,
    phase: Phase,
) -> Result<Markup, Problem> {
    let field = match phase {
        Phase::Open => "open",
        Phase::RecentlyEnded => "ended",
    };
    let paging = Paging::by(visit, field)?;
    let shown: Vec<_> = items
        .iter()
        .flatten()
        .filter(|item| phase.includes(item))
        .collect();
    let rows = html! {
        @for item in paging.part_of(&shown) {
            tr {
                td { (visit.item_link(State::ViewItem, item.id, &item.name)) }
                td { "$" (item.price()) }
                td {
                    @if let Some(max_bid) = max_bids.get(&item.id) {
                        "$" (max_bid)
                    }
                }
                td { (Date(item.end_date)) }
            }
        }
    };
    Ok(html! {
        (table(&["Item", "Price", "Your maximum", "End"], rows))
        (paging.links(shown.len(), || own_url(visit)))
    })
}

fn sales_table(visit: &Visit<'_>, items: &[Arc<Item>], phase: Phase) -> Markup {
    let shown = items.iter().filter(|item| phase.includes(item));
    let rows = html! {
        @for item in shown {
            tr {
                td { (visit.item_link(State::ViewItem, item.id, &item.name)) }
                td { "$" (item.price()) }
                td { (item.nb_of_bids) }
                td { (Date(item.end_date)) }
            }
        }
    };
    table(&["Item", "Price", "Bids", "End"], rows)
}

/// `items` has the item of each purchase, or `None` if that item no longer exists.
fn purchases_table(
    visit: &Visit<'_>,
    purchases: &[&Purchase],
    items: &[Option<Arc<Item>>],
) -> Markup {
    let rows = html! {
        @for (purchase, item) in purchases.iter().zip(items) {
            @if let Some(item) = item {
                tr {
                    td { (visit.item_link(State::ViewItem, item.id, &item.name)) }
                    td { "$" (item.buy_now) }
                    td { (purchase.qty) }
                    td { (Date(purchase.date)) }
                }
            }
        }
    };
    table(&["Item", "Price", "Quantity", "Bought"], rows)
}
