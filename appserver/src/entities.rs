//! The entities, collections and queries that the site reads through the cache.

use calb_cache::{
    Builder, Cache, Collection, Dependency, Embedded, Entity, NaturalKey, Query, RegionOptions,
};
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;

use crate::money::Money;

#[derive(Entity, Serialize, Deserialize)]
#[entity(table = "categories")]
pub(crate) struct Category {
    pub(crate) id: i32,
    pub(crate) name: String,
}

#[derive(Entity, Serialize, Deserialize)]
#[entity(table = "regions")]
pub(crate) struct Region {
    pub(crate) id: i32,
    pub(crate) name: String,
}

#[derive(Entity, Serialize, Deserialize)]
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

/// A user's credentials, by nickname. They are kept apart from [`User`], so that a page which only
/// shows a user never holds the password's hash.
#[derive(Entity, Serialize, Deserialize)]
#[entity(table = "users", region = "logins", private)]
pub(crate) struct Login {
    #[entity(id)]
    pub(crate) nickname: String,
    #[entity(column = "id")]
    pub(crate) user: i32,
    pub(crate) password: String,
}

/// The key that signs the login cookie. It is read through the cache, so that every server follows
/// when `calb seed` replaces it.
#[derive(Entity)]
#[entity(table = "cookie_key", private)]
pub(crate) struct CookieKey {
    id: i32,
    pub(crate) key: Vec<u8>,
}

/// Declares `Item` and `OldItem`, an archived item, from one list of columns.
macro_rules! item_entities {
    ($($field:ident: $ty:ty,)*) => {
        #[derive(Entity, Serialize, Deserialize)]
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
    // Zero if there is no reserve price.
    reserve_price: Money,
    // Zero if there is no buy-now price.
    buy_now: Money,
    nb_of_bids: i32,
    // The price that the leading bid has set, or zero before the first bid.
    max_bid: Money,
    start_date: OffsetDateTime,
    end_date: OffsetDateTime,
    seller: i32,
}

impl Item {
    /// The price that the leading bid has set, or the starting price if that is higher.
    pub(crate) fn price(&self) -> Money {
        self.max_bid.max(self.initial_price)
    }

    /// The price, taking into account that several units may be for sale.
    ///
    /// The units go to the highest offers first, and the price is that of the offer which gets the
    /// last unit. If there is only one unit, or the offers leave some over, it is [`Self::price`].
    pub(crate) fn price_among(&self, mut offers: Vec<Offer>) -> Money {
        if self.quantity <= 1 {
            return self.price();
        }

        offers.sort_unstable_by(|left, right| right.cmp(left));
        let mut units_left = i64::from(self.quantity);
        for offer in offers {
            units_left -= i64::from(offer.quantity);
            if units_left <= 0 {
                return offer.amount;
            }
        }
        self.price()
    }

    pub(crate) fn has_buy_now_price(&self) -> bool {
        self.buy_now > Money::ZERO
    }

    pub(crate) fn is_open(&self) -> bool {
        self.end_date >= OffsetDateTime::now_utc()
    }
}

/// The parts of a bid that decide an item's price. Offers are ordered by their amount first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Offer {
    pub(crate) amount: Money,
    pub(crate) quantity: i32,
}

/// The least that a bid must add to the price.
pub(crate) const BID_STEP: Money = Money::dollars(1);

/// A bid as anyone may see it.
#[derive(Entity, Serialize, Deserialize)]
#[entity(table = "bids")]
pub(crate) struct Bid {
    id: i32,
    pub(crate) user_id: i32,
    pub(crate) qty: i32,
    pub(crate) bid: Money,
    pub(crate) date: OffsetDateTime,
}

/// A bid as its bidder sees it, with the most that the bidder would pay.
#[derive(Entity, Serialize, Deserialize)]
#[entity(table = "bids")]
pub(crate) struct OwnBid {
    id: i32,
    pub(crate) item_id: i32,
    pub(crate) max_bid: Money,
}

#[derive(Entity, Serialize, Deserialize)]
#[entity(table = "comments")]
pub(crate) struct Comment {
    id: i32,
    pub(crate) from_user_id: i32,
    pub(crate) rating: i32,
    pub(crate) date: OffsetDateTime,
    pub(crate) comment: String,
}

#[derive(Entity, Serialize, Deserialize)]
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

// Bids and purchases are small and only read as whole lists, so the lists hold the rows themselves.

pub(crate) static BIDS_OF_ITEM: Embedded<Bid, i32> =
    Embedded::new("bids_of_item", "item_id").order_by(&["date DESC"]);

pub(crate) static BIDS_OF_USER: Embedded<OwnBid, i32> = Embedded::new("bids_of_user", "user_id");

pub(crate) static PURCHASES_OF_USER: Embedded<Purchase, i32> =
    Embedded::new("purchases_of_user", "buyer_id");

// Comments and items are large, so these lists hold ids, and each row has an entry of its own.

pub(crate) static COMMENTS_ON_USER: Collection<Comment, i32> =
    Collection::new("comments_on_user", "to_user_id");

pub(crate) static ITEMS_OF_SELLER: Collection<Item, i32> =
    Collection::new("items_of_seller", "seller");

pub(crate) static OLD_ITEMS_OF_SELLER: Collection<OldItem, i32> =
    Collection::new("old_items_of_seller", "seller");

/// A listing depends on these columns of the items in its category, which is parameter `$1`. A bid
/// changes none of them, so it drops no listing from the cache.
const LISTED_ITEMS: Dependency = Dependency::on("items")
    .key("category", 1)
    .columns(&["id", "end_date", "seller"]);

/// A regional listing also depends on who lives in its region, which is parameter `$2`. Only
/// updates count, because a new user has no items yet.
const SELLERS_IN_REGION: Dependency = Dependency::on("users")
    .key("region", 2)
    .columns(&["id"])
    .updates_only();

/// One page of a category's open auctions. The parameters are the category, a limit and an offset.
pub(crate) const IN_CATEGORY: &str =
    "WHERE category = $1 AND end_date >= now() ORDER BY end_date, id LIMIT $2 OFFSET $3";

/// The same for the sellers of one region. The parameters are the category, the region, a limit
/// and an offset.
///
/// The sellers come from a subquery. The prepared plan for a join would look up the seller of every
/// item in the category, which takes four times as long.
pub(crate) const IN_REGION: &str =
    "WHERE seller = ANY(ARRAY(SELECT id FROM users WHERE region = $2)) \
    AND category = $1 AND end_date >= now()
    ORDER BY end_date, id LIMIT $3 OFFSET $4";

// Every page shifts when the next auction ends. No row changes at that moment, so a cached listing
// has to expire by itself.
pub(crate) const NEXT_END_IN_CATEGORY: &str =
    "SELECT min(end_date) FROM items WHERE category = $1 AND end_date >= now()";
pub(crate) const NEXT_END_IN_REGION: &str = "min(end_date) OVER ()";

pub(crate) static OPEN_IN_CATEGORY: Query<Item, (i32, i64, i64)> =
    Query::new("open_in_category", IN_CATEGORY)
        .depends_on(&[LISTED_ITEMS])
        .valid_until(NEXT_END_IN_CATEGORY);

pub(crate) static OPEN_IN_REGION: Query<Item, (i32, i32, i64, i64)> =
    Query::new("open_in_region", IN_REGION)
        .depends_on(&[LISTED_ITEMS, SELLERS_IN_REGION])
        .valid_until(NEXT_END_IN_REGION);

/// A cache builder that knows every declaration above.
pub(crate) fn cache_builder() -> Builder {
    cache_builder_with(RegionOptions::new())
}

/// The same, with `options` for all regions.
pub(crate) fn cache_builder_with(options: RegionOptions) -> Builder {
    // The site keeps one search path. Its tables may have namesakes, since a
    // comparison puts a copy of them into a schema of its own.
    let options = options.same_search_path();
    Cache::builder()
        .other_regions(options)
        // The cache cannot know that a user who has just come or gone has no items.
        .region("open_in_region", options.complete_as_declared())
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
