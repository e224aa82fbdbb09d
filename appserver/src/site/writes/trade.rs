//! Stores bids and purchases.
//!
//! Both lock the item's row before they look at it, and hold the lock until they commit. So those
//! for one item happen one after another, whichever servers they reach, and each sees the price and
//! the stock that the one before left. Nothing here is decided from the cache, which may be stale.

use maud::html;
use sqlx::Row;

use crate::entities::{BID_STEP, Item, Offer};
use crate::money::Money;
use crate::rivals::Trade;
use crate::site::login;
use crate::site::mode::Mode;
use crate::site::page::Page;
use crate::site::problem::{Answer, Problem};
use crate::site::visit::Visit;
use crate::states::State;
use crate::store::Transaction;

const ENDED: &str = "This auction has ended.";
const NOT_THAT_MANY: &str = "There are not that many.";

const HIGHEST_BIDS: &str =
    "SELECT bid, qty FROM bids WHERE item_id = $1 ORDER BY bid DESC LIMIT $2";

const STORE_BID: &str = "\
        WITH counted AS (UPDATE items SET nb_of_bids = nb_of_bids + 1, max_bid = $6 WHERE id = $2)
        INSERT INTO bids (user_id, item_id, qty, bid, max_bid) VALUES ($1, $2, $3, $4, $5)";

/// Selling the last unit ends the auction.
const STORE_PURCHASE: &str = "\
        WITH sold AS (
            UPDATE items SET quantity = quantity - $3,
                end_date = CASE WHEN quantity = $3 THEN least(end_date, now()) ELSE end_date END
            WHERE id = $2)
        INSERT INTO buy_now (buyer_id, item_id, qty) VALUES ($1, $2, $3)";

pub(in crate::site) async fn bid(visit: &Visit<'_>) -> Answer {
    let bidder = login::acting_user(visit, "userId")?;
    let amount = visit.fields.money("bid", visit.mode)?;
    let max_amount = visit.fields.money_or("maxBid", visit.mode, amount)?;
    if max_amount < amount {
        return Err(Problem::refused("Your maximum is below your bid."));
    }

    let mut order = Order::begin(visit, bidder).await?;
    let minimum = match visit.mode {
        Mode::Default => order.current_price().await? + BID_STEP,
        Mode::Classic => visit.fields.money("minBid", Mode::Classic)?,
    };
    if amount < minimum {
        let reason = format!("A bid must now be at least ${minimum}.");
        return Err(Problem::Refused(reason));
    }

    let takes_the_lead = amount > order.item.max_bid;
    let leading_price = if !takes_the_lead {
        order.item.max_bid
    } else if visit.is_classic() {
        // The original shows the leader's maximum as the price. By default it stays private.
        max_amount
    } else {
        amount
    };
    let statement = sqlx::query(STORE_BID)
        .bind(bidder)
        .bind(order.item.id)
        .bind(order.quantity)
        .bind(amount)
        .bind(max_amount)
        .bind(leading_price);
    order.transaction.run(statement).await?;

    let summary = format!("You bid ${amount} for ");
    let trade = Trade::Bid { bidder };
    order
        .commit(visit, trade, "Your bid is placed", &summary)
        .await
}

pub(in crate::site) async fn buy(visit: &Visit<'_>) -> Answer {
    let buyer = login::acting_user(visit, "userId")?;
    let mut order = Order::begin(visit, buyer).await?;
    if !visit.is_classic() && !order.item.has_buy_now_price() {
        return Err(Problem::refused("This item has no buy-now price."));
    }
    // Only classic mode gets here with too large a quantity. The original would sell more than it
    // has. We sell nothing, on a page without `ERROR`, because that would change the client's path.
    if order.quantity > order.item.quantity {
        let body = html! {
            p.refusal { (NOT_THAT_MANY) }
        };
        return Ok(Page::new("Nothing was bought", body));
    }

    let statement = sqlx::query(STORE_PURCHASE)
        .bind(buyer)
        .bind(order.item.id)
        .bind(order.quantity);
    order.transaction.run(statement).await?;

    let summary = format!("You bought {} of ", order.quantity);
    let trade = Trade::Purchase {
        buyer,
        ends_auction: order.quantity == order.item.quantity,
    };
    order
        .commit(visit, trade, "Your purchase is made", &summary)
        .await
}

/// A bid or a purchase in progress. Its transaction holds the lock on the item's row, and is rolled
/// back if the order is dropped.
struct Order {
    transaction: Transaction,
    item: Item,
    /// How many units the user wants.
    quantity: i32,
}

impl Order {
    /// Locks the requested item, and checks the rules that bids and purchases have in common.
    async fn begin(visit: &Visit<'_>, user: i32) -> Result<Self, Problem> {
        let item_id = visit.fields.integer("itemId")?;
        let quantity = visit.fields.integer_in("qty", 1..=i32::MAX)?;
        if visit.is_classic() && quantity > visit.fields.integer("maxQty")? {
            return Err(Problem::refused(NOT_THAT_MANY));
        }

        let mut transaction = visit.store.begin().await?;
        let Some(item) = transaction.lock_item(item_id).await? else {
            if transaction.is_archived(item_id).await? {
                return Err(Problem::refused(ENDED));
            }
            return Err(Problem::Unknown("item"));
        };
        if !visit.is_classic() {
            check_rules(&item, user, quantity)?;
        }

        Ok(Self {
            transaction,
            item,
            quantity,
        })
    }

    /// The item's price by the bids in the database.
    async fn current_price(&mut self) -> Result<Money, Problem> {
        if self.item.quantity <= 1 {
            return Ok(self.item.price());
        }

        // Each bid is for at least one unit, so no more bids can win than there are units.
        let statement = sqlx::query(HIGHEST_BIDS)
            .bind(self.item.id)
            .bind(self.item.quantity);
        let rows = self.transaction.run(statement).await?;
        let mut offers = Vec::with_capacity(rows.len());
        for row in &rows {
            offers.push(Offer {
                amount: row.try_get(0)?,
                quantity: row.try_get(1)?,
            });
        }
        Ok(self.item.price_among(offers))
    }

    /// Commits, and returns the page that says so. `summary` is the start of a sentence that ends
    /// in the item's name.
    async fn commit(self, visit: &Visit<'_>, trade: Trade, title: &str, summary: &str) -> Answer {
        self.transaction.commit(trade).await?;

        let body = html! {
            p {
                (summary)
                (visit.item_link(State::ViewItem, self.item.id, &self.item.name))
                "."
            }
        };
        Ok(Page::new(title, body))
    }
}

fn check_rules(item: &Item, user: i32, quantity: i32) -> Result<(), Problem> {
    if !item.is_open() {
        return Err(Problem::refused(ENDED));
    }
    if item.seller == user {
        return Err(Problem::refused("This is your own auction."));
    }
    if quantity > item.quantity {
        return Err(Problem::refused(NOT_THAT_MANY));
    }
    Ok(())
}
