//! New users and new items.

use maud::html;
use sqlx::Row;

use super::require;
use crate::money::Money;
use crate::password;
use crate::site::layout::{ItemLink, Page, Text};
use crate::site::problem::Problem;
use crate::site::{Answer, Visit};
use crate::states::State;

/// In characters.
pub(in crate::site) const MAX_NAME: usize = 20;
pub(in crate::site) const MAX_EMAIL: usize = 50;
pub(in crate::site) const MAX_PASSWORD: usize = 128;
pub(in crate::site) const MAX_ITEM_NAME: usize = 100;
pub(in crate::site) const MAX_DESCRIPTION: usize = 20_000;
pub(in crate::site) const MAX_DAYS: i32 = 365;

pub(in crate::site) async fn user(visit: &Visit<'_>) -> Answer {
    let fields = &visit.fields;
    let (firstname, lastname) = (
        fields.text("firstname", MAX_NAME)?,
        fields.text("lastname", MAX_NAME)?,
    );
    let (nickname, email) = (
        fields.text("nickname", MAX_NAME)?,
        fields.text("email", MAX_EMAIL)?,
    );
    let (password, region) = (
        fields.text("password", MAX_PASSWORD)?,
        visit.region_by_name().await?,
    );
    let hash = password::hash(nickname, password).await?;

    // A taken nickname uses up no id, because the original's loader counts on ids without gaps.
    let insert = sqlx::query(
        "INSERT INTO users (firstname, lastname, nickname, password, email, region) SELECT $1, $2, $3, $4, $5, $6
        WHERE NOT EXISTS (SELECT FROM users WHERE nickname = $3) RETURNING id",
    );
    let mut transaction = visit.session.begin().await?;
    let rows = transaction
        .run(
            insert
                .bind(firstname)
                .bind(lastname)
                .bind(nickname)
                .bind(hash)
                .bind(email)
                .bind(region.id),
        )
        .await?;
    let id = rows
        .first()
        .ok_or_else(|| Problem::Refused("That nickname is taken.".into()))?
        .try_get(0)?;
    transaction.commit().await?;

    let body = html! {
        p { "You are registered as " strong { (Text(nickname)) } "." }
        p.links {
            a href={ (visit.path(State::ViewUserInfo)) "?userId=" (id) } { "Your page" }
            a href=(visit.path(State::Browse)) { "Browse" }
        }
    };
    Ok(visit.logged_in(id, Page::new("Welcome", body)))
}

pub(in crate::site) async fn item(visit: &Visit<'_>) -> Answer {
    let (fields, is_classic) = (&visit.fields, visit.is_classic);
    let (seller, category) = (visit.actor("userId")?, visit.row_id("categoryId")?);
    let name = fields.text("name", MAX_ITEM_NAME)?;
    let description = fields
        .optional("description")
        .map_or(Ok("No description."), |_| {
            fields.text("description", MAX_DESCRIPTION)
        })?;
    let initial_price = fields.money("initialPrice", is_classic)?;
    let reserve_price = fields.money_or("reservePrice", is_classic, Money::ZERO)?;
    let buy_now = fields.money_or("buyNow", is_classic, Money::ZERO)?;
    // The original's loader makes ended auctions with a negative duration.
    let days = fields.number(
        "duration",
        if is_classic { -MAX_DAYS } else { 1 }..=MAX_DAYS,
    )?;
    let quantity = fields.number("quantity", i32::from(!is_classic)..=1_000_000)?;
    let is_unset_or_above =
        |price: Money| is_classic || price == Money::ZERO || price >= initial_price;
    require(
        is_unset_or_above(reserve_price),
        "The reserve price is below the starting price.",
    )?;
    require(
        is_unset_or_above(buy_now),
        "The buy-now price is below the starting price.",
    )?;

    let insert = sqlx::query(
        "INSERT INTO items (name, description, initial_price, reserve_price, buy_now, quantity, end_date, seller, category)
        VALUES ($1, $2, $3, $4, $5, $6, now() + make_interval(days => $7), $8, $9) RETURNING id",
    );
    let insert = insert
        .bind(name)
        .bind(description)
        .bind(initial_price)
        .bind(reserve_price)
        .bind(buy_now);
    let mut transaction = visit.session.begin().await?;
    let rows = transaction
        .run(insert.bind(quantity).bind(days).bind(seller).bind(category))
        .await?;
    let id = rows.first().ok_or(sqlx::Error::RowNotFound)?.try_get(0)?;
    transaction.commit().await?;
    Ok(Page::new(
        "Your auction has started",
        html! { p { (ItemLink(visit.flavour, State::ViewItem, id, name)) } },
    ))
}
