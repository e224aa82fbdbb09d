//! What the site reads through the cache.

use calb_cache::{Builder, Cache, Collection, Dependency, Embedded, Entity, NaturalKey, Query};
use time::OffsetDateTime;

use crate::money::Money;

#[derive(Entity)]
#[entity(table = "categories")]
pub(crate) struct Category {
    pub(crate) id: i32,
    pub(crate) name: String,
}

#[derive(Entity)]
#[entity(table = "regions")]
pub(crate) struct Region {
    pub(crate) id: i32,
    pub(crate) name: String,
}

#[derive(Entity)]
#[entity(table = "users")]
pub(crate) struct User {
    pub(crate) id: i32,
    pub(crate) firstname: String,
    pub(crate) lastname: String,
    pub(crate) nickname: String,
    pub(crate) email: String,
    pub(crate) rating: i32,
    pub(crate) creation_date: OffsetDateTime,
}

/// Apart from `User`, so that no page which shows a user holds the password's hash.
#[derive(Entity)]
#[entity(table = "users", region = "logins", private)]
pub(crate) struct Login {
    #[entity(id)]
    pub(crate) nickname: String,
    #[entity(column = "id")]
    pub(crate) user: i32,
    pub(crate) password: String,
}

/// What signs the login cookie. Read through the cache, so that every server follows a change.
#[derive(Entity)]
#[entity(table = "cookie_key", private)]
pub(crate) struct CookieKey {
    id: i32,
    pub(crate) key: Vec<u8>,
}

/// `Item` and `OldItem`, which have the same columns.
macro_rules! item_entities {
    ($($field:ident: $ty:ty,)*) => {
        #[derive(Entity)]
        #[entity(table = "items")]
        pub(crate) struct Item {
            $(pub(crate) $field: $ty,)*
        }

        #[derive(Entity)]
        #[entity(table = "old_items")]
        pub(crate) struct OldItem {
            $($field: $ty,)*
        }

        impl From<&OldItem> for Item {
            fn from(old: &OldItem) -> Self {
                Self { $($field: Clone::clone(&old.$field),)* }
            }
        }
    };
}

item_entities! {
    id: i32,
    name: String,
    description: String,
    initial_price: Money,
    quantity: i32,
    reserve_price: Money,
    buy_now: Money,
    nb_of_bids: i32,
    max_bid: Money,
    start_date: OffsetDateTime,
    end_date: OffsetDateTime,
    seller: i32,
}

impl Item {
    pub(crate) fn price(&self) -> Money {
        self.max_bid.max(self.initial_price)
    }

    /// With several on offer, the price is that of the lowest bid that would still win one.
    pub(crate) fn price_among(&self, bids: impl Iterator<Item = (Money, i32)>) -> Money {
        let mut bids: Vec<_> = bids.filter(|_| self.quantity > 1).collect();
        bids.sort_unstable_by(|left, right| right.cmp(left));
        let mut left = i64::from(self.quantity);
        let last_winner = bids.iter().find(|(_, quantity)| {
            left -= i64::from(*quantity);
            left <= 0
        });
        last_winner.map_or(self.price(), |(bid, _)| *bid)
    }

    pub(crate) fn is_open(&self) -> bool {
        self.end_date >= OffsetDateTime::now_utc()
    }
}

/// What a bid must add to the price.
pub(crate) const BID_STEP: Money = Money::dollars(1);

#[derive(Entity)]
#[entity(table = "bids")]
pub(crate) struct Bid {
    id: i32,
    pub(crate) user_id: i32,
    pub(crate) qty: i32,
    pub(crate) bid: Money,
    pub(crate) date: OffsetDateTime,
}

/// A bid as its bidder sees it.
#[derive(Entity)]
#[entity(table = "bids")]
pub(crate) struct OwnBid {
    id: i32,
    pub(crate) item_id: i32,
    pub(crate) max_bid: Money,
}

#[derive(Entity)]
#[entity(table = "comments")]
pub(crate) struct Comment {
    id: i32,
    pub(crate) from_user_id: i32,
    pub(crate) rating: i32,
    pub(crate) date: OffsetDateTime,
    pub(crate) comment: String,
}

#[derive(Entity)]
#[entity(table = "buy_now")]
pub(crate) struct Purchase {
    id: i32,
    pub(crate) item_id: i32,
    pub(crate) qty: i32,
    pub(crate) date: OffsetDateTime,
}

pub(crate) static ALL_CATEGORIES: Query<Category, ()> = Query::new("all_categories", "ORDER BY id");
pub(crate) static ALL_REGIONS: Query<Region, ()> = Query::new("all_regions", "ORDER BY id");
pub(crate) static REGION_BY_NAME: NaturalKey<Region, String> =
    NaturalKey::new("region_by_name", "name");
pub(crate) static BIDS_OF_ITEM: Embedded<Bid, i32> =
    Embedded::new("bids_of_item", "item_id").order_by(&["date DESC"]);
pub(crate) static BIDS_OF_USER: Embedded<OwnBid, i32> = Embedded::new("bids_of_user", "user_id");
pub(crate) static PURCHASES_OF_USER: Embedded<Purchase, i32> =
    Embedded::new("purchases_of_user", "buyer_id");
pub(crate) static COMMENTS_ON_USER: Collection<Comment, i32> =
    Collection::new("comments_on_user", "to_user_id");
pub(crate) static ITEMS_OF_SELLER: Collection<Item, i32> =
    Collection::new("items_of_seller", "seller");
pub(crate) static OLD_ITEMS_OF_SELLER: Collection<OldItem, i32> =
    Collection::new("old_items_of_seller", "seller");

/// A bid changes none of these columns, so it drops no listing.
const LISTED_ITEMS: Dependency = Dependency::on("items")
    .key("category", 1)
    .columns(&["id", "end_date", "seller"]);

/// By category, limit and offset. Every page shifts when the category's next auction ends.
pub(crate) static OPEN_IN_CATEGORY: Query<Item, (i32, i64, i64)> = Query::new(
    "open_in_category",
    "WHERE category = $1 AND end_date >= now() ORDER BY end_date, id LIMIT $2 OFFSET $3",
)
.depends_on(&[LISTED_ITEMS])
.valid_until("SELECT min(end_date) FROM items WHERE category = $1 AND end_date >= now()");

/// By category, the seller's region, limit and offset. As a join, its prepared plan would look up
/// the seller of every item in the category, which takes four times as long.
pub(crate) static OPEN_IN_REGION: Query<Item, (i32, i32, i64, i64)> = Query::new(
    "open_in_region",
    "WHERE seller = ANY(ARRAY(SELECT id FROM users WHERE region = $2)) AND category = $1 AND end_date >= now()
    ORDER BY end_date, id LIMIT $3 OFFSET $4",
)
.depends_on(&[LISTED_ITEMS, Dependency::on("users").key("region", 2).columns(&["id"]).updates_only()])
.valid_until("min(end_date) OVER ()");

pub(crate) fn cache_builder() -> Builder {
    Cache::builder()
        .entity::<Category>()
        .entity::<Region>()
        .entity::<User>()
        .entity::<Login>()
        .entity::<CookieKey>()
        .entity::<Item>()
        .entity::<OldItem>()
        .entity::<Comment>()
        .declare(&ALL_CATEGORIES)
        .declare(&ALL_REGIONS)
        .declare(&REGION_BY_NAME)
        .declare(&BIDS_OF_ITEM)
        .declare(&BIDS_OF_USER)
        .declare(&PURCHASES_OF_USER)
        .declare(&COMMENTS_ON_USER)
        .declare(&ITEMS_OF_SELLER)
        .declare(&OLD_ITEMS_OF_SELLER)
        .declare(&OPEN_IN_CATEGORY)
        .declare(&OPEN_IN_REGION)
}
