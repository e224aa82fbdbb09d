//! Reads keys from the database. Each load is one statement, and may bring further keys along.

use std::sync::Arc;

use calb_cache::{Entity, Error};
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{Arguments, Encode, Postgres, Row, SqlStr, Type};

use super::database::Database;
use super::key::{Key, ListingKey};
use super::statements::{SQL, WithUsers};
use super::value::{Entries, Listing, Value};
use crate::entities::{Bid, Category, Comment, Item, Login, OwnBid, Purchase, Region, User};

/// Whether a load also reads the users that its rows refer to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Users {
    Joined,
    LeftOut,
}

/// What the load of a listing brings along.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Detail {
    /// All that its page shows: the summaries, the category and the region.
    Page,
    /// The items and their summaries, since a visitor goes on to some of them.
    Items,
    /// Nothing, since its items are likely to be cached.
    Ids,
}

/// Loads `keys`, which are of one kind. Only users and summaries may come several at a time.
pub(super) async fn load(
    database: &Database,
    keys: &[Key],
    users: Users,
) -> Result<Entries, Error> {
    let mut load = Load::new(database);
    for key in keys {
        load.entries.insert(key.clone(), Value::NOTHING);
    }
    match keys {
        [] => {}
        [Key::User(_), _, ..] => load.users(&ids_of(keys)).await?,
        [Key::ItemSummary(_), ..] => {
            let arguments = one_argument(ids_of(keys))?;
            load.summaries(&SQL.item_summaries, arguments).await?;
        }
        [key, ..] => {
            let value = load.value_of(key, users).await?;
            load.entries.insert(key.clone(), value);
        }
    }
    Ok(load.entries)
}

pub(super) async fn load_listing(
    database: &Database,
    key: ListingKey,
    detail: Detail,
    generation: u64,
) -> Result<Entries, Error> {
    let forms = match key.region {
        Some(_) => &SQL.in_region,
        None => &SQL.in_category,
    };
    let sql = match detail {
        Detail::Page => &forms.summaries,
        Detail::Items => &forms.items,
        Detail::Ids => &forms.ids,
    };
    let rows = database.read(sql, listing_arguments(key)?).await?;

    let mut load = Load::new(database);
    let mut listing = Listing {
        ids: Vec::with_capacity(rows.len()),
        generation,
        valid_until: None,
    };
    for row in &rows {
        listing.ids.push(row.try_get(0)?);
        match detail {
            Detail::Page => load.add_summary(read(row)?),
            Detail::Items => load.add_item(read(row)?),
            Detail::Ids => {}
        }
    }
    // An empty page stays empty when auctions end, so it needs no time.
    match rows.first() {
        Some(row) if detail == Detail::Page => load.add_names(key, row)?,
        Some(row) => listing.valid_until = row.try_get(row.len() - 1)?,
        None => {}
    }
    load.entries.insert(Key::Listing(key), Value::new(listing));
    Ok(load.entries)
}

/// One load, and what it has found so far.
struct Load<'a> {
    database: &'a Database,
    entries: Entries,
}

impl<'a> Load<'a> {
    fn new(database: &'a Database) -> Self {
        let entries = Entries::default();
        Self { database, entries }
    }

    async fn value_of(&mut self, key: &Key, users: Users) -> Result<Value, Error> {
        let database = self.database;
        match *key {
            Key::AllCategories => {
                shared_list::<Category>(&all(database, &SQL.all_categories).await?)
            }
            Key::AllRegions => shared_list::<Region>(&all(database, &SQL.all_regions).await?),
            Key::Category(id) => first::<Category>(&by_key(database, &SQL.category, id).await?),
            Key::Region(id) => first::<Region>(&by_key(database, &SQL.region, id).await?),
            Key::RegionNamed(ref name) => {
                first::<Region>(&by_key(database, &SQL.region_named, &**name).await?)
            }
            Key::Login(ref name) => first::<Login>(&by_key(database, &SQL.login, &**name).await?),
            Key::User(id) => first::<User>(&by_key(database, &SQL.user, id).await?),
            Key::Item(id) => first::<Item>(&self.with_users(&SQL.item, id, users).await?),
            Key::BidsOfItem(id) => {
                list::<Bid>(&self.with_users(&SQL.bids_of_item, id, users).await?)
            }
            Key::BidsOfUser(id) => list::<OwnBid>(&by_key(database, &SQL.bids_of_user, id).await?),
            Key::PurchasesOfUser(id) => {
                list::<Purchase>(&by_key(database, &SQL.purchases_of_user, id).await?)
            }
            Key::CommentsOnUser(id) => {
                shared_list::<Comment>(&self.with_users(&SQL.comments_on_user, id, users).await?)
            }
            Key::ItemsOfSeller(id) => {
                let ids = self.summaries(&SQL.items_of_seller, one_argument(id)?);
                Ok(Value::new(ids.await?))
            }
            // These are never loaded one at a time.
            Key::ItemSummary(_) | Key::Listing(_) | Key::Generation(_) => Ok(Value::NOTHING),
        }
    }

    async fn with_users(
        &mut self,
        sql: &WithUsers,
        id: i32,
        users: Users,
    ) -> Result<Vec<PgRow>, Error> {
        if users == Users::LeftOut {
            return by_key(self.database, &sql.alone, id).await;
        }
        let rows = by_key(self.database, &sql.joined, id).await?;
        for row in &rows {
            self.add_user(user_at_end(row)?);
        }
        Ok(rows)
    }

    async fn users(&mut self, ids: &[i32]) -> Result<(), Error> {
        for row in by_key(self.database, &SQL.users, ids).await? {
            self.add_user(read(&row)?);
        }
        Ok(())
    }

    /// Adds the summaries that `sql` finds, and returns their ids.
    async fn summaries(&mut self, sql: &SqlStr, arguments: PgArguments) -> Result<Vec<i32>, Error> {
        let mut ids = Vec::new();
        for row in self.database.read(sql, arguments).await? {
            let summary: Item = read(&row)?;
            ids.push(summary.id);
            self.add_summary(summary);
        }
        Ok(ids)
    }

    fn add_user(&mut self, user: User) {
        self.entries.insert(Key::User(user.id), Value::new(user));
    }

    fn add_summary(&mut self, summary: Item) {
        let key = Key::ItemSummary(summary.id);
        self.entries.insert(key, Value::new(summary));
    }

    fn add_item(&mut self, item: Item) {
        self.add_summary(Item {
            name: item.name.clone(),
            description: String::new(),
            ..item
        });
        self.entries.insert(Key::Item(item.id), Value::new(item));
    }

    /// Adds the category and the region of a listing, whose names end each `row` of it.
    fn add_names(&mut self, key: ListingKey, row: &PgRow) -> Result<(), Error> {
        let mut column = row.len() - 1;
        if let Some(id) = key.region {
            let name = row.try_get(column)?;
            let region = Value::new(Region { id, name });
            self.entries.insert(Key::Region(id), region);
            column -= 1;
        }

        let id = key.category;
        let name = row.try_get(column)?;
        let category = Value::new(Category { id, name });
        self.entries.insert(Key::Category(id), category);
        Ok(())
    }
}

async fn all(database: &Database, sql: &SqlStr) -> Result<Vec<PgRow>, Error> {
    database.read(sql, PgArguments::default()).await
}

async fn by_key(
    database: &Database,
    sql: &SqlStr,
    key: impl for<'q> Encode<'q, Postgres> + Type<Postgres>,
) -> Result<Vec<PgRow>, Error> {
    database.read(sql, one_argument(key)?).await
}

fn ids_of(keys: &[Key]) -> Vec<i32> {
    let id_of = |key: &Key| match *key {
        Key::User(id) | Key::ItemSummary(id) => Some(id),
        _ => None,
    };
    keys.iter().filter_map(id_of).collect()
}

fn one_argument<'a>(
    value: impl Encode<'a, Postgres> + Type<Postgres>,
) -> sqlx::Result<PgArguments> {
    let mut arguments = PgArguments::default();
    arguments.add(value).map_err(sqlx::Error::Encode)?;
    Ok(arguments)
}

fn listing_arguments(key: ListingKey) -> sqlx::Result<PgArguments> {
    let mut arguments = one_argument(key.category)?;
    if let Some(region) = key.region {
        arguments.add(region).map_err(sqlx::Error::Encode)?;
    }
    for bound in [key.limit, key.offset].map(i64::from) {
        arguments.add(bound).map_err(sqlx::Error::Encode)?;
    }
    Ok(arguments)
}

/// Reads the entity with which `row` starts.
pub(super) fn read<E: Entity>(row: &PgRow) -> sqlx::Result<E> {
    E::read(row)
}

fn user_at_end(row: &PgRow) -> sqlx::Result<User> {
    const COLUMNS: usize = 7;
    let first = row.len() - COLUMNS;
    Ok(User {
        id: row.try_get(first)?,
        firstname: row.try_get(first + 1)?,
        lastname: row.try_get(first + 2)?,
        nickname: row.try_get(first + 3)?,
        email: row.try_get(first + 4)?,
        rating: row.try_get(first + 5)?,
        creation_date: row.try_get(first + 6)?,
    })
}

fn first<E: Entity>(rows: &[PgRow]) -> Result<Value, Error> {
    match rows.first() {
        Some(row) => Ok(Value::new(read::<E>(row)?)),
        None => Ok(Value::NOTHING),
    }
}

fn list<E: Entity>(rows: &[PgRow]) -> Result<Value, Error> {
    let entities: sqlx::Result<Vec<E>> = rows.iter().map(read).collect();
    Ok(Value::new(entities?))
}

fn shared_list<E: Entity>(rows: &[PgRow]) -> Result<Value, Error> {
    let read_shared = |row| read(row).map(Arc::new);
    let entities: sqlx::Result<Vec<Arc<E>>> = rows.iter().map(read_shared).collect();
    Ok(Value::new(entities?))
}
