//! One emulated user: a visitor that decides, and a browser that fetches.
//!
//! # The open loop
//!
//! At a fixed rate, the requests are due at even intervals and go to the clients in turn. A client
//! needs each page to choose its next request, so one that is still waiting sends that request
//! late. Its response time counts from when it was due all the same. If it counted from when it was
//! sent, a site that stalls would seem to have delayed only one request for each client, and not
//! all those that were due meanwhile.

use std::sync::Arc;
use std::time::Duration;

use calb_appserver::states::State;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use super::browser::{self, Browser};
use super::stint::{Pace, Stint, due_after};
use super::tally::Tally;
use super::verdict::Verdict;
use super::visitor::{Request, Visitor};
use super::workload::Workload;

/// Keeps the clients of a site that refuses connections from spinning.
const WAIT_AFTER_NO_ANSWER: Duration = Duration::from_millis(50);

/// A stint as all its clients share it.
pub(super) struct SharedStint {
    pub(super) stint: Stint,
    pub(super) began: Instant,
    pub(super) clients: usize,
    pub(super) tally: Mutex<Tally>,
}

pub(super) struct Client {
    /// Its place among the emulator's clients.
    pub(super) position: u64,
    visitor: Visitor,
    browser: Browser,
    workload: Arc<Workload>,
    has_session: bool,
    /// The request that it was thinking about when the last stint ended. Its wait is what is left.
    postponed: Option<Request>,
}

impl Client {
    pub(super) fn new(workload: &Arc<Workload>, site: Arc<str>, position: u64, seed: u64) -> Self {
        let keeps_cookies = !workload.is_classic;
        Self {
            position,
            visitor: Visitor::new(workload.clone(), seed),
            browser: Browser::new(site, keeps_cookies),
            workload: workload.clone(),
            has_session: false,
            postponed: None,
        }
    }

    /// Sends its part of the stint's requests, and returns when the last has been answered.
    pub(super) async fn work(&mut self, shared: &SharedStint) {
        let stint = shared.stint;
        let all_requests = stint.requests();
        let deadline = match all_requests {
            Some(_) => None,
            None => Some(shared.began + stint.least_time()),
        };

        let numbers = self.position..all_requests.unwrap_or(u64::MAX);
        for number in numbers.step_by(shared.clients) {
            let mut request = match self.postponed.take() {
                Some(request) => request,
                None => self.visitor.next_request(),
            };
            let due = match stint.pace {
                Pace::Rate(rate) => {
                    let due = shared.began + due_after(number, rate);
                    wait_until(due).await;
                    due
                }
                Pace::Think(factor) => {
                    let ready = Instant::now() + request.wait.mul_f64(factor);
                    if let Some(deadline) = deadline
                        && ready >= deadline
                    {
                        request.wait = unscaled(ready - deadline, factor);
                        self.postponed = Some(request);
                        return;
                    }
                    wait_until(ready).await;
                    Instant::now()
                }
            };
            self.send(request, due, &shared.tally).await;
        }
    }

    async fn send(&mut self, request: Request, due: Instant, tally: &Mutex<Tally>) {
        let state = request.state;
        let ends_session = request.begins_session && self.has_session;
        self.has_session = true;
        if request.begins_session || request.is_deep_link {
            self.browser.begin_session();
        }

        // Without this, a site that has given way could keep an open loop going for hours.
        let is_too_late = due.elapsed() > browser::TIMEOUT;
        let answer = if is_too_late {
            Err("the site was too far behind the schedule".to_owned())
        } else {
            let (target, form) = self.target_and_form(state, request.fields);
            let may_repeat = !state.writes();
            self.browser.load(&target, form, may_repeat).await
        };
        let took = due.elapsed();

        let was_ignored = answer.is_err() && !is_too_late;
        let verdict = Verdict::of(answer, state.writes());
        {
            let mut tally = tally.lock();
            tally.count_request(state, took, &verdict);
            if ends_session {
                tally.count_ended_session();
            }
        }

        if !request.is_flash_crowd {
            self.visitor.see(verdict.page);
        }
        if was_ignored {
            sleep(WAIT_AFTER_NO_ANSWER).await;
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

/// The timer works in whole milliseconds, so it could delay even a moment that has just passed.
async fn wait_until(moment: Instant) {
    if moment > Instant::now() {
        sleep_until(moment).await;
    }
}

/// The think time that would last for `wait` under this `factor`.
fn unscaled(wait: Duration, factor: f64) -> Duration {
    Duration::try_from_secs_f64(wait.as_secs_f64() / factor).unwrap_or_default()
}
