//! A small library catalogue on a real PostgreSQL server, and short ways to read and change it.

use std::sync::Arc;
use std::time::Duration;

use calb_cache::{
    Builder, Cache, Collection, Commit, Dependency, Embedded, Entity, NaturalKey, Query,
    RegionStats,
};
use calb_testkit::{Link, Postgres, eventually};
use sqlx::PgPool;
use sqlx::postgres::PgPoolOptions;
use tokio::time;

/// A poll that was under way at a commit may have missed it. Waiting for this many makes sure that
/// one has begun after the commit, and has also been applied.
const POLLS_TO_WAIT: u64 = 4;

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

/// One region of each kind, with the default settings.
pub(crate) fn declarations() -> Builder {
    Cache::builder()
        .entity::<Book>()
        .declare(&BY_ISBN)
        .declare(&SHELF)
        .declare(&LOANS)
        .declare(&FIRST_ON_SHELF)
}

/// The declarations with a long staleness bound, for tests that count hits. With the default bound,
/// a late poll on a busy host would rightly stop the hits.
pub(crate) fn long_bound() -> Builder {
    declarations().staleness_bound(Duration::from_secs(60))
}

/// The declarations for a cache that polls only when a commit makes it, so that a test decides what
/// the cache has seen.
pub(crate) fn polling_on_demand() -> Builder {
    declarations()
        .staleness_bound(Duration::from_secs(7200))
        .poll_interval(Duration::from_secs(3600))
}

pub(crate) struct Library {
    pub(crate) database: Postgres,
    pub(crate) pool: PgPool,
}

impl Library {
    /// Book `n` has the ISBN `isbn n` and the title `title n`, and stands on shelf `n % 10`.
    /// Book 1 has three loans, of 7 days, of an unknown length and of 14 days.
    pub(crate) async fn with_books(count: u32) -> Self {
        let database = Postgres::start();
        database.psql(&format!(
            "CREATE TABLE books (
                id int PRIMARY KEY,
                isbn text NOT NULL UNIQUE,
                shelf int NOT NULL,
                name text NOT NULL
            );
            CREATE TABLE loans (id bigint PRIMARY KEY, book int NOT NULL, days smallint);
            INSERT INTO books
                SELECT n, 'isbn ' || n, n % 10, 'title ' || n FROM generate_series(1, {count}) n;
            INSERT INTO loans VALUES (1, 1, 7), (2, 1, NULL), (3, 1, 14)"
        ));
        let pool = database.pool().await;
        Self { database, pool }
    }

    /// Installs the builder's triggers, and builds a cache with a pool of its own.
    pub(crate) async fn cache(&self, builder: Builder) -> Cache {
        self.cache_at(self.database.url(), builder).await
    }

    /// A cache whose connections, the feed's included, go through a link that can fail.
    pub(crate) async fn linked_cache(&self, builder: Builder) -> (Cache, Link) {
        let (link, url) = self.database.link().await;
        let cache = self.cache_at(&url, builder).await;
        (cache, link)
    }

    async fn cache_at(&self, url: &str, builder: Builder) -> Cache {
        builder.install_triggers(&self.pool).await.unwrap();
        let options = PgPoolOptions::new().test_before_acquire(false);
        let pool = options.connect(url).await.unwrap();
        builder.build(pool).await.unwrap()
    }

    /// The message with which `builder` refuses to build. This installs no triggers.
    pub(crate) async fn build_error(&self, builder: Builder) -> String {
        let result = builder.build(self.pool.clone()).await;
        result.unwrap_err().to_string()
    }

    /// Commits `sql` in `psql`, and waits until `cache` has heard of it through the feed.
    pub(crate) async fn change(&self, cache: &Cache, sql: &str) {
        self.database.psql(sql);
        wait_for_feed(cache).await;
    }
}

/// Waits until `cache` has applied all that was committed before this call, and serves hits.
pub(crate) async fn wait_for_feed(cache: &Cache) {
    let enough_polls = cache.stats().feed_polls + POLLS_TO_WAIT;
    eventually("the feed is polled", async || {
        cache.stats().feed_polls >= enough_polls && !cache.stats().bypassing
    })
    .await;
}

/// Moves Tokio's clock forward. It must then run again, or each wait for the database would make it
/// jump to the next timeout.
pub(crate) async fn advance_clock(duration: Duration) {
    time::pause();
    time::advance(duration).await;
    time::resume();
}

// Each of the following reads has a session of its own, so that it reaches the second level.

pub(crate) async fn title(cache: &Cache, id: i32) -> Option<String> {
    let book = cache.session().get::<Book>(id).await.unwrap();
    book.map(|book| book.title.clone())
}

pub(crate) async fn books(cache: &Cache, ids: &[i32]) -> Vec<Option<Arc<Book>>> {
    cache.session().get_many::<Book>(ids).await.unwrap()
}

pub(crate) async fn id_by_isbn(cache: &Cache, isbn: &str) -> Option<i32> {
    let book = cache.session().find(&BY_ISBN, isbn).await.unwrap();
    book.map(|book| book.id)
}

/// The ids of all books on a shelf, by descending title.
pub(crate) async fn shelf(cache: &Cache, shelf: i32) -> Vec<i32> {
    let books = cache.session().collection(&SHELF, shelf).await.unwrap();
    books.iter().map(|book| book.id).collect()
}

/// The two lowest ids on a shelf.
pub(crate) async fn first_on_shelf(cache: &Cache, shelf: i32) -> Vec<i32> {
    let session = cache.session();
    let ids = session.query_ids(&FIRST_ON_SHELF, (shelf, 2)).await;
    ids.unwrap()
}

/// The length of each loan of a book.
pub(crate) async fn loan_days(cache: &Cache, book: i32) -> Vec<Option<i16>> {
    let loans = cache.session().embedded(&LOANS, book).await.unwrap();
    days_of(&loans)
}

pub(crate) fn days_of(loans: &[Loan]) -> Vec<Option<i16>> {
    loans.iter().map(|loan| loan.days).collect()
}

pub(crate) fn ids_of(books: &[Option<Arc<Book>>]) -> Vec<Option<i32>> {
    books.iter().map(|book| Some(book.as_ref()?.id)).collect()
}

/// Changes a book's title through the cache's own transaction.
pub(crate) async fn retitle(cache: &Cache, id: i32, title: &str) -> Commit {
    let session = cache.session();
    let mut transaction = session.begin().await.unwrap();
    let mut book = transaction.lock::<Book>(id).await.unwrap().unwrap();
    book.title = title.to_owned();

    let was_found = transaction.update(&book).await.unwrap();
    assert!(was_found);
    transaction.commit().await.unwrap();
    session.last_commit().unwrap()
}

/// The number of statements that the cache sends while `work` runs.
pub(crate) async fn statements<T>(cache: &Cache, work: impl Future<Output = T>) -> u64 {
    let before = cache.stats().statements;
    work.await;
    cache.stats().statements - before
}

pub(crate) fn region(cache: &Cache, name: &str) -> RegionStats {
    let mut regions = cache.stats().regions.into_iter();
    regions.find(|region| region.name == name).unwrap()
}
