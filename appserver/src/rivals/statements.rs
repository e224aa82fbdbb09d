//! The SQL of the rivals' reads. Each statement stays prepared on its connection.

use std::sync::{Arc, LazyLock};

use calb_cache::Entity;
use sqlx::{AssertSqlSafe, SqlSafeStr, SqlStr};

use crate::entities::{
    Bid, Category, Comment, CookieKey, IN_CATEGORY, IN_REGION, Item, Login, NEXT_END_IN_CATEGORY,
    NEXT_END_IN_REGION, OwnBid, Purchase, Region, User,
};

/// PostgreSQL applies a condition on this to each of the two tables, by its indexes.
const ALL_ITEMS: &str = "(SELECT *, false AS is_archived FROM items \
    UNION ALL SELECT *, true FROM old_items) items";

pub(super) static SQL: LazyLock<Statements> = LazyLock::new(Statements::new);

pub(super) struct Statements {
    pub(super) cookie_key: SqlStr,
    pub(super) all_categories: SqlStr,
    pub(super) all_regions: SqlStr,
    pub(super) category: SqlStr,
    pub(super) region: SqlStr,
    pub(super) region_named: SqlStr,
    pub(super) login: SqlStr,
    pub(super) user: SqlStr,
    pub(super) users: SqlStr,
    pub(super) item: WithUsers,
    pub(super) item_summaries: SqlStr,
    pub(super) bids_of_item: WithUsers,
    pub(super) bids_of_user: SqlStr,
    pub(super) purchases_of_user: SqlStr,
    pub(super) comments_on_user: WithUsers,
    pub(super) items_of_seller: SqlStr,
    pub(super) in_category: Listings,
    pub(super) in_region: Listings,
    /// Its row ends with the item's category.
    pub(super) lock_item: SqlStr,
}

/// A statement in two forms. In the second, each row ends with the user that it refers to.
pub(super) struct WithUsers {
    pub(super) alone: SqlStr,
    pub(super) joined: SqlStr,
}

/// The forms of a listing's statement.
pub(super) struct Listings {
    /// Each row has an item's summary, and then the names of the category and of any region.
    pub(super) summaries: SqlStr,
    /// Each row has an item, and then the time until which the listing is valid.
    pub(super) items: SqlStr,
    /// Each row has an id, and then that time.
    pub(super) ids: SqlStr,
}

impl Statements {
    fn new() -> Self {
        let item = columns::<Item>();
        let summary = summary_columns();
        let category_name = "(SELECT name FROM categories WHERE id = $1)";
        let both_names = format!("{category_name}, (SELECT name FROM regions WHERE id = $2)");
        Self {
            cookie_key: select::<CookieKey>(""),
            all_categories: select::<Category>("ORDER BY id"),
            all_regions: select::<Region>("ORDER BY id"),
            category: select::<Category>("WHERE id = $1"),
            region: select::<Region>("WHERE id = $1"),
            region_named: select::<Region>("WHERE name = $1"),
            login: select::<Login>("WHERE nickname = $1"),
            user: select::<User>("WHERE id = $1"),
            users: select::<User>("WHERE id = ANY($1)"),
            // The limit spares the look into the archive if the item is current.
            item: WithUsers::new::<Item>(ALL_ITEMS, "seller", "WHERE items.id = $1 LIMIT 1"),
            item_summaries: shared(format!(
                "SELECT {summary} FROM {ALL_ITEMS} WHERE id = ANY($1)"
            )),
            bids_of_item: WithUsers::new::<Bid>(
                "bids",
                "user_id",
                "WHERE item_id = $1 ORDER BY bids.date DESC, bids.id",
            ),
            bids_of_user: select::<OwnBid>("WHERE user_id = $1"),
            purchases_of_user: select::<Purchase>("WHERE buyer_id = $1 ORDER BY id"),
            comments_on_user: WithUsers::new::<Comment>(
                "comments",
                "from_user_id",
                "WHERE to_user_id = $1 ORDER BY comments.id",
            ),
            items_of_seller: shared(format!(
                "SELECT {summary} FROM {ALL_ITEMS} WHERE seller = $1 ORDER BY is_archived, id"
            )),
            in_category: Listings::new(IN_CATEGORY, NEXT_END_IN_CATEGORY, category_name),
            in_region: Listings::new(IN_REGION, NEXT_END_IN_REGION, &both_names),
            lock_item: shared(format!(
                "SELECT {item}, category FROM items WHERE id = $1 FOR NO KEY UPDATE"
            )),
        }
    }
}

impl WithUsers {
    fn new<E: Entity>(source: &str, user_column: &str, clauses: &str) -> Self {
        let own = columns::<E>();
        let user = columns::<User>();
        let join = format!("JOIN users ON users.id = {user_column}");
        Self {
            alone: shared(format!("SELECT {own} FROM {source} {clauses}")),
            joined: shared(format!(
                "SELECT {own}, {user} FROM {source} {join} {clauses}"
            )),
        }
    }
}

impl Listings {
    fn new(clauses: &str, next_end: &str, names: &str) -> Self {
        let item = columns::<Item>();
        let summary = summary_columns();
        Self {
            summaries: shared(format!("SELECT {summary}, {names} FROM items {clauses}")),
            items: shared(format!("SELECT {item}, ({next_end}) FROM items {clauses}")),
            ids: shared(format!("SELECT id, ({next_end}) FROM items {clauses}")),
        }
    }
}

fn select<E: Entity>(clauses: &str) -> SqlStr {
    let columns = columns::<E>();
    shared(format!("SELECT {columns} FROM {} {clauses}", E::TABLE))
}

/// The columns from which `E` is read, each with its table.
fn columns<E: Entity>() -> String {
    let with_table = |column| format!("{}.{column}", E::TABLE);
    let columns: Vec<_> = E::mapped_columns().into_iter().map(with_table).collect();
    columns.join(", ")
}

fn summary_columns() -> String {
    columns::<Item>().replace("items.description", "''::text")
}

/// A statement that can be cloned without a copy of its text.
fn shared(sql: String) -> SqlStr {
    AssertSqlSafe(Arc::<str>::from(sql)).into_sql_str()
}
