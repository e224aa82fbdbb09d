//! The cost of one routing decision, for each policy among 3 and 100 members.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::time::Duration;

use calb_balancer::policy::{Catalog, PolicyKind, Request, Router, Server, Tuning};
use calb_wire::Classifier;
use calb_wire::TransactionType;
use criterion::{BenchmarkId, Criterion};
use http::Method;

const CLASSES: [&str; 4] = ["items", "users", "bids", "comments"];

fn main() {
    let declare = |class: &str| {
        TransactionType::new(class)
            .route(format!("/servlet/{class}"))
            .reads([class])
            .main_entity(class, "id")
    };
    let classifier = Classifier::new(CLASSES.map(declare)).unwrap();
    let sizes = BTreeMap::from(CLASSES.map(|class| (class.to_owned(), 30 << 20)));
    let targets: Vec<_> = (0..50_000)
        .map(|id| format!("/servlet/{}?id={id}", CLASSES[id % 4]))
        .collect();
    let requests: Vec<_> = targets
        .iter()
        .map(|target| Request::classified(&classifier, &Method::GET, target))
        .collect();

    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    let mut group = criterion.benchmark_group("route");
    for (kind, members) in PolicyKind::all().flat_map(|kind| [(kind, 3), (kind, 100)]) {
        let mut router = Router::new(kind, &Tuning::default());
        router.servers = (0..members)
            .map(|number| Server::new(&number.to_string(), 1))
            .collect();
        router.catalog = Catalog::new(classifier.types(), &sizes, [].iter(), 33 << 20);
        router.review(Duration::ZERO);
        // Each decision ends the oldest of four requests per member.
        let mut requests = requests.iter().cycle();
        let mut route = |router: &mut Router| router.route(requests.next().unwrap(), &[]).unwrap();
        let mut in_flight: std::collections::VecDeque<_> =
            (0..4 * members).map(|_| route(&mut router)).collect();
        group.bench_function(BenchmarkId::new(kind.name, members), |bencher| {
            bencher.iter(|| {
                in_flight.push_back(black_box(route(&mut router)));
                router.finish(in_flight.pop_front().unwrap());
            });
        });
    }
    group.finish();
    let mut targets = targets.iter().cycle();
    criterion.bench_function("classify", |bencher| {
        bencher.iter(|| {
            black_box(Request::classified(
                &classifier,
                &Method::GET,
                targets.next().unwrap(),
            ))
        });
    });
    criterion.final_summary();
}
