//! The cost of one routing decision, for each policy among 3 and among 100 members, and the cost of
//! classifying a request.

use std::collections::{BTreeMap, VecDeque};
use std::hint::black_box;
use std::time::Duration;

use calb_balancer::policy::{Catalog, PolicyKind, Request, Router, Server, Tuning};
use calb_wire::{Classifier, TransactionType};
use criterion::{BenchmarkId, Criterion};
use http::Method;

/// The application has one transaction type for each of these, which shows one entity of it.
const CLASSES: [&str; 4] = ["items", "users", "bids", "comments"];

/// A cache holds one class but not two, so that `calb` forms several groups.
const CLASS_BYTES: u64 = 30 << 20;
const CACHE_BYTES: u64 = 33 << 20;

/// With only a few targets, the policies' tables would be unrealistically small and quick.
const TARGETS: usize = 50_000;

/// With nothing in flight, the policies that go by load would have nothing to compare.
const IN_FLIGHT_PER_MEMBER: usize = 4;

fn main() {
    let classifier = Classifier::new(CLASSES.map(type_that_shows)).unwrap();
    let targets: Vec<String> = (0..TARGETS)
        .map(|id| format!("/servlet/{}?id={id}", CLASSES[id % CLASSES.len()]))
        .collect();

    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    bench_routing(&mut criterion, &classifier, &targets);
    bench_classifying(&mut criterion, &classifier, &targets);
    criterion.final_summary();
}

fn type_that_shows(class: &str) -> TransactionType {
    TransactionType::new(class)
        .route(format!("/servlet/{class}"))
        .reads([class])
        .main_entity(class, "id")
}

fn router(kind: PolicyKind, members: usize, classifier: &Classifier) -> Router {
    let class_bytes = BTreeMap::from(CLASSES.map(|class| (class.to_owned(), CLASS_BYTES)));
    let mut router = Router::new(kind, &Tuning::default());
    router.servers = (0..members)
        .map(|number| Server::new(&number.to_string(), 1))
        .collect();
    router.catalog = Catalog::new(classifier.types(), &class_bytes, [].iter(), CACHE_BYTES);
    router.review(Duration::ZERO);
    router
}

fn bench_routing(criterion: &mut Criterion, classifier: &Classifier, targets: &[String]) {
    let requests: Vec<Request<'_>> = targets
        .iter()
        .map(|target| Request::classified(classifier, &Method::GET, target))
        .collect();

    let mut group = criterion.benchmark_group("route");
    for kind in PolicyKind::all() {
        for members in [3, 100] {
            let mut router = router(kind, members, classifier);
            let mut requests = requests.iter().cycle();

            // The servers of the requests in flight, oldest first.
            let mut in_flight = VecDeque::new();
            for request in requests.by_ref().take(IN_FLIGHT_PER_MEMBER * members) {
                in_flight.push_back(router.route(request, &[]).unwrap());
            }

            group.bench_function(BenchmarkId::new(kind.name, members), |bencher| {
                // Each iteration begins one request and ends the oldest.
                bencher.iter(|| {
                    let request = requests.next().unwrap();
                    let server = router.route(request, &[]).unwrap();
                    in_flight.push_back(black_box(server));
                    router.finish(in_flight.pop_front().unwrap());
                });
            });
        }
    }
    group.finish();
}

fn bench_classifying(criterion: &mut Criterion, classifier: &Classifier, targets: &[String]) {
    let mut targets = targets.iter().cycle();
    criterion.bench_function("classify", |bencher| {
        bencher.iter(|| {
            let target = targets.next().unwrap();
            black_box(Request::classified(classifier, &Method::GET, target))
        });
    });
}
