//! Makes of a trace's page the request that a policy sees, as the proxy does.

use std::time::Duration;

use calb_balancer::policy::learn::{Learner, RouteTable, Sample, Visit};
use calb_balancer::policy::{Reads, Request};

use crate::simulate::trace::{Page, Trace};

/// A request at the balancer.
#[derive(Clone, Copy)]
pub(crate) struct Arrival<'a> {
    pub(super) page: &'a Page,
    /// The page that its connection last asked for. A trace has no other referrers.
    pub(super) previous: Option<&'a Page>,
    pub(super) connection: u64,
}

pub(crate) struct Describer {
    reads: Reads,
    /// Whether the balancer is told nothing of the trace's application: no types, and no hints.
    pub(super) is_plain: bool,
    learner: Learner,
    /// How many more samples the learner wants before its next review.
    room: usize,
    learnt: RouteTable,
}

impl Describer {
    pub(super) fn new(reads: Reads, is_plain: bool) -> Self {
        let learner = Learner::default();
        Self {
            reads,
            is_plain,
            room: learner.room(),
            learner,
            learnt: RouteTable::default(),
        }
    }

    /// As [`describe`](Self::describe), and learns from the request.
    pub(super) fn admit<'a>(&mut self, arrival: Arrival<'_>, trace: &'a Trace) -> Request<'a> {
        let (request, visit) = self.describe_with_visit(arrival, trace);
        // A request that wrote or failed has read nothing.
        if self.room > 0
            && !trace.reads(arrival.page).is_empty()
            && let Some(sample) = visit.and_then(|visit| Sample::of(visit, arrival.connection))
        {
            self.room -= 1;
            self.learner.add(sample);
        }
        request
    }

    pub(super) fn describe<'a>(&self, arrival: Arrival<'_>, trace: &'a Trace) -> Request<'a> {
        self.describe_with_visit(arrival, trace).0
    }

    /// The visit is there if the request's key is a learnt one.
    fn describe_with_visit<'a>(
        &self,
        arrival: Arrival<'_>,
        trace: &'a Trace,
    ) -> (Request<'a>, Option<Visit<'a>>) {
        let target = trace.target(arrival.page);
        let method = arrival.page.verb.method();
        let reads_types = matches!(self.reads, Reads::Types | Reads::TypesAndHints);
        let application = trace.application.as_ref();
        let application = application.filter(|_| reads_types && !self.is_plain);
        let mut request = match application {
            Some(application) => Request::classified(&application.classifier, &method, target),
            None => Request::unclassified(target),
        };

        let has_tag_header = application.is_some_and(|own| own.has_response_tags);
        if self.reads != Reads::TypesAndHints || !request.awaits_learnt_key(has_tag_header) {
            return (request, None);
        }
        let visit = Visit {
            referrer: arrival.previous.map(|page| trace.target(page)),
            only_reads: method.is_safe(),
            ..Visit::to(target)
        };
        self.learnt.add_key(visit, &mut request);
        (request, Some(visit))
    }

    pub(super) fn review(&mut self, servers: usize, now: Duration) {
        if self.learner.review(servers, now) {
            self.learnt = self.learner.table();
        }
        self.room = self.learner.room();
    }
}
