//! The budget against a counting allocator. One test, because the allocator counts every thread.

use std::alloc::System;
use std::time::Duration;

use calb_cache::{Budget, Builder, Cache, Dependency, Entity, Eviction, Query, RegionOptions};
use calb_testkit::Postgres;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const BUDGET: u64 = 2 << 20;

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

static TAGGED: Query<Tiny, (i32,)> =
    Query::new("tagged", "WHERE id = -$1").depends_on(&[Dependency::on("things").key("id", 1)]);

fn heap() -> usize {
    let stats = ALLOCATOR.stats();
    stats.bytes_allocated - stats.bytes_deallocated
}

/// Reads `batches` until twice the budget has passed through, and returns heap over budget.
async fn fill(database: &Postgres, builder: Builder, batch: impl AsyncFn(&Cache, i32)) -> f64 {
    let pool = sqlx::postgres::PgPoolOptions::new()
        .max_connections(1)
        .connect(database.url())
        .await
        .unwrap();
    let builder = builder
        .budget(Budget::Bytes(BUDGET))
        .staleness_bound(Duration::from_secs(600));
    builder.install_triggers(&pool).await.unwrap();
    let cache = builder.build(pool).await.unwrap();
    batch(&cache, 0).await;
    let before = heap();
    for number in 1.. {
        batch(&cache, number).await;
        if cache
            .stats()
            .regions
            .iter()
            .any(|region| region.evictions > region.entries)
        {
            break;
        }
    }
    (heap() - before) as f64 / BUDGET as f64
}

#[test]
fn a_full_cache_takes_its_budget_within_15_percent() {
    let database = Postgres::start();
    database.psql(
        "CREATE TABLE things (id int PRIMARY KEY, name text UNIQUE, body text);
        INSERT INTO things SELECT n, lpad(n::text, 300), CASE WHEN n < 3000 THEN repeat('x', 8000) END
        FROM generate_series(1, 40000) n",
    );
    let ids = |batch: i32, size: i32| (batch * size..(batch + 1) * size).collect::<Vec<_>>();
    let tiny = async |cache: &Cache, batch| {
        drop(
            cache
                .session()
                .get_many::<Tiny>(&ids(batch, 100))
                .await
                .unwrap(),
        )
    };
    let large = async |cache: &Cache, batch| {
        drop(
            cache
                .session()
                .get_many::<Large>(&ids(batch, 5))
                .await
                .unwrap(),
        )
    };
    let long_keys = async |cache: &Cache, batch| {
        let names: Vec<_> = ids(batch, 100)
            .iter()
            .map(|id| format!("{id:>300}"))
            .collect();
        assert!(cache.session().get_many::<Named>(&names).await.unwrap()[1].is_some());
    };
    let tagged =
        async |cache: &Cache, batch| drop(cache.session().query(&TAGGED, (batch,)).await.unwrap());
    let mut ratios = Vec::new();
    for eviction in [
        Eviction::ClockPro,
        Eviction::Lru,
        Eviction::TinyLfu,
        Eviction::WeightedLfu,
    ] {
        let builder = || Cache::builder().eviction(eviction);
        let of_tiny = || builder().entity::<Tiny>();
        let capped = || {
            of_tiny().other_regions(
                RegionOptions::new()
                    .cap(BUDGET)
                    .ttl(Duration::from_secs(600)),
            )
        };
        // Each in a thread and runtime of its own, so that nothing of one is freed during the next.
        ratios.push((
            eviction,
            "tiny",
            isolated(|| fill(&database, of_tiny(), tiny)),
        ));
        ratios.push((
            eviction,
            "large",
            isolated(|| fill(&database, builder().entity::<Large>(), large)),
        ));
        if eviction != Eviction::TinyLfu {
            ratios.extend([
                (
                    eviction,
                    "cap and TTL",
                    isolated(|| fill(&database, capped(), tiny)),
                ),
                (
                    eviction,
                    "long keys",
                    isolated(|| fill(&database, builder().entity::<Named>(), long_keys)),
                ),
                (
                    eviction,
                    "tagged queries",
                    isolated(|| fill(&database, of_tiny().declare(&TAGGED), tagged)),
                ),
            ]);
        }
    }
    println!("heap over budget: {ratios:.2?}");
    assert!(
        ratios
            .iter()
            .all(|(.., ratio)| (0.85..=1.15).contains(ratio))
    );
}

fn isolated<F: Future<Output = f64>>(work: impl FnOnce() -> F + Send) -> f64 {
    let run = || {
        tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap()
            .block_on(work())
    };
    std::thread::scope(|scope| scope.spawn(run).join().unwrap())
}
