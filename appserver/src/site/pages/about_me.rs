//! A user's own bids, sales, purchases and comments.

use std::collections::BTreeMap;
use std::sync::Arc;

use maud::{Markup, html};
use time::{Duration, OffsetDateTime};

use super::user::{comments_on, profile};
use crate::entities::{
    BIDS_OF_USER, ITEMS_OF_SELLER, Item, OLD_ITEMS_OF_SELLER, PURCHASES_OF_USER, User,
};
use crate::money::Money;
use crate::site::layout::{Date, ItemLink, Page, table};
use crate::site::problem::Problem;
use crate::site::{Answer, Visit};
use crate::states::State;

const RECENT: Duration = Duration::days(30);

pub(in crate::site) async fn view(visit: &Visit<'_>) -> Answer {
    let (session, id) = (&visit.session, visit.log_in().await?);
    let user = session
        .get::<User>(id)
        .await?
        .ok_or(Problem::Unknown("user"))?;
    let is_recent = |date: OffsetDateTime| OffsetDateTime::now_utc() - date <= RECENT;

    let mut ceilings = BTreeMap::<i32, Money>::new();
    for bid in session.embedded(&BIDS_OF_USER, id).await?.iter() {
        ceilings
            .entry(bid.item_id)
            .and_modify(|ceiling| *ceiling = bid.max_bid.max(*ceiling))
            .or_insert(bid.max_bid);
    }
    let purchases = session.embedded(&PURCHASES_OF_USER, id).await?;
    let purchases: Vec<_> = purchases
        .iter()
        .filter(|purchase| is_recent(purchase.date))
        .collect();
    let ids: Vec<_> = ceilings
        .keys()
        .copied()
        .chain(purchases.iter().map(|purchase| purchase.item_id))
        .collect();
    let items = visit.items(&ids).await?;
    let (bid_on, bought) = items.split_at(ceilings.len());

    let mut own = session.collection(&ITEMS_OF_SELLER, id).await?;
    own.extend(
        session
            .collection(&OLD_ITEMS_OF_SELLER, id)
            .await?
            .iter()
            .map(|old| Arc::new(Item::from(&**old))),
    );
    let comments = comments_on(visit, id).await?;

    let is_shown =
        |item: &Item, is_open: bool| item.is_open() == is_open && is_recent(item.end_date);
    let bids = |is_open: bool| {
        let shown = bid_on
            .iter()
            .flatten()
            .filter(|item| is_shown(item, is_open));
        let rows = shown.map(|item| {
            (
                &**item,
                html! { @if let Some(ceiling) = ceilings.get(&item.id) { "$" (ceiling) } },
            )
        });
        auctions(visit, "Your maximum", rows)
    };
    let sales = |is_open: bool| {
        auctions(
            visit,
            "Bids",
            own.iter()
                .filter(|item| is_shown(item, is_open))
                .map(|item| (&**item, html! { (item.nb_of_bids) })),
        )
    };
    let purchase_rows = html! {
        @for (purchase, item) in purchases.iter().zip(bought) {
            @if let Some(item) = item {
                tr {
                    td { (ItemLink(visit.flavour, State::ViewItem, item.id, &item.name)) }
                    td { "$" (item.buy_now) } td { (purchase.qty) } td { (Date(purchase.date)) }
                }
            }
        }
    };
    let body = html! {
        (profile(&user))
        h2 { "Your bids" } (bids(true))
        h2 { "Your auctions" } (sales(true))
        h2 { "Your auctions that ended in the last 30 days" } (sales(false))
        h2 { "Auctions you bid in that ended in the last 30 days" } (bids(false))
        h2 { "Bought in the last 30 days" } (table(&["Item", "Price", "Quantity", "Bought"], purchase_rows))
        (comments)
    };
    Ok(visit.logged_in(id, Page::new(&format!("About {}", user.nickname), body)))
}

fn auctions<'a>(
    visit: &Visit<'_>,
    heading: &str,
    rows: impl Iterator<Item = (&'a Item, Markup)>,
) -> Markup {
    let rows = html! {
        @for (item, cell) in rows {
            tr {
                td { (ItemLink(visit.flavour, State::ViewItem, item.id, &item.name)) }
                td { "$" (item.price()) } td { (cell) } td { (Date(item.end_date)) }
            }
        }
    };
    table(&["Item", "Price", heading, "End"], rows)
}
