//! The measurements of one simulated run. Times are in nanoseconds.
//!
//! A request is measured if it begins after the warm-up. The throughput is found differently: it is
//! the rate at which any requests finish, from the end of the warm-up until the trace has no
//! connection left to begin. After that the clients drop out one by one, and a cluster that is no
//! longer saturated would look slower than it is.
//!
//! That rate alone can flatter a cluster. Quick hits may use up the trace while the misses are still
//! queued, so that the clock would stop before their work is done. The measured requests therefore
//! take at least as long as the busiest part of the cluster needs for them.
//!
//! No client pauses, so by Little's law the mean response time is the number of clients divided by
//! the throughput. The single times give the percentiles, up to the moment when the trace runs out.
//! A trace can be too short for the queues to reach their lasting length. The single times then do
//! not have that mean, and the run gets no percentiles.

use std::time::Duration;

use crate::emulator::latencies::Latencies;
use crate::results::Run;
use crate::simulate::cluster::{Cluster, Found};

/// The recorded times stand for the lasting load if their mean is off by no more than this share.
const MAX_ERROR_OF_MEAN: f64 = 0.1;

/// A time, and how many requests had finished by then.
#[derive(Clone, Copy)]
struct Moment {
    time: u64,
    finished: u64,
}

/// How long one part of the cluster has to work for the measured requests.
pub(crate) struct Demand {
    pub(crate) part: &'static str,
    pub(crate) time: u64,
}

#[derive(Default)]
pub(crate) struct Measurements {
    // These count only the measured requests.
    latencies: Latencies,
    requests_per_server: Vec<u64>,
    hits: u64,
    misses: u64,
    statements: u64,
    evictions: u64,
    forwarded: u64,
    peer_calls: u64,

    /// The requests that have finished, with those of the warm-up.
    finished: u64,
    warm_up_ended: Option<Moment>,
    trace_ran_out: Option<Moment>,
}

impl Measurements {
    pub(crate) fn new(servers: usize) -> Self {
        Self {
            requests_per_server: vec![0; servers],
            ..Self::default()
        }
    }

    /// A measured request begins. Only the first call has an effect.
    pub(crate) fn note_warm_up_ended(&mut self, now: u64) {
        if self.warm_up_ended.is_none() {
            self.warm_up_ended = Some(self.moment(now));
        }
    }

    /// A client has found no connection left to play. Only the first call has an effect.
    pub(crate) fn note_trace_ran_out(&mut self, now: u64) {
        if self.trace_ran_out.is_none() {
            self.trace_ran_out = Some(self.moment(now));
        }
    }

    /// Any request has finished, measured or not.
    pub(crate) fn note_finished(&mut self) {
        self.finished += 1;
    }

    pub(crate) fn count_forwarded(&mut self) {
        self.forwarded += 1;
    }

    /// `statements` are all of the request's, with those that no cache could have saved.
    pub(crate) fn count_reads(&mut self, found: &Found, statements: u64) {
        self.hits += found.hits;
        self.misses += found.misses;
        self.evictions += found.evictions;
        self.statements += statements;
    }

    /// As in a live run, what a peer answers counts as a hit if the peer had it cached.
    pub(crate) fn count_peer_call(&mut self, found: &Found) {
        self.peer_calls += 1;
        self.count_reads(found, found.statements);
    }

    pub(crate) fn count_response(&mut self, server: usize, began: u64, now: u64) {
        self.requests_per_server[server] += 1;
        if self.trace_ran_out.is_none_or(|moment| began <= moment.time) {
            self.latencies.record(Duration::from_nanos(now - began));
        }
    }

    /// `can_forward` says whether the nodes of this cluster ever give requests to each other.
    pub(crate) fn into_run(
        self,
        end: u64,
        cluster: &Cluster,
        can_forward: bool,
        busiest: Demand,
    ) -> Run {
        let requests = self.requests_per_server.iter().sum();
        let busy_seconds = busiest.time.max(1) as f64 / 1e9;
        let most_throughput = requests as f64 / busy_seconds;
        let throughput = self.throughput(end, requests).min(most_throughput);
        let forwarded_share = share(self.forwarded, requests);
        let mut run = Run {
            servers: cluster.servers as u32,
            round: 1,
            clients: cluster.clients as u32,
            requests,
            seconds: requests as f64 / throughput.max(f64::MIN_POSITIVE),
            throughput,
            database_cpu: cluster.database_cpu,
            bottleneck: Some(busiest.part.to_owned()),
            bottleneck_use: Some(throughput / most_throughput.max(f64::MIN_POSITIVE)),
            hit_rate: Some(share(self.hits, self.hits + self.misses)),
            evictions: Some(self.evictions),
            db_statements: Some(self.statements),
            peer_calls: cluster.cooperates.then_some(self.peer_calls),
            forwarded: can_forward.then_some(forwarded_share),
            requests_per_server: self.requests_per_server,
            ..Run::default()
        };
        if throughput > 0.0 {
            let mean_ms = 1e3 * cluster.clients as f64 / throughput;
            if (self.latencies.mean_ms() / mean_ms - 1.0).abs() <= MAX_ERROR_OF_MEAN {
                self.latencies.describe(&mut run);
            }
            run.mean_ms = Some(mean_ms);
        }
        run
    }

    /// In requests per second. If the trace ran out before half of the measured requests had
    /// finished, the time until then says too little, and we count until the `end` of the run.
    fn throughput(&self, end: u64, measured_requests: u64) -> f64 {
        let end = self.moment(end);
        let from = self.warm_up_ended.unwrap_or(end);
        let halfway = from.finished + measured_requests / 2;
        let until = match self.trace_ran_out {
            Some(ran_out) if ran_out.time > from.time && ran_out.finished > halfway => ran_out,
            _ => end,
        };

        let finished = until.finished - from.finished;
        let seconds = (until.time - from.time).max(1) as f64 / 1e9;
        finished as f64 / seconds
    }

    fn moment(&self, time: u64) -> Moment {
        Moment {
            time,
            finished: self.finished,
        }
    }
}

/// This is 0 for a share of nothing.
fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}
