//! One emulated user: a visitor that decides, and a browser that fetches.

use std::sync::Arc;
use std::time::Duration;

use calb_appserver::states::State;
use tokio::time::{Instant, sleep};

use super::browser::{self, Browser};
use super::checked_answer::CheckedAnswer;
use super::freshness::FreshnessCheck;
use super::tally::Outcome;
use super::visitor::{Request, Visitor};
use super::workload::Workload;

/// Keeps the users of a site that refuses connections from spinning.
const WAIT_AFTER_NO_ANSWER: Duration = Duration::from_millis(50);

pub(super) struct User {
    /// Its place among the emulator's users.
    pub(super) position: u64,
    /// The requests that it has sent in the turns of a `UserQueue`.
    pub(super) turns: u64,
    visitor: Visitor,
    browser: Browser,
    /// None if the mix does not write.
    freshness: Option<FreshnessCheck>,
    workload: Arc<Workload>,
    has_session: bool,
    postponed: Option<Request>,
}

impl User {
    pub(super) fn new(
        workload: &Arc<Workload>,
        site: Arc<str>,
        position: u64,
        seed: u64,
        freshness: Option<FreshnessCheck>,
    ) -> Self {
        let keeps_cookies = !workload.is_classic;
        Self {
            position,
            turns: 0,
            visitor: Visitor::new(workload.clone(), seed),
            browser: Browser::new(site, keeps_cookies),
            freshness,
            workload: workload.clone(),
            has_session: false,
            postponed: None,
        }
    }

    pub(super) fn next_request(&mut self) -> Request {
        match self.postponed.take() {
            Some(request) => request,
            None => self.visitor.next_request(),
        }
    }

    /// Keeps `request` for the next period.
    pub(super) fn postpone(&mut self, request: Request) {
        self.postponed = Some(request);
    }

    pub(super) fn hang_up(&mut self) {
        self.browser.hang_up();
    }

    /// Fetches the page. Its response time counts from `since`.
    pub(super) async fn send(&mut self, request: Request, since: Instant) -> Outcome {
        let state = request.state;
        let ended_session = request.begins_session && self.has_session;
        self.has_session = true;
        if request.begins_session || request.is_deep_link {
            self.browser.begin_session();
        }

        // The flash crowd's link is from elsewhere, and the walk goes on from where it was.
        let page_of_walk = request
            .is_flash_crowd
            .then(|| self.browser.replace_page(None));

        // Without this, a site that has given way could keep an open loop going for hours.
        let is_too_late = since.elapsed() > browser::TIMEOUT;
        let sent = Instant::now();
        let answer = if is_too_late {
            Err("the site was too far behind the schedule".to_owned())
        } else {
            let (target, form) = self.target_and_form(state, &request.fields);
            let may_repeat = !state.writes();
            self.browser.load(&target, form, may_repeat).await
        };
        let took = since.elapsed();
        if let Some(page) = page_of_walk {
            self.browser.replace_page(page);
        }

        let was_ignored = answer.is_err() && !is_too_late;
        let checked = CheckedAnswer::of(answer, state.writes());
        let staleness = match (&mut self.freshness, &checked.page) {
            (Some(freshness), Some(page)) => freshness.judge(state, &request.fields, page, sent),
            _ => None,
        };
        if !request.is_flash_crowd {
            self.visitor.see(checked.page);
        }
        if was_ignored {
            sleep(WAIT_AFTER_NO_ANSWER).await;
        }
        Outcome {
            state,
            took,
            is_refusal: checked.is_refusal,
            error: checked.error,
            staleness,
            ended_session,
        }
    }

    /// A write sends its fields as a form. A read, and every request of the classic client, has
    /// them in its query.
    fn target_and_form(&self, state: State, fields: &str) -> (String, Option<String>) {
        if state.writes() && !self.workload.is_classic {
            (
                self.workload.path(state).to_owned(),
                Some(fields.to_owned()),
            )
        } else {
            (self.workload.target(state, fields), None)
        }
    }
}
