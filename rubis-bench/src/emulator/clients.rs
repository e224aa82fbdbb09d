//! Runs a task for each emulated user, and can pause them all between requests.
//!
//! A measurement compares the clients' counts with those of the servers and the database, so they
//! must all cover the same requests. For that, a client holds a read lock on a gate from before it
//! sends a request until it has counted the answer, and a pause takes the write lock. So a pause
//! begins once every request under way has been counted, and no request starts until it ends.
//! Tokio's lock is fair, so busy clients cannot keep a pause waiting by starting new requests.

use std::sync::Arc;
use std::time::{Duration, Instant};

use calb_appserver::states::State;
use parking_lot::Mutex;
use tokio::sync::{RwLock, RwLockWriteGuard};
use tokio::task::JoinSet;

use super::browser::Browser;
use super::tally::Tally;
use super::verdict::Verdict;
use super::visitor::{Request, Visitor};
use super::workload::Workload;

/// Keeps the clients of a site that refuses connections from spinning.
const WAIT_AFTER_NO_ANSWER: Duration = Duration::from_millis(50);
/// A visitor's number has the client in its low bits, and the batch above them. This many bits
/// hold `flags::MAX_CLIENTS`.
const CLIENT_BITS: u32 = 20;

/// The clients run until this is dropped.
pub(crate) struct Emulator {
    shared: Arc<Shared>,
    _clients: JoinSet<()>,
}

struct Shared {
    /// Its value is the slowdown, by which each think time is multiplied.
    gate: RwLock<f64>,
    tally: Mutex<Tally>,
}

/// No request is under way while this lives.
pub(crate) struct Pause<'a> {
    /// The factor on think time. A client takes up a new value after its next request.
    pub(crate) slowdown: RwLockWriteGuard<'a, f64>,
    /// What the clients saw since the last pause.
    pub(crate) tally: Tally,
}

impl Emulator {
    /// Starts `clients` users, spread over `sites`, each of which is a `host:port`.
    ///
    /// The same workload and `batch` give the same users, and another batch gives other ones.
    pub(crate) fn start(
        workload: &Arc<Workload>,
        sites: &[Arc<str>],
        clients: u32,
        batch: u32,
        slowdown: f64,
    ) -> Self {
        let shared = Arc::new(Shared {
            gate: RwLock::new(slowdown),
            tally: Mutex::default(),
        });
        let keeps_cookies = !workload.is_classic;

        let mut tasks = JoinSet::new();
        for (position, site) in (0..clients).zip(sites.iter().cycle()) {
            let number = (u64::from(batch) << CLIENT_BITS) | u64::from(position);
            let client = Client {
                visitor: Visitor::new(workload.clone(), number),
                browser: Browser::new(site.clone(), keeps_cookies),
                workload: workload.clone(),
                has_session: false,
            };
            tasks.spawn(client.run(shared.clone()));
        }
        Self {
            shared,
            _clients: tasks,
        }
    }

    /// Waits for the requests under way, and starts a new tally.
    pub(crate) async fn pause(&self) -> Pause<'_> {
        let slowdown = self.shared.gate.write().await;
        let tally = std::mem::take(&mut *self.shared.tally.lock());
        Pause { slowdown, tally }
    }
}

/// One emulated user: a visitor that decides, and a browser that fetches.
struct Client {
    visitor: Visitor,
    browser: Browser,
    workload: Arc<Workload>,
    has_session: bool,
}

impl Client {
    async fn run(mut self, shared: Arc<Shared>) {
        let mut slowdown = *shared.gate.read().await;
        loop {
            let Request {
                state,
                fields,
                wait,
                begins_session,
                is_flash_crowd,
            } = self.visitor.next_request();
            if !wait.is_zero() && slowdown > 0.0 {
                tokio::time::sleep(wait.mul_f64(slowdown)).await;
            }
            let ends_session = begins_session && self.has_session;
            if begins_session {
                self.browser.begin_session();
                self.has_session = true;
            }
            let (target, form) = self.target_and_form(state, fields);
            let may_repeat = !state.writes();

            let gate = shared.gate.read().await;
            let began = Instant::now();
            let answer = self.browser.load(&target, form, may_repeat).await;
            let took = began.elapsed();
            let is_answered = answer.is_ok();
            let verdict = Verdict::of(answer, state.writes());
            {
                let mut tally = shared.tally.lock();
                tally.count_request(state, took, &verdict);
                if ends_session {
                    tally.count_ended_session();
                }
            }
            slowdown = *gate;
            drop(gate);

            if !is_flash_crowd {
                self.visitor.see(verdict.page);
            }
            if !is_answered {
                tokio::time::sleep(WAIT_AFTER_NO_ANSWER).await;
            }
        }
    }

    /// A write sends its fields as a form. A read, and every request of the classic client, has
    /// them in its query.
    fn target_and_form(&self, state: State, fields: String) -> (String, Option<String>) {
        if state.writes() && !self.workload.is_classic {
            (self.workload.path(state).to_owned(), Some(fields))
        } else {
            (self.workload.target(state, &fields), None)
        }
    }
}
