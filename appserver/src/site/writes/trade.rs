//! Bids and purchases.

use calb_cache::Transaction;
use maud::html;
use sqlx::Row;

use super::require;
use crate::entities::{BID_STEP, Item, OldItem};
use crate::money::Money;
use crate::site::layout::{ItemLink, Page};
use crate::site::problem::Problem;
use crate::site::{Answer, Visit};
use crate::states::State;

const ENDED: &str = "This auction has ended.";

/// A user's wish for some of an item, whose row is locked.
struct Order {
    transaction: Transaction,
    item: Item,
    user: i32,
    quantity: i32,
}

impl Order {
    async fn begin(visit: &Visit<'_>, user: i32) -> Result<Self, Problem> {
        let (id, quantity) = (
            visit.fields.id("itemId")?,
            visit.fields.number("qty", 1..=i32::MAX)?,
        );
        if visit.is_classic {
            require(
                quantity <= visit.fields.id("maxQty")?,
                "There are not that many.",
            )?;
        }
        let mut transaction = visit.session.begin().await?;
        let Some(item) = transaction.lock::<Item>(id).await? else {
            require(transaction.get::<OldItem>(id).await?.is_none(), ENDED)?;
            return Err(Problem::Unknown("item"));
        };
        if !visit.is_classic {
            require(item.is_open(), ENDED)?;
            require(item.seller != user, "This is your own auction.")?;
            require(quantity <= item.quantity, "There are not that many.")?;
        }
        Ok(Self {
            transaction,
            item,
            user,
            quantity,
        })
    }

    async fn price(&mut self) -> Result<Money, Problem> {
        if self.item.quantity <= 1 {
            return Ok(self.item.price());
        }
        let best =
            sqlx::query("SELECT bid, qty FROM bids WHERE item_id = $1 ORDER BY bid DESC LIMIT $2");
        let rows = self
            .transaction
            .run(best.bind(self.item.id).bind(self.item.quantity))
            .await?;
        let bids = rows
            .iter()
            .map(|row| Ok((row.try_get(0)?, row.try_get(1)?)))
            .collect::<Result<Vec<_>, Problem>>()?;
        Ok(self.item.price_among(bids.into_iter()))
    }

    async fn confirm(self, visit: &Visit<'_>, title: &str, summary: &str) -> Answer {
        self.transaction.commit().await?;
        let body = html! { p { (summary) (ItemLink(visit.flavour, State::ViewItem, self.item.id, &self.item.name)) "." } };
        Ok(Page::new(title, body))
    }
}

pub(in crate::site) async fn bid(visit: &Visit<'_>) -> Answer {
    let (fields, is_classic, user) = (&visit.fields, visit.is_classic, visit.actor("userId")?);
    let bid = fields.money("bid", is_classic)?;
    let ceiling = fields.money_or("maxBid", is_classic, bid)?;
    require(ceiling >= bid, "Your maximum is below your bid.")?;
    let mut order = Order::begin(visit, user).await?;
    let minimum = if is_classic {
        fields.money("minBid", true)?
    } else {
        order.price().await? + BID_STEP
    };
    require(
        bid >= minimum,
        &format!("A bid must now be at least ${minimum}."),
    )?;

    // The original shows a leading bidder's ceiling as the price. By default it stays private.
    let top = match order.item.max_bid {
        top if bid <= top => top,
        _ if is_classic => ceiling,
        _ => bid,
    };
    let store = sqlx::query(
        "WITH counted AS (UPDATE items SET nb_of_bids = nb_of_bids + 1, max_bid = $6 WHERE id = $2)
        INSERT INTO bids (user_id, item_id, qty, bid, max_bid) VALUES ($1, $2, $3, $4, $5)",
    );
    order
        .transaction
        .run(
            store
                .bind(order.user)
                .bind(order.item.id)
                .bind(order.quantity)
                .bind(bid)
                .bind(ceiling)
                .bind(top),
        )
        .await?;
    order
        .confirm(visit, "Your bid is placed", &format!("You bid ${bid} for "))
        .await
}

pub(in crate::site) async fn buy(visit: &Visit<'_>) -> Answer {
    let mut order = Order::begin(visit, visit.actor("userId")?).await?;
    require(
        visit.is_classic || order.item.buy_now > Money::ZERO,
        "This item has no buy-now price.",
    )?;
    if order.quantity > order.item.quantity {
        // Only in classic mode. The original would oversell, and `ERROR` would change the client's path.
        return Ok(Page::new(
            "Nothing was bought",
            html! { p.refusal { "There are not that many." } },
        ));
    }
    let store = sqlx::query(
        "WITH sold AS (
            UPDATE items SET quantity = quantity - $3,
                end_date = CASE WHEN quantity = $3 THEN least(end_date, now()) ELSE end_date END
            WHERE id = $2)
        INSERT INTO buy_now (buyer_id, item_id, qty) VALUES ($1, $2, $3)",
    );
    order
        .transaction
        .run(
            store
                .bind(order.user)
                .bind(order.item.id)
                .bind(order.quantity),
        )
        .await?;
    let summary = format!("You bought {} of ", order.quantity);
    order
        .confirm(visit, "Your purchase is made", &summary)
        .await
}
