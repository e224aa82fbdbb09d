//! Where a request reads and writes: through our cache, or through one of its rivals. The pages know
//! only this.

use std::sync::Arc;

use calb_cache::{Error, Session};
use sqlx::Row;
use sqlx::postgres::PgRow;

use crate::entities::{
    ALL_CATEGORIES, ALL_REGIONS, BIDS_OF_ITEM, BIDS_OF_USER, Bid, COMMENTS_ON_USER, Category,
    Comment, CookieKey, ITEMS_OF_SELLER, Item, Login, OLD_ITEMS_OF_SELLER, OPEN_IN_CATEGORY,
    OPEN_IN_REGION, OldItem, OwnBid, PURCHASES_OF_USER, Purchase, REGION_BY_NAME, Region, User,
};
use crate::rivals::{self, Key, ListingKey, NewRow, Statement, Trade};

/// The id of the only row in the table `cookie_key`.
const COOKIE_KEY_ID: i32 = 1;

/// No nickname in the database is longer, so a longer one need not take room in Redis.
const MAX_NICKNAME_BYTES: usize = 80;

type Result<T> = std::result::Result<T, Error>;

pub(crate) enum Store {
    Ours(Session),
    Rival(Box<rivals::Session>),
}

impl Store {
    /// Notes that the page is about to read `key`. Redis is then asked for it along with the next
    /// read. Our cache has no round trip to save.
    pub(crate) fn expect(&self, key: Key) {
        if let Self::Rival(session) = self {
            session.expect(key);
        }
    }

    pub(crate) async fn cookie_key(&self) -> Result<Option<Arc<CookieKey>>> {
        match self {
            Self::Ours(session) => session.get::<CookieKey>(COOKIE_KEY_ID).await,
            Self::Rival(session) => Ok(session.cookie_key()),
        }
    }

    pub(crate) async fn all_categories(&self) -> Result<Vec<Arc<Category>>> {
        match self {
            Self::Ours(session) => session.query(&ALL_CATEGORIES, ()).await,
            Self::Rival(session) => Ok(owned(session.one(Key::AllCategories).await?)),
        }
    }

    pub(crate) async fn all_regions(&self) -> Result<Vec<Arc<Region>>> {
        match self {
            Self::Ours(session) => session.query(&ALL_REGIONS, ()).await,
            Self::Rival(session) => Ok(owned(session.one(Key::AllRegions).await?)),
        }
    }

    pub(crate) async fn category(&self, id: i32) -> Result<Option<Arc<Category>>> {
        match self {
            Self::Ours(session) => session.get::<Category>(id).await,
            Self::Rival(session) => session.one(Key::Category(id)).await,
        }
    }

    pub(crate) async fn region(&self, id: i32) -> Result<Option<Arc<Region>>> {
        match self {
            Self::Ours(session) => session.get::<Region>(id).await,
            Self::Rival(session) => session.one(Key::Region(id)).await,
        }
    }

    pub(crate) async fn region_named(&self, name: &str) -> Result<Option<Arc<Region>>> {
        match self {
            Self::Ours(session) => session.find(&REGION_BY_NAME, name).await,
            Self::Rival(session) => session.one(Key::RegionNamed(name.into())).await,
        }
    }

    pub(crate) async fn login(&self, nickname: &str) -> Result<Option<Arc<Login>>> {
        match self {
            Self::Ours(session) => session.get::<Login>(nickname).await,
            Self::Rival(_) if nickname.len() > MAX_NICKNAME_BYTES => Ok(None),
            Self::Rival(session) => session.one(Key::Login(nickname.into())).await,
        }
    }

    pub(crate) async fn user(&self, id: i32) -> Result<Option<Arc<User>>> {
        match self {
            Self::Ours(session) => session.get::<User>(id).await,
            Self::Rival(session) => session.one(Key::User(id)).await,
        }
    }

    pub(crate) async fn users(&self, ids: &[i32]) -> Result<Vec<Option<Arc<User>>>> {
        match self {
            Self::Ours(session) => session.get_many::<User>(ids).await,
            Self::Rival(session) => session.many(Key::User, ids).await,
        }
    }

    /// A current or an archived item.
    pub(crate) async fn item(&self, id: i32) -> Result<Option<Arc<Item>>> {
        match self {
            Self::Ours(session) => Ok(current_or_archived(session, &[id]).await?.pop().flatten()),
            Self::Rival(session) => session.with_users(Key::Item(id)).await,
        }
    }

    /// The current or archived items with these ids. They may lack their descriptions.
    pub(crate) async fn items(&self, ids: &[i32]) -> Result<Vec<Option<Arc<Item>>>> {
        match self {
            Self::Ours(session) => current_or_archived(session, ids).await,
            Self::Rival(session) => session.many(Key::ItemSummary, ids).await,
        }
    }

    /// The ids of the items on one page of a listing.
    pub(crate) async fn listing(&self, key: ListingKey) -> Result<Vec<i32>> {
        let limit = i64::from(key.limit);
        let offset = i64::from(key.offset);
        match (self, key.region) {
            (Self::Ours(session), Some(region)) => {
                let parameters = (key.category, region, limit, offset);
                session.query_ids(&OPEN_IN_REGION, parameters).await
            }
            (Self::Ours(session), None) => {
                let parameters = (key.category, limit, offset);
                session.query_ids(&OPEN_IN_CATEGORY, parameters).await
            }
            (Self::Rival(session), _) => session.listing(key).await,
        }
    }

    /// The items whose ids a listing has. They may lack their descriptions.
    pub(crate) async fn listed_items(&self, ids: &[i32]) -> Result<Vec<Option<Arc<Item>>>> {
        match self {
            Self::Ours(session) => session.get_many::<Item>(ids).await,
            Self::Rival(session) => session.many(Key::ItemSummary, ids).await,
        }
    }

    /// The seller's current items, followed by the archived ones. They may lack their descriptions.
    pub(crate) async fn items_sold_by(&self, seller: i32) -> Result<Vec<Arc<Item>>> {
        match self {
            Self::Ours(session) => {
                let mut items = session.collection(&ITEMS_OF_SELLER, seller).await?;
                let archived = session.collection(&OLD_ITEMS_OF_SELLER, seller).await?;
                items.extend(archived.into_iter().map(|old| Arc::new(Item::from(&*old))));
                Ok(items)
            }
            Self::Rival(session) => {
                let ids = owned(session.one(Key::ItemsOfSeller(seller)).await?);
                let items = session.many(Key::ItemSummary, &ids).await?;
                Ok(items.into_iter().flatten().collect())
            }
        }
    }

    /// The item's bids, the latest first.
    pub(crate) async fn bids_of_item(&self, item: i32) -> Result<Arc<Vec<Bid>>> {
        match self {
            Self::Ours(session) => session.embedded(&BIDS_OF_ITEM, item).await,
            Self::Rival(session) => {
                let bids = session.one(Key::BidsOfItem(item)).await?;
                Ok(bids.unwrap_or_default())
            }
        }
    }

    /// The same for a page that goes on to read the bidders.
    pub(crate) async fn bid_history(&self, item: i32) -> Result<Arc<Vec<Bid>>> {
        match self {
            Self::Ours(session) => session.embedded(&BIDS_OF_ITEM, item).await,
            Self::Rival(session) => {
                let bids = session.with_users(Key::BidsOfItem(item)).await?;
                Ok(bids.unwrap_or_default())
            }
        }
    }

    pub(crate) async fn bids_of_user(&self, user: i32) -> Result<Arc<Vec<OwnBid>>> {
        match self {
            Self::Ours(session) => session.embedded(&BIDS_OF_USER, user).await,
            Self::Rival(session) => {
                let bids = session.one(Key::BidsOfUser(user)).await?;
                Ok(bids.unwrap_or_default())
            }
        }
    }

    pub(crate) async fn purchases_of_user(&self, user: i32) -> Result<Arc<Vec<Purchase>>> {
        match self {
            Self::Ours(session) => session.embedded(&PURCHASES_OF_USER, user).await,
            Self::Rival(session) => {
                let purchases = session.one(Key::PurchasesOfUser(user)).await?;
                Ok(purchases.unwrap_or_default())
            }
        }
    }

    pub(crate) async fn comments_on_user(&self, user: i32) -> Result<Vec<Arc<Comment>>> {
        match self {
            Self::Ours(session) => session.collection(&COMMENTS_ON_USER, user).await,
            Self::Rival(session) => Ok(owned(session.with_users(Key::CommentsOnUser(user)).await?)),
        }
    }

    /// Commits a `statement` that returns the id of the row which it has inserted, if any.
    pub(crate) async fn insert(&self, statement: Statement, row: NewRow) -> Result<Option<i32>> {
        match self {
            Self::Ours(session) => {
                let mut transaction = session.begin().await?;
                let inserted = transaction.run(statement).await?;
                let Some(inserted) = inserted.first() else {
                    return Ok(None);
                };
                let id = inserted.try_get(0)?;
                transaction.commit().await?;
                Ok(Some(id))
            }
            Self::Rival(session) => session.rival.insert(statement, row).await,
        }
    }

    pub(crate) async fn begin(&self) -> Result<Transaction> {
        match self {
            Self::Ours(session) => session.begin().await.map(Transaction::Ours),
            Self::Rival(session) => session.rival.begin().await.map(Transaction::Rival),
        }
    }
}

/// The transaction of a bid or a purchase. It is rolled back if it is dropped.
pub(crate) enum Transaction {
    Ours(calb_cache::Transaction),
    Rival(rivals::Transaction),
}

impl Transaction {
    pub(crate) async fn run(&mut self, statement: Statement) -> Result<Vec<PgRow>> {
        match self {
            Self::Ours(transaction) => transaction.run(statement).await,
            Self::Rival(transaction) => transaction.run(statement).await,
        }
    }

    /// Reads a current item from the database, and locks it until the transaction ends.
    pub(crate) async fn lock_item(&mut self, id: i32) -> Result<Option<Item>> {
        match self {
            Self::Ours(transaction) => transaction.lock::<Item>(id).await,
            Self::Rival(transaction) => transaction.lock_item(id).await,
        }
    }

    pub(crate) async fn is_archived(&mut self, id: i32) -> Result<bool> {
        match self {
            Self::Ours(transaction) => Ok(transaction.get::<OldItem>(id).await?.is_some()),
            Self::Rival(transaction) => transaction.is_archived(id).await,
        }
    }

    /// `trade` says what has been done to the locked item.
    pub(crate) async fn commit(self, trade: Trade) -> Result<()> {
        match self {
            Self::Ours(transaction) => transaction.commit().await,
            Self::Rival(transaction) => transaction.commit(trade).await,
        }
    }
}

/// The items with these ids, in the same order. Those that are not in `items` are looked for in the
/// archive, `old_items`.
async fn current_or_archived(session: &Session, ids: &[i32]) -> Result<Vec<Option<Arc<Item>>>> {
    let mut items = session.get_many::<Item>(ids).await?;
    let missing_ids: Vec<_> = ids
        .iter()
        .zip(&items)
        .filter(|(_, item)| item.is_none())
        .map(|(id, _)| *id)
        .collect();
    if missing_ids.is_empty() {
        return Ok(items);
    }

    let archived = session.get_many::<OldItem>(&missing_ids).await?;
    let gaps = items.iter_mut().filter(|item| item.is_none());
    for (gap, old_item) in gaps.zip(archived) {
        if let Some(old_item) = old_item {
            *gap = Some(Arc::new(Item::from(&*old_item)));
        }
    }
    Ok(items)
}

fn owned<T: Clone>(list: Option<Arc<Vec<T>>>) -> Vec<T> {
    Arc::unwrap_or_clone(list.unwrap_or_default())
}
