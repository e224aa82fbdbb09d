//! Compares the heap that a full cache really takes with its budget.
//!
//! The allocator counts every thread of the process. So this file is a test binary of its own, and
//! has only one test.

use std::alloc::System;
use std::thread;
use std::time::Duration;

use calb_cache::{
    Budget, Builder, Cache, Dependency, Entity, Eviction, Query, RegionOptions, query_as,
};
use calb_testkit::Postgres;
use sqlx::postgres::PgPoolOptions;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};
use tokio::runtime;

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const BUDGET: u64 = 2 << 20;
/// A staleness bound and a TTL that do not run out during the test.
const LONG_TIME: Duration = Duration::from_secs(600);

#[derive(Entity)]
#[entity(table = "things", region = "tiny")]
struct Tiny {
    id: i32,
}

#[derive(Entity)]
#[entity(table = "things", region = "large")]
struct Large {
    id: i32,
    body: Option<String>,
}

#[derive(Entity)]
#[entity(table = "things", region = "named")]
struct Named {
    #[entity(id)]
    name: String,
}

#[derive(Entity)]
#[entity(table = "documents")]
struct Document {
    id: i32,
    content: serde_json::Value,
}

/// Its results are empty, and each has a tag of its own, so its entries are mostly bookkeeping.
static TAGGED: Query<Tiny, (i32,)> =
    Query::new("tagged", "WHERE id = -$1").depends_on(&[Dependency::on("things").key("id", 1)]);

/// What a cache is filled with. Each stresses another part of an entry's weight.
#[derive(Debug, Clone, Copy)]
enum Content {
    Tiny,
    Large,
    TinyWithCapAndTtl,
    LongKeys,
    TaggedQueries,
    /// Their rows are small beside the buffers that they arrive in.
    Statements,
    /// Its size is only estimated.
    Json,
}

impl Content {
    fn measured_under(eviction: Eviction) -> &'static [Self] {
        match eviction {
            Eviction::TinyLfu => &[Self::Tiny, Self::Large],
            _ => &[
                Self::Tiny,
                Self::Large,
                Self::TinyWithCapAndTtl,
                Self::LongKeys,
                Self::TaggedQueries,
                Self::Statements,
            ],
        }
    }

    fn declarations(self) -> Builder {
        let builder = Cache::builder();
        match self {
            Self::Tiny => builder.entity::<Tiny>(),
            Self::Large => builder.entity::<Large>(),
            Self::TinyWithCapAndTtl => {
                let options = RegionOptions::new().cap(BUDGET).ttl(LONG_TIME);
                builder.entity::<Tiny>().other_regions(options)
            }
            Self::LongKeys => builder.entity::<Named>(),
            Self::TaggedQueries => builder.entity::<Tiny>().declare(&TAGGED),
            Self::Json => builder.entity::<Document>(),
            Self::Statements => builder.tables(["things"]),
        }
    }

    /// Reads entries that no batch with another number reads.
    async fn read_batch(self, cache: &Cache, number: i32) {
        let ids = |size: i32| Vec::from_iter(number * size..(number + 1) * size);
        let session = cache.session();
        match self {
            Self::Tiny | Self::TinyWithCapAndTtl => {
                session.get_many::<Tiny>(&ids(100)).await.unwrap();
            }
            Self::Large => {
                session.get_many::<Large>(&ids(5)).await.unwrap();
            }
            Self::LongKeys => {
                let names: Vec<_> = ids(100).iter().map(|id| format!("{id:>300}")).collect();
                let found = session.get_many::<Named>(&names).await.unwrap();
                assert!(found[1].is_some(), "the names are those in the table");
            }
            Self::TaggedQueries => {
                session.query(&TAGGED, (number,)).await.unwrap();
            }
            Self::Json => {
                session.get_many::<Document>(&ids(20)).await.unwrap();
            }
            Self::Statements => {
                let statement =
                    query_as::<(i32, String)>("SELECT id, md5(name) FROM things WHERE id = $1");
                statement.bind(number).fetch_all(&session).await.unwrap();
            }
        }
    }
}

#[test]
fn a_full_cache_takes_its_budget_within_15_percent() {
    let database = Postgres::start();
    database.psql(
        "CREATE TABLE things (id int PRIMARY KEY, name text UNIQUE, body text);
        INSERT INTO things
            SELECT n, lpad(n::text, 300), CASE WHEN n < 3000 THEN repeat('x', 8000) END
            FROM generate_series(1, 40000) n;
        CREATE TABLE documents (id int PRIMARY KEY, content jsonb);
        INSERT INTO documents
            SELECT n, jsonb_build_object('name', md5(n::text), 'size', jsonb_build_object('x', n),
                'tags', jsonb_build_array('red', 'green', n))
            FROM generate_series(1, 5000) n",
    );
    let evictions = [
        Eviction::ClockPro,
        Eviction::Lru,
        Eviction::TinyLfu,
        Eviction::WeightedLfu,
    ];

    let mut ratios = Vec::new();
    for eviction in evictions {
        for &content in Content::measured_under(eviction) {
            let ratio = in_own_runtime(|| heap_over_budget(&database, eviction, content));
            ratios.push((eviction, content, ratio));
        }
    }

    println!("heap over budget: {ratios:.2?}");
    for (eviction, content, ratio) in ratios {
        let is_close = (0.85..=1.15).contains(&ratio);
        assert!(is_close, "{ratio:.2} for {content:?} under {eviction}");
    }

    let json = in_own_runtime(|| heap_over_budget(&database, Eviction::ClockPro, Content::Json));
    println!("heap over budget, for JSON: {json:.2}");
    assert!(
        (0.6..=1.0).contains(&json),
        "an estimate errs on the large side"
    );
}

/// Reads until twice the budget has passed through a new cache. Returns the growth of the heap,
/// divided by the budget.
async fn heap_over_budget(database: &Postgres, eviction: Eviction, content: Content) -> f64 {
    // A second connection, opened during the measurement, would add its buffers to the heap.
    let options = PgPoolOptions::new().max_connections(1);
    let pool = options.connect(database.url()).await.unwrap();
    let builder = content
        .declarations()
        .eviction(eviction)
        .budget(Budget::Bytes(BUDGET))
        .staleness_bound(LONG_TIME);
    builder.install_triggers(&pool).await.unwrap();
    let cache = builder.build(pool).await.unwrap();

    // The first batch also allocates what is needed only once, such as a prepared statement.
    content.read_batch(&cache, 0).await;
    let before = heap_bytes();
    for number in 1.. {
        content.read_batch(&cache, number).await;
        if has_evicted_more_than_it_holds(&cache) {
            break;
        }
    }
    (heap_bytes() - before) as f64 / BUDGET as f64
}

fn has_evicted_more_than_it_holds(cache: &Cache) -> bool {
    let regions = cache.stats().regions;
    regions
        .iter()
        .any(|region| region.evictions > region.entries)
}

fn heap_bytes() -> usize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated - stats.bytes_deallocated
}

/// Runs `measure` on a new thread with a new runtime, and waits until both have ended. So nothing
/// of one measurement is freed during the next.
fn in_own_runtime<F: Future<Output = f64>>(measure: impl FnOnce() -> F + Send) -> f64 {
    let run = || {
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        runtime.block_on(measure())
    };
    thread::scope(|scope| scope.spawn(run).join().unwrap())
}
