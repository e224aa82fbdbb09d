//! Temporary.
#![allow(missing_docs)]
use calb_cache::__internals::*;
use calb_cache::*;
use futures_util::future::BoxFuture;
use std::sync::{Arc, Mutex};
#[derive(Entity)]
#[entity(table = "books")]
struct Book {
    id: i32,
    isbn: String,
    shelf: i32,
    #[entity(column = "name")]
    title: Option<String>,
}
static A: NaturalKey<Book, String> = NaturalKey::new("a", "isbn");
static B: Collection<Book, i32> = Collection::new("b", "shelf").order_by(&["name DESC", "isbn"]);
static C: Embedded<Book, i32> = Embedded::new("c", "shelf").order_by(&["name"]);
static D: Query<Book, (i32, i64)> = Query::new("d", "WHERE shelf = $1 ORDER BY id LIMIT $2")
    .depends_on(&[
        Dependency::on("books")
            .key("shelf", 1)
            .columns(&["id", "name"]),
        Dependency::on("public.books").updates_only(),
    ]);
static E: Query<Book, ()> = Query::new("e", "WHERE id = 1").valid_until("NULL::timestamptz");
struct P(Cache, bool, Mutex<()>);
impl Peers for P {
    fn home(&self, hash: u64) -> Option<u64> {
        if self.1 {
            println!("G home {hash}");
            Some(1)
        } else {
            None
        }
    }
    fn ask(&self, _: u64, q: Vec<u8>) -> BoxFuture<'_, Option<Vec<u8>>> {
        drop(self.2.lock());
        Box::pin(async move {
            let a = answer_peer(&self.0, &q).await;
            if q[0..7] != [0x81, 0xa4, b'L', b'o', b'a', b'd', 0x93] {
                return Some(a);
            }
            println!(
                "G q {:?} {:?} {}\nG a {a:?}",
                &q[..18],
                &q[q.len() - 7..],
                q.len() / 16
            );
            Some(a)
        })
    }
}
fn send<T: Send>(name: &str, t: T) {
    println!("S {name} {}", size_of_val(&t));
}
#[tokio::test]
async fn golden() {
    let db = calb_testkit::Postgres::with(&[
        "fsync=off",
        "shared_preload_libraries=pg_stat_statements",
        "pg_stat_statements.track_utility=off",
    ]);
    db.psql("CREATE EXTENSION pg_stat_statements; CREATE TABLE books (id int PRIMARY KEY, isbn text, shelf int, name text); INSERT INTO books VALUES (1,'x',1,'n'),(2,'y',2,NULL)");
    let pool = db.pool().await;
    let b = || {
        Cache::builder()
            .entity::<Book>()
            .declare(&A)
            .declare(&B)
            .declare(&C)
            .declare(&D)
            .declare(&E)
            .staleness_bound(std::time::Duration::from_secs(60))
            .check_interval(None)
    };
    for line in b().trigger_sql().unwrap().split('\n') {
        println!("G {line:?}");
    }
    println!("G {:?}", estimate(&b(), &pool).await);
    b().install_triggers(&pool).await.unwrap();
    let home = b().build(pool.clone()).await.unwrap();
    let cache = b().build(pool.clone()).await.unwrap();
    cooperate(&home, Arc::new(P(home.clone(), false, Mutex::new(()))));
    cooperate(&cache, Arc::new(P(home.clone(), true, Mutex::new(()))));
    let s = cache.session();
    s.get::<Book>(1).await.unwrap();
    s.get::<Book>(9).await.unwrap();
    s.find(&A, "x").await.unwrap();
    s.collection(&B, 2).await.unwrap();
    s.embedded(&C, 1).await.unwrap();
    s.query(&D, (1, 5)).await.unwrap();
    s.query(&E, ()).await.unwrap();
    println!("G {:?}", home.stats().regions);
    let v = b()
        .region(
            "books",
            RegionOptions::new()
                .ttl_only(std::time::Duration::from_secs(9))
                .version_column("xmin")
                .cap(9999)
                .refresh(Refresh::Recency(1)),
        )
        .retention(std::time::Duration::from_millis(100))
        .build(pool.clone())
        .await
        .unwrap();
    v.session().get_many::<Book>(&[1, 2]).await.unwrap();
    v.session().embedded_many(&C, &[1, 2]).await.unwrap();
    println!("G {:?}", v.stats().regions);
    send("get", s.get::<Book>(1));
    send("many", s.get_many::<Book>(&[]));
    send("find", s.find(&A, "x"));
    send("coll", s.collection(&B, 1));
    send("emb", s.embedded(&C, 1));
    send("embm", s.embedded_many(&C, &[]));
    send("query", s.query(&D, (1, 1)));
    send("ids", s.query_ids(&D, (1, 1)));
    send("begin", s.begin());
    send("after", cache.session_after("1".parse().unwrap()));
    send("answer", answer_peer(&home, &[]));
    send("build", b().build(pool.clone()));
    let book = Book {
        id: 3,
        isbn: "z".into(),
        shelf: 1,
        title: None,
    };
    let mut t = s.begin().await.unwrap();
    send("tget", t.get::<Book>(1));
    send("lock", t.lock::<Book>(1));
    send("ins", t.insert(&book));
    send("upd", t.update(&book));
    send("del", t.delete::<Book>(1));
    send("run", t.run(sqlx::query("")));
    t.insert(&book).await.unwrap();
    t.update(&book).await.unwrap();
    t.lock::<Book>(3).await.unwrap();
    t.get::<Book>(3).await.unwrap();
    t.delete::<Book>(3).await.unwrap();
    let c = t.commit();
    println!("S commit {}", size_of_val(&c));
    c.await.unwrap();
    tokio::time::sleep(std::time::Duration::from_millis(400)).await;
    for line in db
        .psql("SELECT to_json(query)::text COLLATE \"C\" FROM pg_stat_statements ORDER BY 1")
        .lines()
    {
        println!("G {line}");
    }
}
