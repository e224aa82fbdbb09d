//! A small library catalogue on a real PostgreSQL server.

use calb_cache::{
    Builder, Cache, Collection, Dependency, Embedded, Entity, NaturalKey, Query, RegionStats,
};
use calb_testkit::{Link, Postgres, eventually};
use sqlx::PgPool;
use sqlx::postgres::PgPoolOptions;

#[derive(Entity, Debug, Clone, PartialEq)]
#[entity(table = "books")]
pub(crate) struct Book {
    pub(crate) id: i32,
    pub(crate) isbn: String,
    pub(crate) shelf: i32,
    #[entity(column = "name")]
    pub(crate) title: String,
}

#[derive(Entity, Debug, PartialEq)]
#[entity(table = "loans")]
pub(crate) struct Loan {
    pub(crate) id: i64,
    pub(crate) days: Option<i16>,
}

pub(crate) static BY_ISBN: NaturalKey<Book, String> = NaturalKey::new("by_isbn", "isbn");
pub(crate) static SHELF: Collection<Book, i32> =
    Collection::new("shelf", "shelf").order_by(&["name DESC"]);
pub(crate) static LOANS: Embedded<Loan, i32> = Embedded::new("loans_of_book", "book");
pub(crate) static FIRST_ON_SHELF: Query<Book, (i32, i64)> =
    Query::new("first_on_shelf", "WHERE shelf = $1 ORDER BY id LIMIT $2")
        .depends_on(&[Dependency::on("books").key("shelf", 1).columns(&["id"])]);

pub(crate) fn declarations() -> Builder {
    Cache::builder()
        .entity::<Book>()
        .declare(&BY_ISBN)
        .declare(&SHELF)
        .declare(&LOANS)
        .declare(&FIRST_ON_SHELF)
}

pub(crate) struct Library {
    pub(crate) database: Postgres,
    pub(crate) pool: PgPool,
}

impl Library {
    /// Book `n` has the ISBN `isbn n` and the title `title n`, and stands on shelf `n % 10`.
    /// Book 1 has three loans.
    pub(crate) async fn with_books(count: u32) -> Self {
        let database = Postgres::start();
        database.psql(&format!(
            "CREATE TABLE books (id int PRIMARY KEY, isbn text NOT NULL UNIQUE, shelf int NOT NULL, name text NOT NULL);
            CREATE TABLE loans (id bigint PRIMARY KEY, book int NOT NULL, days smallint);
            INSERT INTO books SELECT n, 'isbn ' || n, n % 10, 'title ' || n FROM generate_series(1, {count}) n;
            INSERT INTO loans VALUES (1, 1, 7), (2, 1, NULL), (3, 1, 14)"
        ));
        Self {
            pool: database.pool().await,
            database,
        }
    }

    pub(crate) async fn cache(&self, builder: Builder) -> Cache {
        self.cache_at(self.database.url(), builder).await
    }

    /// A cache whose connections, the feed's included, go through a link that can fail.
    pub(crate) async fn linked_cache(&self, builder: Builder) -> (Cache, Link) {
        let (link, url) = self.database.link().await;
        (self.cache_at(&url, builder).await, link)
    }

    async fn cache_at(&self, url: &str, builder: Builder) -> Cache {
        builder.install_triggers(&self.pool).await.unwrap();
        builder
            .build(
                PgPoolOptions::new()
                    .test_before_acquire(false)
                    .connect(url)
                    .await
                    .unwrap(),
            )
            .await
            .unwrap()
    }

    /// Commits `sql` in `psql`, and waits until `cache` has applied a poll that began later.
    pub(crate) async fn change(&self, cache: &Cache, sql: &str) {
        self.database.psql(sql);
        polled(cache).await;
    }
}

pub(crate) async fn polled(cache: &Cache) {
    let polls = cache.stats().feed_polls;
    eventually("the feed is polled", async || {
        cache.stats().feed_polls > polls + 3 && !cache.stats().bypassing
    })
    .await;
}

pub(crate) async fn title(cache: &Cache, id: i32) -> Option<String> {
    cache
        .session()
        .get::<Book>(id)
        .await
        .unwrap()
        .map(|book| book.title.clone())
}

pub(crate) async fn shelf(cache: &Cache, shelf: i32) -> Vec<i32> {
    cache
        .session()
        .collection(&SHELF, shelf)
        .await
        .unwrap()
        .iter()
        .map(|book| book.id)
        .collect()
}

pub(crate) async fn first_on_shelf(cache: &Cache, shelf: i32) -> Vec<i32> {
    cache
        .session()
        .query_ids(&FIRST_ON_SHELF, (shelf, 2))
        .await
        .unwrap()
}

/// The statements that `work` sends.
pub(crate) async fn statements<T>(cache: &Cache, work: impl Future<Output = T>) -> u64 {
    let before = cache.stats().statements;
    work.await;
    cache.stats().statements - before
}

pub(crate) fn region(cache: &Cache, name: &str) -> RegionStats {
    cache
        .stats()
        .regions
        .into_iter()
        .find(|region| region.name == name)
        .unwrap()
}

/// For tests that count hits: on a busy machine, a late poll would rightly stop them.
pub(crate) fn patient() -> Builder {
    declarations().staleness_bound(std::time::Duration::from_secs(60))
}
