//! The coherence checker: writers and readers through three real servers, with faults.
//!
//! Each register is a number on some page that one writer only ever raises. For a longer run, set
//! `CALB_CHECKER_OPERATIONS`.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::{Duration, Instant};

use calb_testkit::{Call, Link, Reply, eventually, post};
use futures_util::future::join_all;
use rand::RngExt;
use rustix::process::Signal;
use tokio::time::sleep;

use crate::support::{Calb, Rubis, metric};

const BOUND: Duration = Duration::from_secs(1);
const ROLLED_BACK: &str = "never committed";

struct Register {
    /// Where it shows, and the text just before it.
    views: Vec<(String, &'static str)>,
    writer: Writer,
    /// Each value whose commit was acknowledged, and when.
    history: RefCell<Vec<(Instant, u64)>>,
}

/// With `#` for the value.
enum Writer {
    Form(&'static str, String),
    Psql(String),
}

#[derive(Debug, Default, PartialEq)]
struct Findings {
    missed_own_writes: u64,
    stale_reads: u64,
    stale_pages: BTreeSet<String>,
    rolled_back_values: u64,
}

struct Checker {
    rubis: RefCell<Rubis>,
    /// Each request holds its server's.
    urls: RefCell<Vec<Rc<str>>>,
    failures: Cell<u64>,
    registers: Vec<Register>,
    findings: RefCell<Findings>,
    operations: Cell<u64>,
    is_done: Cell<bool>,
}

/// One for an entity, an embedded collection, a collection of ids and a query, by both kinds of writer.
fn registers(rubis: &Rubis) -> Vec<Register> {
    let register = |views: Vec<(String, &'static str)>, writer| Register {
        views,
        writer,
        history: RefCell::default(),
    };
    let [first, second] = [(); 2].map(|()| rubis.auction(1));
    let item_page = |item: &str| format!("ViewItem.php?itemId={item}");
    let bids = |item: &str| {
        let views = vec![
            (item_page(item), "<dt>Price</dt><dd>$"),
            (format!("ViewBidHistory.php?itemId={item}"), "<td>$"),
        ];
        register(
            views,
            Writer::Form("StoreBid", format!("itemId={item}&qty=1&bid=#")),
        )
    };
    // Each ends before the last, however slowly they come, so the newest is always on the first page.
    let latest_end = rubis.database.psql("SELECT now() + interval '20 hours'");
    let new_lot = format!(
        "INSERT INTO items (name, initial_price, quantity, end_date, seller, category)
        VALUES ('lot #', 1, 1, timestamptz '{latest_end}' - interval '# seconds', 1, 2)"
    );
    vec![
        bids(&first),
        bids(&second),
        register(
            vec![("ViewUserInfo.php?userId=1".into(), "note ")],
            Writer::Form(
                "StoreComment",
                format!("itemId={first}&to=1&rating=0&comment=note+#"),
            ),
        ),
        register(
            vec![
                (item_page(&first), "version "),
                ("SearchItemsByCategory.php?category=1".into(), "version "),
            ],
            Writer::Psql(format!(
                "UPDATE items SET name = 'version #' WHERE id = {first}"
            )),
        ),
        register(
            vec![
                ("SearchItemsByCategory.php?category=2".into(), "lot "),
                ("SearchItemsByRegion.php?category=2&region=1".into(), "lot "),
            ],
            Writer::Psql(new_lot),
        ),
    ]
}

impl Checker {
    fn any_server(&self) -> Rc<str> {
        let urls = self.urls.borrow();
        urls[rand::rng().random_range(0..urls.len())].clone()
    }

    /// None if it failed, which a fault may well cause.
    async fn send(&self, call: impl FnOnce(&str) -> Call) -> Option<Reply> {
        let server = self.any_server();
        let reply = call(&format!("{server}/PHP"))
            .try_send()
            .await
            .ok()
            .filter(|reply| reply.status == 200);
        self.failures
            .set(self.failures.get() + u64::from(reply.is_none()));
        reply
    }

    /// Sends no more to the first server, and waits for what it has.
    async fn leave_out_first(&self) -> Rc<str> {
        let url = self.urls.borrow_mut().remove(0);
        eventually("its requests have ended", async || {
            Rc::strong_count(&url) == 1
        })
        .await;
        url
    }

    async fn read(&self, register: &Register, cookies: &str) -> Option<u64> {
        let ((page, marker), began) = (
            &register.views[rand::rng().random_range(0..register.views.len())],
            Instant::now(),
        );
        let text = self
            .send(|site| Call::new("GET", format!("{site}/{page}")).header("cookie", cookies))
            .await?
            .text;
        let numbers = text.split(marker).skip(1).filter_map(|rest| {
            rest.split(|next: char| !next.is_ascii_digit())
                .next()?
                .parse()
                .ok()
        });
        let seen = numbers.max().unwrap_or(0);
        let due = register
            .history
            .borrow()
            .iter()
            .rfind(|(at, _)| *at + BOUND <= began)
            .map_or(0, |(_, value)| *value);
        let mut findings = self.findings.borrow_mut();
        if seen < due {
            findings.stale_reads += 1;
            findings.stale_pages.insert(page.clone());
        }
        findings.rolled_back_values += u64::from(text.contains(ROLLED_BACK));
        self.operations.set(self.operations.get() + 1);
        Some(seen)
    }

    async fn psql(&self, sql: &str) -> bool {
        let mut psql = tokio::process::Command::from(self.rubis.borrow().database.client("psql"));
        psql.args(["-Xq", "-v", "ON_ERROR_STOP=1", "-c", sql])
            .output()
            .await
            .unwrap()
            .status
            .success()
    }

    async fn write_again_and_again(&self, register: &Register, login: &str) {
        for value in (100..).take_while(|_| !self.is_done.get()) {
            let cookies = match &register.writer {
                Writer::Form(script, form) => {
                    let form = form.replace('#', &value.to_string());
                    let reply = self.send(|site| {
                        post(format!("{site}/{script}.php"), form).header("cookie", login)
                    });
                    reply.await.map(|reply| reply.cookies())
                }
                Writer::Psql(sql) => {
                    let doomed = format!(
                        "BEGIN; {}; SELECT pg_sleep(0.05); ROLLBACK",
                        sql.replace(" #'", &format!(" {ROLLED_BACK}'"))
                            .replace('#', "9999")
                    );
                    self.psql(&doomed).await;
                    self.psql(&sql.replace('#', &value.to_string()))
                        .await
                        .then(String::new)
                }
            };
            if let Some(cookies) = cookies {
                register.history.borrow_mut().push((Instant::now(), value));
                self.operations.set(self.operations.get() + 1);
                if !cookies.is_empty()
                    && self
                        .read(register, &cookies)
                        .await
                        .is_some_and(|seen| seen < value)
                {
                    self.findings.borrow_mut().missed_own_writes += 1;
                }
            }
            // Now and then long enough for the bound to bite.
            sleep(Duration::from_millis(if value % 16 == 0 {
                1300
            } else {
                10
            }))
            .await;
        }
    }

    async fn read_again_and_again(&self) {
        while !self.is_done.get() {
            if self
                .read(
                    &self.registers[rand::rng().random_range(0..self.registers.len())],
                    "",
                )
                .await
                .is_none()
            {
                sleep(Duration::from_millis(5)).await;
            }
        }
    }

    /// Lets `operations` pass, and the bound twice.
    async fn let_run(&self, operations: u64) {
        let target = self.operations.get() + operations;
        sleep(2 * BOUND).await;
        while self.operations.get() < target {
            let before = self.operations.get();
            eventually("operations succeed", async || {
                self.operations.get() > before
            })
            .await;
        }
    }

    /// Runs `events` on three servers, whose database connections all go through one link.
    async fn run(
        flags: &str,
        events: impl AsyncFnOnce(&Self, &mut Vec<Calb>, &Link, &str),
    ) -> Findings {
        let rubis = Rubis::tiny();
        let (registers, (link, database_url)) = (registers(&rubis), rubis.database.link().await);
        let mut servers = join_all([(); 3].map(|()| Rubis::server_at(&database_url, flags))).await;
        let (login, urls) = (
            Rubis::log_in(&servers[0], 2).await,
            RefCell::new(
                servers
                    .iter()
                    .map(|server| server.url.as_str().into())
                    .collect(),
            ),
        );
        let checker = Self {
            rubis: rubis.into(),
            urls,
            failures: 0.into(),
            registers,
            findings: RefCell::default(),
            operations: 0.into(),
            is_done: false.into(),
        };
        let writers = join_all(
            checker
                .registers
                .iter()
                .map(|register| checker.write_again_and_again(register, &login)),
        );
        tokio::join!(
            writers,
            join_all((0..6).map(|_| checker.read_again_and_again())),
            async {
                events(&checker, &mut servers, &link, &database_url).await;
                checker.is_done.set(true);
            }
        );
        let writes: Vec<_> = checker
            .registers
            .iter()
            .map(|register| register.history.borrow().len())
            .collect();
        println!(
            "{} operations, of which writes by register: {writes:?}",
            checker.operations.get()
        );
        assert!(writes.iter().all(|count| *count > 0));
        checker.findings.take()
    }
}

fn operations() -> u64 {
    std::env::var("CALB_CHECKER_OPERATIONS").map_or(2500, |count| count.parse().unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn the_promises_hold_among_cooperating_caches_and_no_peer_fails_a_request() {
    let registry = Calb::balancer("").await;
    let events = async |checker: &Checker, servers: &mut Vec<Calb>, _: &Link, _: &str| {
        let (stage, total) = (operations() / 4, async |servers: &[Calb], name| {
            join_all(servers.iter().map(|server| metric(server, name)))
                .await
                .iter()
                .sum::<f64>()
        });
        eventually("all know each other", async || {
            total(servers, "calb_cache_peers ").await == 6.0
        })
        .await;
        checker.let_run(stage).await;

        let frozen = checker.leave_out_first().await;
        let failures = total(&servers[1..], "calb_cache_peer_failures").await;
        servers[0].signal(Signal::STOP);
        checker.let_run(stage).await;
        assert!(total(&servers[1..], "calb_cache_peer_failures").await > failures);
        servers[0].signal(Signal::CONT);
        checker.urls.borrow_mut().push(frozen);
        checker.let_run(stage).await;

        checker.leave_out_first().await;
        servers.remove(1).signal(Signal::KILL);
        checker.let_run(stage).await;
        assert!(total(servers, "calb_cache_from_peers").await > 100.0);
        assert_eq!(
            (
                total(servers, "calb_cache_mismatches").await,
                checker.failures.get()
            ),
            (0.0, 0)
        );
    };
    let flags = format!("--cooperative --balancer {}", registry.admin_url);
    assert_eq!(Checker::run(&flags, events).await, Findings::default());
}

#[tokio::test(flavor = "multi_thread")]
async fn the_promises_hold_through_every_fault() {
    let events =
        async |checker: &Checker, servers: &mut Vec<Calb>, link: &Link, database_url: &str| {
            let stage = operations() / 5;
            checker.let_run(stage).await;

            servers[0].signal(Signal::KILL);
            servers[0] = Rubis::server_at(database_url, "").await;
            checker.urls.borrow_mut()[0] = servers[0].url.as_str().into();
            checker.let_run(stage).await;

            link.reset();
            checker.let_run(stage).await;

            // Only a poll names the triggers, so this silences one feed and nothing else.
            link.hold_next("_truncate");
            let bypassing = async || {
                join_all(
                    servers
                        .iter()
                        .map(|server| metric(server, "calb_cache_bypassing")),
                )
                .await
            };
            eventually("a server stops serving hits", async || {
                bypassing().await.contains(&1.0)
            })
            .await;
            checker.let_run(stage).await;
            link.resume();

            checker.rubis.borrow_mut().database.restart();
            checker.let_run(stage).await;
            for server in servers {
                eventually("it serves hits again", async || {
                    metric(server, "calb_cache_bypassing").await == 0.0
                })
                .await;
                assert!(
                    metric(server, "calb_cache_hits").await > 500.0
                        && metric(server, "calb_cache_resets").await >= 1.0
                );
                assert_eq!(metric(server, "calb_cache_mismatches").await, 0.0);
            }
        };
    assert_eq!(Checker::run("", events).await, Findings::default());
}

#[tokio::test(flavor = "multi_thread")]
async fn the_checker_fails_with_invalidation_switched_off() {
    let findings = Checker::run("--ttl-only 1h", async |checker, _, _, _| {
        checker.let_run(1000).await
    })
    .await;
    assert!(
        findings.missed_own_writes > 0 && findings.stale_reads > 0,
        "{findings:?}"
    );
}
