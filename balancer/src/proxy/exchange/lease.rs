//! A request's place in the count of its server's requests in flight.

use std::rc::Rc;

use crate::cluster::{Destination, Outcome};
use crate::policy::Request;
use crate::proxy::upstream::Fault;
use crate::proxy::worker::Worker;

/// Tells the cluster exactly once that a request has ended, however it ends. Otherwise the server
/// would look busier, or less busy, than it is for ever after.
///
/// A request is cancelled by dropping its future or its response's body. That drops the lease,
/// which then reports an outcome that counts neither for nor against the server.
pub(super) struct Lease {
    worker: Rc<Worker>,
    pub(super) destination: Destination,
    is_finished: bool,
}

impl Lease {
    /// `destination` is what `Cluster::begin` returned for the request.
    pub(super) fn new(worker: Rc<Worker>, destination: Destination) -> Self {
        Self {
            worker,
            destination,
            is_finished: false,
        }
    }

    /// `hints` are the request, and the entities that its response named.
    pub(super) fn finish(mut self, outcome: Outcome, hints: Option<(&Request<'_>, &[u8])>) {
        self.is_finished = true;
        let cluster = &self.worker.cluster;
        cluster.finish(&self.destination, outcome, hints);
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if !self.is_finished {
            let cluster = &self.worker.cluster;
            cluster.finish(&self.destination, Outcome::Unknown, None);
        }
    }
}

/// How a fault in the middle of a response's body reflects on the server.
pub(super) fn outcome_of(fault: Fault) -> Outcome {
    match fault {
        Fault::Closed | Fault::Malformed => Outcome::Failed,
        Fault::ClientBody => Outcome::Unknown,
    }
}
