//! The pages about one item.

use maud::{Markup, html};

use crate::entities::{BID_STEP, BIDS_OF_ITEM, Item, User};
use crate::money::Money;
use crate::site::layout::{Date, ItemLink, Page, Text, hidden, table, user_link};
use crate::site::problem::Problem;
use crate::site::{Answer, Visit};
use crate::states::State;

async fn price(visit: &Visit<'_>, item: &Item) -> Result<Money, Problem> {
    if item.quantity <= 1 || item.nb_of_bids == 0 {
        return Ok(item.price());
    }
    let bids = visit.session.embedded(&BIDS_OF_ITEM, item.id).await?;
    Ok(item.price_among(bids.iter().map(|bid| (bid.bid, bid.qty))))
}

async fn details(visit: &Visit<'_>, item: &Item, price: Option<Money>) -> Result<Markup, Problem> {
    let seller = visit.session.get::<User>(item.seller).await?;
    Ok(html! {
        dl {
            @if let Some(price) = price {
                dt { "Price" }
                dd {
                    "$" (price)
                    @if item.reserve_price > Money::ZERO {
                        @if item.max_bid >= item.reserve_price { " (reserve met)" } @else { " (reserve not met)" }
                    }
                }
                dt { "Bids" }
                dd { (item.nb_of_bids) " (" (ItemLink(visit.flavour, State::ViewBidHistory, item.id, "history")) ")" }
            }
            @if item.buy_now > Money::ZERO { dt { "Buy now for" } dd { "$" (item.buy_now) } }
            dt { "Quantity" } dd { (item.quantity) }
            dt { "Seller" }
            dd {
                (user_link(visit.flavour, seller.as_deref())) " ("
                a href={ (visit.path(State::PutCommentAuth)) "?to=" (item.seller) "&itemId=" (item.id) } { "leave a comment" } ")"
            }
            dt { "Started" } dd { (Date(item.start_date)) }
            dt { @if item.is_open() { "Ends" } @else { "Ended" } } dd { (Date(item.end_date)) }
        }
        p.text { (Text(&item.description)) }
    })
}

fn buy_now_link(visit: &Visit<'_>, item: &Item) -> Markup {
    html! { @if item.buy_now > Money::ZERO { (ItemLink(visit.flavour, State::BuyNowAuth, item.id, "Buy now")) } }
}

fn quantity_fields(item: &Item) -> Markup {
    html! {
        (hidden("maxQty", item.quantity))
        label { "Quantity" input type="number" name="qty" min="1" max=(item.quantity.max(1)) value="1" required; }
    }
}

pub(in crate::site) async fn view(visit: &Visit<'_>) -> Answer {
    let item = visit.item().await?;
    let price = price(visit, &item).await?;
    let body = html! {
        (details(visit, &item, Some(price)).await?)
        @if item.is_open() {
            p.links { (ItemLink(visit.flavour, State::PutBidAuth, item.id, "Place a bid")) (buy_now_link(visit, &item)) }
        }
    };
    Ok(Page::new(&item.name, body))
}

pub(in crate::site) async fn bid_history(visit: &Visit<'_>) -> Answer {
    let item = visit.item().await?;
    let bids = visit.session.embedded(&BIDS_OF_ITEM, item.id).await?;
    let bidders = visit
        .session
        .get_many::<User>(&bids.iter().map(|bid| bid.user_id).collect::<Vec<_>>())
        .await?;
    let rows = html! {
        @for (bid, bidder) in bids.iter().zip(&bidders) {
            tr { td { (user_link(visit.flavour, bidder.as_deref())) } td { "$" (bid.bid) } td { (bid.qty) } td { (Date(bid.date)) } }
        }
    };
    let body = html! {
        (table(&["Bidder", "Bid", "Quantity", "Placed"], rows))
        p { (ItemLink(visit.flavour, State::ViewItem, item.id, "Back to the item")) }
    };
    Ok(Page::new(&format!("Bids for {}", item.name), body))
}

pub(in crate::site) async fn buy_now(visit: &Visit<'_>) -> Answer {
    let (user, item) = (visit.log_in().await?, visit.item().await?);
    let body = html! {
        (details(visit, &item, None).await?)
        form method="post" action={ (visit.path(State::StoreBuyNow)) "?itemId=" (item.id) } {
            (hidden("userId", user))
            (quantity_fields(&item))
            button { "Buy" }
        }
    };
    Ok(visit.logged_in(user, Page::new(&format!("Buy {}", item.name), body)))
}

pub(in crate::site) async fn put_bid(visit: &Visit<'_>) -> Answer {
    let (user, item) = (visit.log_in().await?, visit.item().await?);
    let price = price(visit, &item).await?;
    let minimum = price + BID_STEP;
    let body = html! {
        (details(visit, &item, Some(price)).await?)
        form method="post" action={ (visit.path(State::StoreBid)) "?itemId=" (item.id) } {
            (hidden("userId", user))
            (hidden("minBid", minimum))
            label { "Your bid, at least $" (minimum) input type="number" name="bid" min=(minimum) step="0.01" value=(minimum) required; }
            label { "The most you would pay, if more" input type="number" name="maxBid" min=(minimum) step="0.01"; }
            (quantity_fields(&item))
            button { "Bid" }
        }
        p { (buy_now_link(visit, &item)) }
    };
    Ok(visit.logged_in(user, Page::new(&format!("Bid for {}", item.name), body)))
}
