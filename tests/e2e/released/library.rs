//! A program that follows the manual of `calb-cache` and `calb-member`, with its types spelt out.
//!
//! It compiled unchanged against 0.1.0. Change it only together with an upgrade step in the changelog.

use std::fmt::{Debug, Display};
use std::net::SocketAddr;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::{Extension, Router, ServiceExt, routing};
use calb_cache::{
    Budget, Cache, Collection, Commit, Dependency, Embedded, Entity, Error, Eviction, NaturalKey,
    ParseError, Query, Refresh, RegionOptions, RegionStats, Session, Stats, Transaction,
};
use calb_member::{Member, MemberLayer, MemberService, Token, TransactionType};
use calb_testkit::{Postgres, get};
use sqlx::PgPool;
use sqlx::postgres::PgRow;
use tower::Layer;

const SCHEMA: &str = "
    CREATE TABLE books (id int PRIMARY KEY, isbn text UNIQUE, author text, book_title text);
    CREATE TABLE notes (number bigint PRIMARY KEY, book int, text text);
    INSERT INTO books VALUES (1, '0141', 'Austen', 'Emma');
    INSERT INTO notes VALUES (7, 1, 'Signed')";
const MINUTE: Duration = Duration::from_secs(60);

#[derive(Entity)]
#[entity(table = "books")]
struct Book {
    id: i32,
    isbn: String,
    author: String,
    #[entity(column = "book_title")]
    title: String,
}

#[derive(Entity)]
#[entity(table = "public.notes", region = "notes", private)]
struct Note {
    #[entity(id)]
    number: i64,
    book: i32,
    text: Option<String>,
}

static BY_ISBN: NaturalKey<Book, String> = NaturalKey::new("by_isbn", "isbn");
static BY_AUTHOR: Collection<Book, String> =
    Collection::new("by_author", "author").order_by(&["book_title DESC"]);
static NOTES_OF: Embedded<Note, i32> = Embedded::new("notes_of", "book").order_by(&["number"]);
static FIRST: Query<Book, (String, i64)> = Query::new("first", "WHERE author = $1 LIMIT $2")
    .depends_on(&[
        Dependency::on("books").key("author", 1).columns(&["id"]),
        Dependency::on("notes").updates_only(),
    ])
    .valid_until("now() + interval '1 hour'");

/// Applications pass these futures to `tokio::spawn` and to axum, so they must stay `Send`.
fn sendable<F: Future + Send>(future: F) -> F {
    future
}

async fn start_cache(pool: PgPool) -> Result<Cache, Error> {
    let refreshed: RegionOptions = RegionOptions::new()
        .ttl_only(MINUTE)
        .version_column("xmin")
        .refresh(Refresh::Recency(2));
    let builder: calb_cache::Builder = Cache::builder()
        .entity::<Book>()
        .entity::<Note>()
        .declare(&BY_ISBN)
        .declare(&BY_AUTHOR)
        .declare(&NOTES_OF)
        .declare(&FIRST)
        .region("notes", refreshed)
        .region("notes_of", RegionOptions::default().read_only())
        .other_regions(RegionOptions::new().cap(1_u64 << 19).ttl(MINUTE))
        .budget(Budget::Bytes(1 << 20))
        .eviction(Eviction::Lru)
        .staleness_bound(MINUTE)
        .poll_interval(Duration::from_millis(50))
        .retention(2 * MINUTE)
        .load_timeout(MINUTE)
        .check_interval(Some(MINUTE))
        .refresh_limit(100_u32);
    let sql: String = builder.trigger_sql()?;
    assert!(sql.contains("calb_changes"));
    sendable(builder.install_triggers(&pool)).await?;
    sendable(builder.build(pool)).await
}

/// Generic code needs no bound but `Entity`.
async fn reload<E: Entity<Id: Clone>>(session: &Session, entity: &E) -> Option<Arc<E>> {
    session.get::<E>(entity.id().clone()).await.unwrap()
}

async fn read(session: &Session) -> Result<(), Error> {
    let book: Option<Arc<Book>> = sendable(session.get::<Book>(1)).await?;
    let book = reload(session, &*book.unwrap()).await.unwrap();
    assert_eq!(book.title, "Emma");
    let books: Vec<Option<Arc<Book>>> = sendable(session.get_many::<Book>(&[1, 2])).await?;
    assert!(matches!(books[..], [Some(_), None]));
    let found: Option<Arc<Book>> = sendable(session.find(&BY_ISBN, "0141")).await?;
    assert_eq!(found.unwrap().id, 1);
    let owned: Vec<Arc<Book>> = sendable(session.collection(&BY_AUTHOR, "Austen")).await?;
    assert_eq!(owned.len(), 1);
    let notes: Arc<Vec<Note>> = sendable(session.embedded(&NOTES_OF, 1)).await?;
    assert_eq!(notes[0].number, 7);
    let lists: Vec<Arc<Vec<Note>>> = sendable(session.embedded_many(&NOTES_OF, &[2])).await?;
    assert!(lists[0].is_empty());
    let first: Vec<Arc<Book>> = sendable(session.query(&FIRST, ("Austen".into(), 1))).await?;
    assert_eq!(first.len(), 1);
    let ids: Vec<i32> = sendable(session.query_ids(&FIRST, ("Austen".into(), 1))).await?;
    assert_eq!(ids, [1]);
    Ok(())
}

async fn write(session: &Session) -> Result<(), Error> {
    let mut transaction: Transaction = sendable(session.begin()).await?;
    let locked: Option<Book> = sendable(transaction.lock::<Book>(1)).await?;
    let mut book = locked.unwrap();
    book.title = "Persuasion".into();
    let was_updated: bool = sendable(transaction.update(&book)).await?;
    assert!(was_updated);

    book.id = 2;
    book.isbn = "0142".into();
    let (): () = sendable(transaction.insert(&book)).await?;
    let inserted: Option<Book> = sendable(transaction.get::<Book>(2)).await?;
    assert!(inserted.is_some());
    let was_deleted: bool = sendable(transaction.delete::<Book>(2)).await?;
    assert!(was_deleted);

    let rows: Vec<PgRow> = sendable(transaction.run(sqlx::query("SELECT 1"))).await?;
    assert_eq!(rows.len(), 1);
    sendable(transaction.commit()).await
}

fn check_stats(stats: &Stats) {
    let books: &RegionStats = &stats.regions[0];
    let name: &'static str = books.name;
    assert_eq!(name, Book::REGION);
    assert_eq!(stats.budget, 1 << 20);
}

async fn join(cache: Cache, address: SocketAddr) -> Result<Member, calb_member::Error> {
    let token: Token = Token::random().reveal().parse()?;
    let title: TransactionType = TransactionType::new("Title")
        .route("/")
        .method("GET")
        .requires("id")
        .reads(["books"])
        .read_only()
        .main_entity("books", "id")
        .keyed_by(["id"]);
    let builder: calb_member::Builder = Member::builder()
        .token(token)
        .types([title])
        .cache(cache)
        .cooperative()
        .name("app-1")
        .advertise(address)
        .admin_listen(SocketAddr::from(([127, 0, 0, 1], 0)))
        .weight(2_u32)
        .concurrency(8_u32)
        .heartbeat(MINUTE)
        .drain_timeout(MINUTE)
        .counters(|| vec![("visits", 1_u64)]);
    sendable(builder.join(address)).await
}

async fn title(Extension(session): Extension<Session>) -> String {
    let book = session.get::<Book>(1).await.unwrap().unwrap();
    book.title.clone()
}

#[tokio::test]
async fn a_program_that_follows_the_manual_runs() {
    let database = Postgres::start();
    database.psql(SCHEMA);
    let cache = start_cache(database.pool().await).await.unwrap();

    let session: Session = cache.session();
    read(&session).await.unwrap();
    write(&session).await.unwrap();
    let commit: Commit = session.last_commit().unwrap();
    let later: Session = sendable(cache.session_after(commit)).await;
    assert_eq!(title(Extension(later)).await, "Persuasion");
    check_stats(&cache.stats());
    cache.clear();

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let member = join(cache, address).await.unwrap();
    let layer: MemberLayer = member.layer();
    let app: MemberService<Router> = layer.layer(Router::new().route("/", routing::get(title)));
    let app = ServiceExt::<http::Request<Body>>::into_make_service(app);
    let server = axum::serve(listener, app).with_graceful_shutdown(member.until_drained());
    tokio::spawn(server.into_future());
    assert_eq!(get(format!("http://{address}/")).await.text, "Persuasion");

    let admin: SocketAddr = member.admin_address();
    let usage = get(format!("http://{admin}/usage")).await.json();
    assert_eq!(usage["counters"]["visits"], 1);
    member.undeploy();
    member.deploy([TransactionType::new("Other")]).unwrap();
    sendable(member.drain()).await;
    // Only a signal ends the server, so it still answers a client that comes to it directly.
    assert_eq!(get(format!("http://{address}/")).await.text, "Persuasion");
}

#[track_caller]
fn assert_is_spelt<T>(value: T, text: &str)
where
    T: Copy + Debug + Display + PartialEq + FromStr<Err = ParseError>,
{
    assert_eq!(text.parse::<T>(), Ok(value));
    assert_eq!(value.to_string().parse::<T>(), Ok(value));
}

#[test]
fn settings_keep_their_variants_and_their_spelling() {
    assert_is_spelt(Budget::Bytes(1 << 20), "1MiB");
    assert_is_spelt(Budget::Percent(33.0), "33%");
    assert_is_spelt(Eviction::Lru, "lru");
    assert_is_spelt(Eviction::TinyLfu, "tinylfu");
    assert_is_spelt(Eviction::ClockPro, "clock-pro");
    assert_is_spelt(Eviction::LfuAging, "lfu-aging");
    assert_is_spelt(Eviction::WeightedLfu, "weighted-lfu");
    assert_is_spelt(Refresh::Recency(2), "recency:2");
    let frequency = Refresh::Frequency {
        per_miss: 2,
        on_hit: 1,
    };
    assert_is_spelt(frequency, "freq:2:1");
    let threshold = Refresh::Threshold {
        hits_per_ttl: 0.5,
        on_hit: 1,
    };
    assert_is_spelt(threshold, "th-freq:0.5:1");
}
