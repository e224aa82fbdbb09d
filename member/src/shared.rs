//! The state that the layer, the heartbeats and the admin listener share.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use calb_wire::{Classifier, Phase, Report, Token};
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::activity::Activity;
use crate::caching::MemberCache;
use crate::settings::Counters;

pub(crate) struct Shared {
    pub(crate) token: Token,
    /// The parts of a report that never change. Each heartbeat fills in the rest.
    pub(crate) identity: Report,
    /// The heartbeats watch this, so that they report a change at once.
    pub(crate) deployment: watch::Sender<Deployment>,
    pub(crate) activity: Activity,
    /// The latest load, from 0 to 100.
    pub(crate) load: Mutex<f64>,
    /// How many members a balancer last said there are.
    pub(crate) known_members: AtomicU32,
    pub(crate) counters: Counters,
    /// This is `None` if the builder was given no cache.
    pub(crate) caching: Option<MemberCache>,
}

/// What the application can change while the member runs.
pub(crate) struct Deployment {
    pub(crate) phase: Phase,
    classifier: Arc<Classifier>,
}

impl Deployment {
    pub(crate) fn serving(classifier: Classifier) -> Self {
        Self {
            phase: Phase::Serving,
            classifier: Arc::new(classifier),
        }
    }
}

impl Shared {
    /// The transaction types that are deployed at this moment.
    pub(crate) fn classifier(&self) -> Arc<Classifier> {
        self.deployment.borrow().classifier.clone()
    }

    pub(crate) fn set_classifier(&self, classifier: Classifier) {
        let classifier = Arc::new(classifier);
        self.deployment
            .send_modify(|deployment| deployment.classifier = classifier);
    }

    /// Changes the phase, unless the member is draining, which cannot be undone.
    pub(crate) fn enter(&self, phase: Phase) {
        self.deployment.send_modify(|deployment| {
            if deployment.phase != Phase::Draining {
                deployment.phase = phase;
            }
        });
    }
}
