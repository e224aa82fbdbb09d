//! Where one server is, and how the requests that were sent to it have ended.

use std::net::SocketAddr;
use std::time::Duration;

use super::status::RequestCounts;

/// A server is due to be ejected when this many requests in a row have failed. One failure alone
/// may be the fault of that request.
const MAX_FAILURES: u32 = 3;

/// It is also due when this many responses have had a 5xx status, with no other status between
/// them. This takes more, because a healthy server answers so to any page that has a bug.
const MAX_SERVER_ERRORS: u32 = 10;

/// Where a request is sent.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Destination {
    /// The server's slot in the registry, and its position in the router.
    pub(crate) slot: usize,
    /// This changes whenever the old connections are of no more use, because the slot has a new
    /// process or a new address.
    pub(crate) incarnation: u64,
    pub(crate) address: SocketAddr,
    /// A member's instance number, which a request must show to be given hints. A backend has 0.
    pub(crate) instance: u64,
    pub(crate) is_member: bool,
}

/// What the proxy needs to know of a server besides where it is.
#[derive(Default)]
pub(crate) struct Names {
    pub(crate) name: String,
    /// The name that its certificate must be for.
    pub(crate) host: String,
    /// What sessions know it by, if sessions are kept.
    pub(crate) label: String,
}

/// What became of a request, as far as that says something about the server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// The server answered with a status below 500, and took this long to begin.
    Answered(Duration),
    /// The server answered with a 5xx status, and took this long to begin.
    ServerError(Duration),
    /// The server's answer could not be parsed. That is a fault of the page, which every server
    /// would repeat, so it ejects none.
    Malformed,
    /// The server took the connection, but gave no whole answer, or none in time.
    Failed,
    /// No connection to the server could be made.
    Unreachable,
    /// Nothing was learned: the client gave up, for example, or the fault was the balancer's.
    Unknown,
}

pub(super) struct Endpoint {
    /// Where new requests are sent.
    pub(super) destination: Destination,
    /// Whether the server is a member whose heartbeats have stopped.
    pub(super) is_silent_member: bool,
    /// The hash of what sessions know the server by, if sessions are kept.
    pub(super) label: Option<u64>,
    /// Whether its sessions still go to it, which they may though it gets no new ones.
    pub(super) keeps_sessions: bool,
    pub(super) counts: RequestCounts,
    failures_in_a_row: u32,
    server_errors_in_a_row: u32,
}

impl Endpoint {
    pub(super) fn new(destination: Destination) -> Self {
        Self {
            destination,
            is_silent_member: false,
            label: None,
            keeps_sessions: false,
            counts: RequestCounts::default(),
            failures_in_a_row: 0,
            server_errors_in_a_row: 0,
        }
    }

    /// Whether a request that was sent to `destination` went to the server as it is at present.
    pub(super) fn is_still_at(&self, destination: &Destination) -> bool {
        self.destination.incarnation == destination.incarnation
    }

    /// Counts how a request ended, and returns whether the server is due to be ejected.
    pub(super) fn count_outcome(&mut self, outcome: Outcome) -> bool {
        match outcome {
            Outcome::Unknown => return false,
            Outcome::Malformed => self.counts.failures += 1,
            Outcome::Answered(took) => {
                self.count_response(took);
                self.failures_in_a_row = 0;
                self.server_errors_in_a_row = 0;
            }
            Outcome::ServerError(took) => {
                self.count_response(took);
                self.counts.server_errors += 1;
                self.failures_in_a_row = 0;
                self.server_errors_in_a_row += 1;
            }
            Outcome::Failed => {
                self.counts.failures += 1;
                self.failures_in_a_row += 1;
            }
            // This cannot be the fault of the request, so once is enough.
            Outcome::Unreachable => {
                self.counts.failures += 1;
                self.failures_in_a_row = MAX_FAILURES;
            }
        }

        let is_due = self.failures_in_a_row >= MAX_FAILURES
            || self.server_errors_in_a_row >= MAX_SERVER_ERRORS;
        if is_due {
            // Otherwise its first failure after it returns would eject it again.
            self.failures_in_a_row = 0;
            self.server_errors_in_a_row = 0;
        }
        is_due
    }

    fn count_response(&mut self, took: Duration) {
        self.counts.responses += 1;
        self.counts.response_seconds += took.as_secs_f64();
    }
}
