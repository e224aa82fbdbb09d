//! The statements on their way from a request, through their analysis, to the feed's follower.
//!
//! Requests only ask for an analysis, and never wait for it. A task of its own makes it, so that no
//! poll waits for it either. The follower then puts it into effect, since only the follower knows
//! the catalog's state, and which tags are listened for.

use std::collections::BTreeSet;
use std::mem;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::catalog::Reading;

#[derive(Default)]
pub(crate) struct AnalysisQueue {
    state: Mutex<State>,
    is_wanted: Notify,
}

#[derive(Default)]
struct State {
    /// The positions of regions, so there are no more than those.
    wanted: BTreeSet<usize>,
    finished: Vec<(Ticket, Reading)>,
    inspections: u64,
}

/// One analysis that is under way.
pub(crate) struct Ticket {
    pub(crate) region: usize,
    /// How many inspections had been put into effect when it began.
    inspections: u64,
}

impl AnalysisQueue {
    pub(crate) fn want(&self, region: usize) {
        self.state.lock().wanted.insert(region);
        self.is_wanted.notify_one();
    }

    /// The next to analyse, if there is one.
    pub(crate) fn begin(&self) -> Option<Ticket> {
        let mut state = self.state.lock();
        Some(Ticket {
            region: state.wanted.pop_first()?,
            inspections: state.inspections,
        })
    }

    pub(crate) async fn until_wanted(&self) {
        self.is_wanted.notified().await;
    }

    pub(crate) fn finish(&self, ticket: Ticket, reading: Reading) {
        self.state.lock().finished.push((ticket, reading));
    }

    /// Called once an inspection has been taken.
    pub(super) fn note_inspection(&self) {
        self.state.lock().inspections += 1;
    }

    /// The finished analyses, each with its region.
    ///
    /// An analysis holds for as long as the catalog is as the latest inspection saw it, but only if it
    /// began after that inspection. Any other may have missed a change, and so is made again.
    pub(super) fn take_finished(&self) -> Vec<(usize, Reading)> {
        let (finished, inspections) = {
            let mut state = self.state.lock();
            (mem::take(&mut state.finished), state.inspections)
        };
        let mut current = Vec::new();
        for (ticket, reading) in finished {
            if ticket.inspections == inspections {
                current.push((ticket.region, reading));
            } else {
                self.want(ticket.region);
            }
        }
        current
    }
}
