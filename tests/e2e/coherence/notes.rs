//! A small application on the member layer. Its caches poll only when a request makes them, so a
//! read that is not owed a write is sure to miss it.

use std::time::Duration;

use axum::extract::{Path, State};
use axum::routing::{get, post};
use axum::{Extension, Router};
use calb_cache::{Cache, Entity, Session};
use calb_member::{Member, Token, TransactionType};
use calb_testkit::{Call, Postgres};
use sqlx::PgPool;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

const HOUR: Duration = Duration::from_secs(3600);
const SET_TEXT: &str = "UPDATE notes SET text = $2 WHERE id = $1";

#[derive(Entity)]
#[entity(table = "notes")]
struct Note {
    id: i32,
    text: String,
}

/// A database with the notes 1 and 2, which both say `old`.
pub(super) fn database() -> Postgres {
    let database = Postgres::start();
    database.psql(
        "CREATE TABLE notes (id int PRIMARY KEY, text text NOT NULL);
        INSERT INTO notes VALUES (1, 'old'), (2, 'old')",
    );
    database
}

pub(super) struct Server {
    pub(super) address: String,
    pub(super) cache: Cache,
    _serving: JoinSet<std::io::Result<()>>,
}

impl Server {
    /// Starts a server that has both notes cached.
    pub(super) async fn start(pool: PgPool) -> Self {
        let builder = Cache::builder().entity::<Note>();
        let builder = builder.poll_interval(HOUR).staleness_bound(2 * HOUR);
        builder.install_triggers(&pool).await.unwrap();
        let cache = builder.build(pool.clone()).await.unwrap();
        cache.session().get_many::<Note>(&[1, 2]).await.unwrap();

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let search = TransactionType::new("Search")
            .route("/search")
            .method("POST")
            .read_only();
        let member = Member::builder()
            .token(Token::random())
            .cache(cache.clone());
        let member = member.types([search]).join(address).await.unwrap();

        let app = Router::new()
            .route("/notes/{id}", get(read))
            .route("/pool/{id}", post(write_on_pool))
            .route("/session/{id}", post(write_by_session))
            .route("/both/{id}", post(write_both_ways))
            .route("/search", post(async || "nothing"))
            .route("/public", post(public_page))
            .with_state(pool)
            .layer(member.layer());
        let mut serving = JoinSet::new();
        serving.spawn(axum::serve(listener, app).into_future());
        Self {
            address: address.to_string(),
            cache,
            _serving: serving,
        }
    }

    pub(super) fn post(&self, path: &str, text: &str) -> Call {
        calb_testkit::post(format!("http://{}{path}", self.address), text)
    }

    /// The text of a note, for a client that sends these `cookies`.
    pub(super) async fn read(&self, id: i32, cookies: &str) -> String {
        let call = Call::new("GET", format!("http://{}/notes/{id}", self.address));
        call.header("cookie", cookies).send().await.text
    }

    pub(super) fn polls(&self) -> u64 {
        self.cache.stats().feed_polls
    }

    pub(super) fn statements(&self) -> u64 {
        self.cache.stats().statements
    }
}

async fn read(Extension(session): Extension<Session>, Path(id): Path<i32>) -> String {
    session.get::<Note>(id).await.unwrap().unwrap().text.clone()
}

async fn write_on_pool(State(pool): State<PgPool>, Path(id): Path<i32>, text: String) {
    let update = sqlx::query(SET_TEXT).bind(id).bind(text);
    update.execute(&pool).await.unwrap();
}

async fn write_by_session(
    Extension(session): Extension<Session>,
    Path(id): Path<i32>,
    text: String,
) {
    let mut transaction = session.begin().await.unwrap();
    let update = sqlx::query(SET_TEXT).bind(id).bind(text);
    transaction.run(update).await.unwrap();
    transaction.commit().await.unwrap();
}

async fn write_both_ways(
    session: Extension<Session>,
    pool: State<PgPool>,
    Path(id): Path<i32>,
    text: String,
) {
    write_by_session(session, Path(id), "draft".to_owned()).await;
    write_on_pool(pool, Path(id), text).await;
}

async fn public_page() -> [(&'static str, &'static str); 2] {
    [
        ("cache-control", "public, max-age=60, s-maxage=600"),
        ("cdn-cache-control", "max-age=600"),
    ]
}
