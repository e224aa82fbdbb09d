//! The pages about one item: the item itself, its bids, and the forms for buying and bidding.

use maud::{Markup, html};

use crate::entities::{BID_STEP, Item, Offer, User};
use crate::money::Money;
use crate::rivals::Key;
use crate::site::links::{bid_history_link, user_link};
use crate::site::markup::{Date, Text, hidden_field, table};
use crate::site::page::Page;
use crate::site::paging::{Paging, START};
use crate::site::problem::{Answer, Problem};
use crate::site::visit::Visit;
use crate::site::{login, lookup};
use crate::states::State;

pub(in crate::site) async fn view(visit: &Visit<'_>) -> Answer {
    let item = lookup::requested_item(visit).await?;
    visit.store.expect(Key::User(item.seller));
    let price = current_price(visit, &item).await?;
    let seller = visit.store.user(item.seller).await?;

    let body = html! {
        (details(visit, &item, seller.as_deref(), Some(price)))
        @if item.is_open() {
            p.links {
                (visit.item_link(State::PutBidAuth, item.id, "Place a bid"))
                (buy_now_link(visit, &item))
            }
        }
    };
    Ok(Page::new(&item.name, body))
}

pub(in crate::site) async fn bid_history(visit: &Visit<'_>) -> Answer {
    lookup::expect_of_item(visit, Key::BidsOfItem);
    let item = lookup::requested_item(visit).await?;
    let paging = Paging::by(visit, START)?;
    let all_bids = visit.store.bid_history(item.id).await?;
    let bids = paging.part_of(&all_bids);
    let bidder_ids: Vec<_> = bids.iter().map(|bid| bid.user_id).collect();
    let bidders = visit.store.users(&bidder_ids).await?;

    let rows = html! {
        @for (bid, bidder) in bids.iter().zip(&bidders) {
            tr {
                td { (user_link(visit, bidder.as_deref())) }
                td { "$" (bid.bid) }
                td { (bid.qty) }
                td { (Date(bid.date)) }
            }
        }
    };
    let own_url = || html! { (visit.path(State::ViewBidHistory)) "?itemId=" (item.id) "&" };
    let body = html! {
        (table(&["Bidder", "Bid", "Quantity", "Placed"], rows))
        (paging.links(all_bids.len(), own_url))
        p { (visit.item_link(State::ViewItem, item.id, "Back to the item")) }
    };
    Ok(Page::new(&format!("Bids for {}", item.name), body))
}

/// The form for buying the item at its buy-now price.
pub(in crate::site) async fn buy_now(visit: &Visit<'_>) -> Answer {
    lookup::expect_of_item(visit, Key::Item);
    let buyer = login::authenticate(visit).await?;
    let item = lookup::requested_item(visit).await?;
    let seller = visit.store.user(item.seller).await?;

    let body = html! {
        (details(visit, &item, seller.as_deref(), None))
        form method="post" action={ (visit.path(State::StoreBuyNow)) "?itemId=" (item.id) } {
            (hidden_field("userId", buyer))
            (quantity_fields(&item))
            button { "Buy" }
        }
    };
    let page = Page::new(&format!("Buy {}", item.name), body);
    Ok(login::with_cookie(visit, buyer, page))
}

/// The form for bidding on the item.
pub(in crate::site) async fn put_bid(visit: &Visit<'_>) -> Answer {
    lookup::expect_of_item(visit, Key::Item);
    let bidder = login::authenticate(visit).await?;
    let item = lookup::requested_item(visit).await?;
    visit.store.expect(Key::User(item.seller));
    let price = current_price(visit, &item).await?;
    let seller = visit.store.user(item.seller).await?;

    let minimum = price + BID_STEP;
    let body = html! {
        (details(visit, &item, seller.as_deref(), Some(price)))
        form method="post" action={ (visit.path(State::StoreBid)) "?itemId=" (item.id) } {
            (hidden_field("userId", bidder))
            (hidden_field("minBid", minimum))
            label {
                "Your bid, at least $" (minimum)
                input type="number" name="bid" min=(minimum) step="0.01" value=(minimum) required;
            }
            label {
                "The most you would pay, if more"
                input type="number" name="maxBid" min=(minimum) step="0.01";
            }
            (quantity_fields(&item))
            button { "Bid" }
        }
        p { (buy_now_link(visit, &item)) }
    };
    let page = Page::new(&format!("Bid for {}", item.name), body);
    Ok(login::with_cookie(visit, bidder, page))
}

/// Reads the item's bids only if they can matter, which takes several units and at least one bid.
async fn current_price(visit: &Visit<'_>, item: &Item) -> Result<Money, Problem> {
    if item.quantity <= 1 || item.nb_of_bids == 0 {
        return Ok(item.price());
    }
    let bids = visit.store.bids_of_item(item.id).await?;
    let offers = bids.iter().map(|bid| Offer {
        amount: bid.bid,
        quantity: bid.qty,
    });
    Ok(item.price_among(offers.collect()))
}

/// The facts about an item, and its description. Without a `price`, it leaves out the bidding.
fn details(visit: &Visit<'_>, item: &Item, seller: Option<&User>, price: Option<Money>) -> Markup {
    let comment_path = visit.path(State::PutCommentAuth);
    let end_label = if item.is_open() { "Ends" } else { "Ended" };
    html! {
        dl {
            @if let Some(price) = price {
                dt { "Price" }
                dd { "$" (price) (reserve_note(item)) }

                dt { "Bids" }
                dd {
                    (item.nb_of_bids)
                    " ("
                    (bid_history_link(visit, item.id))
                    ")"
                }
            }

            @if item.has_buy_now_price() {
                dt { "Buy now for" }
                dd { "$" (item.buy_now) }
            }

            dt { "Quantity" }
            dd { (item.quantity) }

            dt { "Seller" }
            dd {
                (user_link(visit, seller))
                " ("
                a href={ (comment_path) "?to=" (item.seller) "&itemId=" (item.id) } {
                    "leave a comment"
                }
                ")"
            }

            dt { "Started" }
            dd { (Date(item.start_date)) }

            dt { (end_label) }
            dd { (Date(item.end_date)) }
        }
        p.text { (Text(&item.description)) }
    }
}

/// What follows the price. The reserve price itself is never shown.
fn reserve_note(item: &Item) -> &'static str {
    if item.reserve_price <= Money::ZERO {
        ""
    } else if item.max_bid >= item.reserve_price {
        " (reserve met)"
    } else {
        " (reserve not met)"
    }
}

fn buy_now_link(visit: &Visit<'_>, item: &Item) -> Markup {
    html! {
        @if item.has_buy_now_price() {
            (visit.item_link(State::BuyNowAuth, item.id, "Buy now"))
        }
    }
}

fn quantity_fields(item: &Item) -> Markup {
    // A sold-out item has the quantity 0, and the field's maximum must not be below its minimum.
    let most = item.quantity.max(1);
    html! {
        (hidden_field("maxQty", item.quantity))
        label {
            "Quantity"
            input type="number" name="qty" min="1" max=(most) value="1" required;
        }
    }
}
