//! Stores new users and new items.

use maud::html;

use crate::money::Money;
use crate::password;
use crate::rivals::NewRow;
use crate::site::limits::{
    MAX_DAYS, MAX_DESCRIPTION, MAX_EMAIL, MAX_ITEM_NAME, MAX_NAME, MAX_PASSWORD,
};
use crate::site::links::UserUrl;
use crate::site::markup::Text;
use crate::site::mode::Mode;
use crate::site::page::Page;
use crate::site::problem::{Answer, Problem};
use crate::site::visit::Visit;
use crate::site::{login, lookup};
use crate::states::State;

/// The most units that one auction can offer.
const MAX_UNITS: i32 = 1_000_000;

/// This returns no row if the nickname is taken. The unique index would refuse it too, but only
/// after using up an id, and the original's loader counts on ids without gaps. The index still
/// decides between two users who ask for one nickname at the same moment.
const INSERT_USER: &str = "\
        INSERT INTO users (firstname, lastname, nickname, password, email, region) \
        SELECT $1, $2, $3, $4, $5, $6
        WHERE NOT EXISTS (SELECT FROM users WHERE nickname = $3) RETURNING id";

const INSERT_ITEM: &str = "\
        INSERT INTO items (name, description, initial_price, reserve_price, buy_now, quantity, \
            end_date, seller, category)
        VALUES ($1, $2, $3, $4, $5, $6, now() + make_interval(days => $7), $8, $9) RETURNING id";

pub(in crate::site) async fn user(visit: &Visit<'_>) -> Answer {
    let fields = &visit.fields;
    let firstname = fields.text("firstname", MAX_NAME)?;
    let lastname = fields.text("lastname", MAX_NAME)?;
    let nickname = fields.text("nickname", MAX_NAME)?;
    let email = fields.text("email", MAX_EMAIL)?;
    let password = fields.text("password", MAX_PASSWORD)?;
    let region = lookup::requested_region(visit).await?;

    // Hashing can take long, so it is done before the transaction takes a connection.
    let hash = password::hash(nickname, password).await?;

    let insert = sqlx::query(INSERT_USER)
        .bind(firstname)
        .bind(lastname)
        .bind(nickname)
        .bind(hash)
        .bind(email)
        .bind(region.id);
    let new_row = NewRow::User {
        nickname: nickname.into(),
    };
    let inserted = visit.store.insert(insert, new_row).await?;
    let id = inserted.ok_or_else(Problem::nickname_taken)?;

    let body = html! {
        p {
            "You are registered as "
            strong { (Text(nickname)) }
            "."
        }
        p.links {
            a href=(UserUrl::new(visit, id)) { "Your page" }
            a href=(visit.path(State::Browse)) { "Browse" }
        }
    };
    Ok(login::with_cookie(visit, id, Page::new("Welcome", body)))
}

pub(in crate::site) async fn item(visit: &Visit<'_>) -> Answer {
    let item = NewItem::from_fields(visit)?;
    if !visit.is_classic() {
        item.check_prices()?;
    }

    let insert = sqlx::query(INSERT_ITEM)
        .bind(item.name)
        .bind(item.description)
        .bind(item.initial_price)
        .bind(item.reserve_price)
        .bind(item.buy_now)
        .bind(item.quantity)
        .bind(item.days)
        .bind(item.seller)
        .bind(item.category);
    let new_row = NewRow::Item {
        seller: item.seller,
        category: item.category,
    };
    let inserted = visit.store.insert(insert, new_row).await?;
    let id = inserted.ok_or(sqlx::Error::RowNotFound)?;

    let body = html! {
        p { (visit.item_link(State::ViewItem, id, item.name)) }
    };
    Ok(Page::new("Your auction has started", body))
}

/// What the form for selling an item says.
struct NewItem<'a> {
    seller: i32,
    category: i32,
    name: &'a str,
    description: &'a str,
    initial_price: Money,
    /// Zero if there is none, as is `buy_now`.
    reserve_price: Money,
    buy_now: Money,
    days: i32,
    quantity: i32,
}

impl<'a> NewItem<'a> {
    fn from_fields(visit: &'a Visit<'_>) -> Result<Self, Problem> {
        let fields = &visit.fields;
        let seller = login::acting_user(visit, "userId")?;
        let category = visit.row_id("categoryId")?;
        let name = fields.text("name", MAX_ITEM_NAME)?;
        let description = if fields.has_value("description") {
            fields.text("description", MAX_DESCRIPTION)?
        } else {
            "No description."
        };

        let initial_price = fields.money("initialPrice", visit.mode)?;
        let reserve_price = fields.money_or("reservePrice", visit.mode, Money::ZERO)?;
        let buy_now = fields.money_or("buyNow", visit.mode, Money::ZERO)?;

        let min_days = match visit.mode {
            Mode::Default => 1,
            // The original's loader makes an ended auction by giving it a negative duration.
            Mode::Classic => -MAX_DAYS,
        };
        let days = fields.integer_in("duration", min_days..=MAX_DAYS)?;
        let min_units = if visit.is_classic() { 0 } else { 1 };
        let quantity = fields.integer_in("quantity", min_units..=MAX_UNITS)?;

        Ok(Self {
            seller,
            category,
            name,
            description,
            initial_price,
            reserve_price,
            buy_now,
            days,
            quantity,
        })
    }

    fn check_prices(&self) -> Result<(), Problem> {
        let is_too_low = |price: Money| price != Money::ZERO && price < self.initial_price;
        if is_too_low(self.reserve_price) {
            let reason = "The reserve price is below the starting price.";
            return Err(Problem::refused(reason));
        }
        if is_too_low(self.buy_now) {
            let reason = "The buy-now price is below the starting price.";
            return Err(Problem::refused(reason));
        }
        Ok(())
    }
}
