//! The RUBiS client emulator: a closed loop of users who each wait for a page, think, and go on.

mod browser;
pub(crate) mod command;
pub(crate) mod markers;
mod properties;
mod survey;
pub(crate) mod tally;
pub(crate) mod visitor;
mod walk;
pub(crate) mod workload;

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::StatusCode;
use parking_lot::Mutex;
use tokio::sync::{RwLock, RwLockWriteGuard};
use tokio::task::JoinSet;

use self::browser::Browser;
pub(crate) use self::survey::{FLASH_LISTING, survey};
use self::tally::Tally;
use self::visitor::{Ask, Visitor};
use self::workload::Workload;

/// Keeps clients of a site that refuses connections from spinning.
const PAUSE_AFTER_NO_ANSWER: Duration = Duration::from_millis(50);

/// The clients run until this is dropped.
pub(crate) struct Emulator {
    shared: Arc<Shared>,
    _clients: JoinSet<()>,
}

struct Shared {
    /// Every request holds it, and reads from it the factor on think time.
    gate: RwLock<f64>,
    tally: Mutex<Tally>,
}

/// No request is under way while this lives, so counters on all tiers agree.
pub(crate) struct Pause<'a> {
    pub(crate) slowdown: RwLockWriteGuard<'a, f64>,
    /// Since the last pause.
    pub(crate) tally: Tally,
}

impl Emulator {
    /// The clients are spread over `sites`, each a `host:port`. A `batch` has clients of its own.
    pub(crate) fn start(
        workload: &Arc<Workload>,
        sites: &[Arc<str>],
        clients: u32,
        batch: u32,
        slowdown: f64,
    ) -> Self {
        let (shared, mut tasks) = (
            Arc::new(Shared {
                gate: slowdown.into(),
                tally: Mutex::default(),
            }),
            JoinSet::new(),
        );
        for (number, site) in (0..clients).zip(sites.iter().cycle()) {
            let visitor =
                Visitor::new(workload.clone(), u64::from(batch) << 20 | u64::from(number));
            tasks.spawn(run_client(
                visitor,
                Browser::new(site.clone(), !workload.is_classic),
                workload.clone(),
                shared.clone(),
            ));
        }
        Self {
            shared,
            _clients: tasks,
        }
    }

    pub(crate) async fn pause(&self) -> Pause<'_> {
        let slowdown = self.shared.gate.write().await;
        Pause {
            slowdown,
            tally: std::mem::take(&mut self.shared.tally.lock()),
        }
    }
}

async fn run_client(
    mut visitor: Visitor,
    mut browser: Browser,
    workload: Arc<Workload>,
    shared: Arc<Shared>,
) {
    let (mut slowdown, mut has_begun) = (*shared.gate.read().await, false);
    loop {
        let Ask {
            state,
            fields,
            wait,
            begins_session,
            is_aside,
        } = visitor.next();
        if !wait.is_zero() && slowdown > 0.0 {
            tokio::time::sleep(wait.mul_f64(slowdown)).await;
        }
        if begins_session {
            browser.begin_session();
        }
        let (target, form) = match state.writes() && !workload.is_classic {
            true => (workload.target(state, ""), Some(fields)),
            false => (workload.target(state, &fields), None),
        };

        let gate = shared.gate.read().await;
        let began = Instant::now();
        let answer = browser.load(&target, form, !state.writes()).await;
        let (took, is_answered) = (began.elapsed(), answer.is_ok());
        let verdict = judge(answer, state.writes());
        {
            let mut tally = shared.tally.lock();
            tally.count(state, took);
            tally.sessions += u64::from(begins_session && std::mem::replace(&mut has_begun, true));
            tally.refusals += u64::from(verdict.is_refusal);
            verdict
                .fault
                .iter()
                .for_each(|fault| tally.count_error(format!("{}: {fault}", state.name())));
        }
        slowdown = *gate;
        drop(gate);

        if !is_aside {
            visitor.see(verdict.page);
        }
        if !is_answered {
            tokio::time::sleep(PAUSE_AFTER_NO_ANSWER).await;
        }
    }
}

#[derive(Debug, Default, PartialEq)]
struct Verdict {
    /// None sends the visitor home.
    page: Option<Bytes>,
    is_refusal: bool,
    fault: Option<String>,
}

/// A refusal is a write that the site declined by the auction's rules. That is no error.
fn judge(answer: Result<(StatusCode, Bytes), String>, is_write: bool) -> Verdict {
    let (status, page) = match answer {
        Ok(answer) => answer,
        Err(cause) => {
            return Verdict {
                fault: Some(cause),
                ..Verdict::default()
            };
        }
    };
    let (says_error, is_refusal) = (
        markers::ERROR.is_in(&page),
        is_write && markers::REFUSAL.is_in(&page),
    );
    let fault = match (status.is_success(), says_error) {
        _ if is_refusal => None,
        (false, _) => Some(format!("status {}", status.as_u16())),
        (true, true) => Some("the page says ERROR".to_owned()),
        (true, false) => None,
    };
    Verdict {
        page: Some(page).filter(|_| !says_error && fault.is_none()),
        is_refusal,
        fault,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refusals_are_told_from_errors_in_both_modes() {
        for (status, page, expected) in [
            (200, "fine", (true, false, false)),
            (409, "<p class=\"refusal\">Too late", (true, true, false)),
            (
                200,
                "<p class=\"refusal\">ERROR: too late",
                (false, true, false),
            ),
            (200, "ERROR", (false, false, true)),
            (503, "no server", (false, false, true)),
        ] {
            let verdict = judge(
                Ok((StatusCode::from_u16(status).unwrap(), page.into())),
                true,
            );
            assert_eq!(
                (
                    verdict.page.is_some(),
                    verdict.is_refusal,
                    verdict.fault.is_some()
                ),
                expected,
                "{page}"
            );
        }
    }
}
