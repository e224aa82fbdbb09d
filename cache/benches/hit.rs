//! The cost of a second-level hit, the session included.

use std::hint::black_box;
use std::time::Duration;

use calb_cache::{Cache, Entity, Eviction};
use calb_testkit::Postgres;
use criterion::Criterion;
use futures_util::FutureExt;

const ROWS: i32 = 20_000;

#[derive(Entity)]
#[entity(table = "things")]
struct Thing {
    id: i32,
    name: String,
}

fn main() {
    let database = Postgres::start();
    database.psql(&format!(
        "CREATE TABLE things AS SELECT id, md5(id::text) AS name FROM generate_series(0, {ROWS}) id"
    ));
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mut criterion = Criterion::default()
        .measurement_time(Duration::from_secs(2))
        .warm_up_time(Duration::from_secs(1))
        .configure_from_args();
    let mut group = criterion.benchmark_group("hit");
    for eviction in [Eviction::ClockPro, Eviction::Lru] {
        let cache = runtime.block_on(async {
            let pool = database.pool().await;
            let builder = Cache::builder()
                .entity::<Thing>()
                .eviction(eviction)
                .staleness_bound(Duration::from_secs(60));
            builder.install_triggers(&pool).await.unwrap();
            let cache = builder.build(pool).await.unwrap();
            cache
                .session()
                .get_many::<Thing>(&(0..ROWS).collect::<Vec<_>>())
                .await
                .unwrap();
            cache
        });
        let mut last = 0;
        let mut next_id = || {
            last = (last + 7919) % ROWS;
            last
        };
        group.bench_function(format!("{eviction}/one entity"), |bencher| {
            bencher.iter(|| {
                black_box(
                    cache
                        .session()
                        .get::<Thing>(next_id())
                        .now_or_never()
                        .expect("a hit"),
                )
            });
        });
        group.bench_function(format!("{eviction}/20 entities"), |bencher| {
            bencher.iter(|| {
                let ids: [_; 20] = std::array::from_fn(|_| next_id());
                black_box(
                    cache
                        .session()
                        .get_many::<Thing>(&ids)
                        .now_or_never()
                        .expect("20 hits"),
                )
            });
        });
    }
    group.finish();
    criterion.final_summary();
}
