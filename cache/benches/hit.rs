//! Measures the cost of a second-level hit, with the session that it needs, beside that of a bare
//! look-up in a `quick_cache` with the same entities, and that of a statement beside an entity's.

use std::array;
use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use calb_cache::{Builder, Cache, Entity, Eviction, Session};
use calb_testkit::Postgres;
use criterion::Criterion;
use futures_util::FutureExt;
use tokio::runtime::Runtime;

const ROWS: i32 = 20_000;
/// The step from one id to the next. It is a prime, so every row is visited, and a large one, so
/// that consecutive reads are not neighbours in memory.
const STRIDE: i32 = 7919;
const ROUNDS: usize = 200;
/// A turn of listings reads every row ten times.
const READS_PER_TURN: usize = 10_000;

type BareStore = quick_cache::sync::Cache<i32, Arc<Thing>>;

#[derive(Entity, sqlx::FromRow, Clone)]
#[entity(table = "things")]
struct Thing {
    id: i32,
    name: String,
}

/// An endless walk over all ids.
#[derive(Default)]
struct Ids {
    last: i32,
}

impl Ids {
    fn next(&mut self) -> i32 {
        self.last = (self.last + STRIDE) % ROWS;
        self.last
    }
}

fn main() {
    let database = Postgres::start();
    database.psql(&format!(
        "CREATE TABLE things AS
        SELECT id, md5(id::text) AS name FROM generate_series(0, {ROWS}) id;
        ALTER TABLE things ADD PRIMARY KEY (id)"
    ));
    let runtime = Runtime::new().unwrap();
    let mut criterion = Criterion::default()
        .measurement_time(Duration::from_secs(2))
        .warm_up_time(Duration::from_secs(1))
        .configure_from_args();

    let bare = bare_store();
    let clock_pro = runtime.block_on(filled_cache(&database, Eviction::ClockPro));
    compare_in_turns(
        ["A listing", "20 bare look-ups"],
        |ids| read_listing(&clock_pro, ids),
        |ids| read_bare_listing(&bare, ids),
    );
    let of_statements = runtime.block_on(cache_of_statements(&database));
    compare_in_turns(
        ["A statement", "an entity"],
        |ids| read_statement(&of_statements, ids),
        |ids| read_entity(&clock_pro, ids),
    );

    let mut group = criterion.benchmark_group("hit");
    let mut ids = Ids::default();
    group.bench_function("bare quick_cache/one entity", |bencher| {
        bencher.iter(|| black_box(bare.get(&ids.next()).expect("a hit")));
    });
    group.bench_function("bare quick_cache/20 entities", |bencher| {
        bencher.iter(|| read_bare_listing(&bare, &mut ids));
    });
    group.bench_function("clock-pro/one statement", |bencher| {
        bencher.iter(|| read_statement(&of_statements, &mut ids));
    });

    let lru = runtime.block_on(filled_cache(&database, Eviction::Lru));
    for (eviction, cache) in [(Eviction::ClockPro, clock_pro), (Eviction::Lru, lru)] {
        group.bench_function(format!("{eviction}/one entity"), |bencher| {
            bencher.iter(|| read_entity(&cache, &mut ids));
        });
        group.bench_function(format!("{eviction}/20 entities"), |bencher| {
            bencher.iter(|| read_listing(&cache, &mut ids));
        });
    }
    group.finish();
    criterion.final_summary();
}

fn read_bare_listing(bare: &BareStore, ids: &mut Ids) {
    let found: [_; 20] = array::from_fn(|_| bare.get(&ids.next()).expect("a hit"));
    black_box(found);
}

/// A hit never waits, so the future is polled once, and no runtime is measured.
fn read_listing(cache: &Cache, ids: &mut Ids) {
    let batch: [i32; 20] = array::from_fn(|_| ids.next());
    let session = cache.session();
    let found = session.get_many::<Thing>(&batch).now_or_never();
    black_box(found.expect("20 hits").expect("no error"));
}

fn read_entity(cache: &Cache, ids: &mut Ids) {
    let session = cache.session();
    let found = session.get::<Thing>(ids.next()).now_or_never();
    black_box(found.expect("a hit").expect("no error"));
}

fn read_statement(cache: &Cache, ids: &mut Ids) {
    let found = select_thing(&cache.session(), ids.next()).now_or_never();
    black_box(found.expect("a hit").expect("no error"));
}

async fn select_thing(session: &Session, id: i32) -> Result<Thing, sqlx::Error> {
    let statement = calb_cache::query_as("SELECT id, name FROM things WHERE id = $1");
    statement.bind(id).fetch_one(session).await
}

/// Prints what `read` costs over `yardstick`, by their `names`.
///
/// Both wait mostly for memory, whose speed on a shared machine changes severalfold within seconds.
/// Criterion measures one after the other, so a ratio of its figures would show that change.
fn compare_in_turns(names: [&str; 2], read: impl Fn(&mut Ids), yardstick: impl Fn(&mut Ids)) {
    let mut ids = Ids::default();
    let mut ratios = Vec::with_capacity(ROUNDS);
    for _ in 0..ROUNDS {
        let of_yardstick = time_turn(|| yardstick(&mut ids));
        let of_read = time_turn(|| read(&mut ids));
        ratios.push(of_read.div_duration_f64(of_yardstick));
    }

    ratios.sort_by(f64::total_cmp);
    let [lower, median, upper] = [1, 2, 3].map(|quarter| ratios[quarter * ROUNDS / 4]);
    let [read, yardstick] = names;
    println!("{read} costs {median:.2} times {yardstick} ({lower:.2} to {upper:.2}).");
}

/// The first part of a turn is not timed, since the other's turn has emptied the processor's caches.
fn time_turn(mut read_once: impl FnMut()) -> Duration {
    for _ in 0..READS_PER_TURN / 5 {
        read_once();
    }
    let began = Instant::now();
    for _ in 0..READS_PER_TURN {
        read_once();
    }
    began.elapsed()
}

fn bare_store() -> BareStore {
    // Each shard has a fixed part of the capacity, so with no more than ROWS some would evict.
    let store = BareStore::new(2 * ROWS as usize);
    for id in 0..ROWS {
        let name = format!("{id:032}");
        store.insert(id, Arc::new(Thing { id, name }));
    }
    store
}

async fn build(builder: Builder, database: &Postgres) -> Cache {
    let pool = database.pool().await;
    // With the default bound, a late poll on a busy host would turn hits into misses.
    let builder = builder.staleness_bound(Duration::from_secs(60));
    builder.install_triggers(&pool).await.unwrap();
    builder.build(pool).await.unwrap()
}

async fn cache_of_statements(database: &Postgres) -> Cache {
    let cache = build(Cache::builder().tables(["things"]), database).await;
    // The first runs come before its analysis.
    while cache
        .stats()
        .regions
        .get(1)
        .is_none_or(|own| own.entries < ROWS as u64)
    {
        for id in 0..ROWS {
            select_thing(&cache.session(), id).await.unwrap();
        }
    }
    cache
}

async fn filled_cache(database: &Postgres, eviction: Eviction) -> Cache {
    let cache = build(
        Cache::builder().entity::<Thing>().eviction(eviction),
        database,
    )
    .await;
    let all_ids: Vec<_> = (0..ROWS).collect();
    cache.session().get_many::<Thing>(&all_ids).await.unwrap();
    cache
}
