//! The event loop. A closed set of clients each play one connection of the trace after another.
//! A request is a list of legs, and each processor or disk takes its legs in the order they come.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use super::costs::{Costs, Mechanism, Storage};
use super::dispatch::Dispatcher;
use super::node::{Node, Queue};
use crate::emulator::tally::Latencies;
use crate::results::Run;
use crate::trace::Trace;

/// In nanoseconds, as all times here. Loads are measured and policies review this often.
const TICK: u64 = 250_000_000;

pub(super) struct Cluster {
    pub(super) servers: usize,
    pub(super) cores_each: u32,
    pub(super) cache_bytes: u64,
    pub(super) is_lru: bool,
    pub(super) clients: usize,
    pub(super) costs: Costs,
    pub(super) mechanism: Mechanism,
    /// The first so many requests are not measured.
    pub(super) warm_up: usize,
}

#[derive(Clone, Copy)]
enum Place {
    FrontEnd,
    Database,
    Processor(usize),
    Disk(usize),
}

enum Leg {
    /// For so many microseconds.
    Work(Place, f64),
    Route,
    Read,
    MissEnds,
    Finish,
}

#[derive(Default)]
struct Client {
    step: u32,
    legs: VecDeque<Leg>,
    began: u64,
    is_measured: bool,
    /// After a single handoff, no policy sees the connection's later requests.
    goes_unseen: bool,
    /// The server that has its connection, now and when this request came.
    handler: Option<usize>,
    came_to: Option<usize>,
    server: usize,
}

#[derive(Default)]
struct Tally {
    latencies: Latencies,
    served: Vec<u64>,
    hits: u64,
    misses: u64,
    statements: u64,
    evictions: u64,
    forwarded: u64,
    finished: u64,
    /// The time and `finished` when measuring began, and when the trace ran out of connections.
    began: Option<(u64, u64)>,
    ran_out: Option<(u64, u64)>,
}

struct Engine<'a> {
    trace: &'a Trace,
    cluster: &'a Cluster,
    dispatcher: Dispatcher,
    nodes: Vec<Node>,
    front_end: Queue,
    database: Queue,
    now: u64,
    connections_begun: usize,
    requests_begun: usize,
    broadcasts: u64,
    tally: Tally,
}

pub(super) fn run(trace: &Trace, cluster: &Cluster, dispatcher: Dispatcher) -> Run {
    let mut engine = Engine {
        trace,
        cluster,
        dispatcher,
        nodes: (0..cluster.servers).map(|_| Node::new(cluster)).collect(),
        front_end: Queue::new(cluster.costs.front_end_cores),
        database: Queue::new(cluster.costs.database_cores),
        now: 0,
        connections_begun: 0,
        requests_begun: 0,
        broadcasts: 0,
        tally: Tally {
            served: vec![0; cluster.servers],
            ..Tally::default()
        },
    };
    let mut clients: Vec<_> = (0..cluster.clients).map(|_| Client::default()).collect();
    clients
        .iter_mut()
        .for_each(|client| engine.begin_connection(client));
    let (mut events, mut last_tick): (BinaryHeap<_>, _) =
        ((0..clients.len()).map(|at| Reverse((0, at))).collect(), 0);
    while let Some(mut next) = events.peek_mut() {
        let Reverse((now, position)) = *next;
        engine.now = now;
        if now - last_tick >= TICK {
            engine.tick(now - std::mem::replace(&mut last_tick, now));
        }
        match engine.advance(&mut clients[position]) {
            Some(until) => *next = Reverse((until, position)),
            None => _ = std::collections::binary_heap::PeekMut::pop(next),
        }
    }
    engine.into_run()
}

impl Engine<'_> {
    fn tick(&mut self, elapsed: u64) {
        self.nodes
            .iter_mut()
            .for_each(|node| node.measure_load(self.now, elapsed));
        self.dispatcher
            .review(&self.nodes, Duration::from_nanos(self.now));
    }

    /// Goes on to the client's next wait, and returns its end. None if the trace is over.
    fn advance(&mut self, client: &mut Client) -> Option<u64> {
        loop {
            match client.legs.pop_front()? {
                Leg::Work(place, microseconds) if microseconds > 0.0 => {
                    return Some(self.work(place, microseconds));
                }
                Leg::Work(..) => {}
                Leg::Route => self.route(client),
                Leg::Read => self.read(client),
                Leg::MissEnds => self.nodes[client.server].miss_queue -= 1,
                Leg::Finish => self.finish(client),
            }
        }
    }

    fn work(&mut self, place: Place, mut microseconds: f64) -> u64 {
        let queue = match place {
            Place::FrontEnd => &mut self.front_end,
            Place::Database => &mut self.database,
            Place::Disk(node) => &mut self.nodes[node].disk,
            Place::Processor(node) => {
                let node = &mut self.nodes[node];
                let unheard = self.broadcasts
                    - std::mem::replace(&mut node.broadcasts_heard, self.broadcasts);
                microseconds += unheard as f64 * self.cluster.costs.message;
                &mut node.processor
            }
        };
        queue.add(self.now, (microseconds * 1e3) as u64)
    }

    fn begin_connection(&mut self, client: &mut Client) {
        let Some(&step) = self.trace.connections.get(self.connections_begun) else {
            self.tally
                .ran_out
                .get_or_insert((self.now, self.tally.finished));
            return;
        };
        // Without a front end, connections come to the nodes in turn, as by DNS.
        client.handler = self
            .dispatcher
            .is_decentralised()
            .then(|| self.connections_begun % self.nodes.len());
        client.legs.extend(
            client
                .handler
                .map(|node| Leg::Work(Place::Processor(node), self.cluster.costs.connection)),
        );
        client.goes_unseen = false;
        self.connections_begun += 1;
        self.begin_request(client, step);
    }

    fn begin_request(&mut self, client: &mut Client, step: u32) {
        (client.step, client.began, client.came_to) = (step, self.now, client.handler);
        client.is_measured = self.requests_begun >= self.cluster.warm_up;
        self.requests_begun += 1;
        if client.is_measured {
            self.tally
                .began
                .get_or_insert((self.now, self.tally.finished));
        }
        if let Some(place) = self.balancer(client).filter(|_| !client.goes_unseen) {
            client
                .legs
                .push_back(Leg::Work(place, self.cluster.costs.front_end));
        }
        client.legs.push_back(Leg::Route);
    }

    /// Where a request passes a balancer. None where a node reads it itself, to hand it on.
    fn balancer(&self, client: &Client) -> Option<Place> {
        match client
            .handler
            .filter(|_| self.dispatcher.is_decentralised())
        {
            Some(node) => {
                (self.cluster.mechanism == Mechanism::Relay).then_some(Place::Processor(node))
            }
            None => Some(Place::FrontEnd),
        }
    }

    fn route(&mut self, client: &mut Client) {
        let Cluster {
            costs, mechanism, ..
        } = self.cluster;
        client.server = match client.handler.filter(|_| client.goes_unseen) {
            Some(handler) => {
                self.dispatcher.count_unrouted(handler);
                handler
            }
            None => self.dispatcher.route(
                self.trace,
                self.trace.page(client.step),
                client.handler,
                &self.nodes,
            ),
        };
        self.nodes[client.server].in_progress += 1;
        let is_relayed_by_front_end =
            *mechanism == Mechanism::Relay && !self.dispatcher.is_decentralised();
        match client.handler {
            None if !is_relayed_by_front_end => client
                .legs
                .push_back(Leg::Work(Place::Processor(client.server), costs.connection)),
            Some(handler) if handler != client.server && !is_relayed_by_front_end => {
                self.tally.forwarded += u64::from(client.is_measured);
                let cost = match mechanism {
                    Mechanism::IdealHandoff => 0.0,
                    Mechanism::BackEndForwarding => costs.fetch,
                    _ => costs.forward,
                };
                client
                    .legs
                    .push_back(Leg::Work(Place::Processor(handler), cost));
            }
            _ => {}
        }
        let stays = matches!(mechanism, Mechanism::Relay | Mechanism::BackEndForwarding);
        client.handler = client.handler.filter(|_| stays).or(Some(client.server));
        client.legs.push_back(Leg::Read);
    }

    fn read(&mut self, client: &mut Client) {
        let (costs, page, server) = (
            &self.cluster.costs,
            self.trace.page(client.step),
            client.server,
        );
        let found = self.nodes[server].cache.read(self.trace.reads(page));
        let (statements, kb) = (
            found.statements + u64::from(page.statements),
            f64::from(page.bytes) / 1e3,
        );
        if statements > 0 {
            let place = match costs.storage {
                Storage::Database => Place::Database,
                Storage::OwnDisk => Place::Disk(server),
                Storage::BlockingDisk => Place::Processor(server),
            };
            let work = statements as f64 * costs.miss
                + found.loaded_bytes as f64 / 1e3 * costs.miss_per_kb;
            client.legs.extend([Leg::Work(place, work), Leg::MissEnds]);
            self.nodes[server].miss_queue += 1;
            self.broadcasts +=
                u64::from(matches!(self.dispatcher, Dispatcher::L2s(_)) && self.nodes.len() > 1);
        }
        client.legs.push_back(Leg::Work(
            Place::Processor(server),
            costs.hit + kb * costs.hit_per_kb,
        ));
        let passed_on_by = match self.cluster.mechanism {
            Mechanism::Relay => self.balancer(client),
            _ => client
                .handler
                .filter(|handler| *handler != server)
                .map(Place::Processor),
        };
        client
            .legs
            .extend(passed_on_by.map(|place| Leg::Work(place, kb * costs.relay_per_kb)));
        client.legs.push_back(Leg::Finish);
        if client.is_measured {
            self.tally.hits += found.hits;
            self.tally.misses += found.misses;
            self.tally.statements += statements;
            self.tally.evictions += found.evictions;
        }
    }

    fn finish(&mut self, client: &mut Client) {
        self.nodes[client.server].in_progress -= 1;
        self.dispatcher.finish(
            self.trace,
            self.trace.page(client.step),
            client.came_to,
            client.server,
        );
        self.tally.finished += 1;
        if client.is_measured {
            self.tally.served[client.server] += 1;
            self.tally
                .latencies
                .record(Duration::from_nanos(self.now - client.began));
        }
        client.goes_unseen = self.cluster.mechanism == Mechanism::SingleHandoff;
        match self.trace.next_on_connection(client.step) {
            Some(step) => self.begin_request(client, step),
            None => self.begin_connection(client),
        }
    }

    fn into_run(self) -> Run {
        let (tally, end) = (&self.tally, (self.now, self.tally.finished));
        let (requests, began) = (tally.served.iter().sum::<u64>(), tally.began.unwrap_or(end));
        // While the last connections end, the cluster is no longer saturated.
        let until = tally
            .ran_out
            .filter(|(time, done)| *time > began.0 && *done > began.1 + requests / 2)
            .unwrap_or(end);
        let throughput = (until.1 - began.1) as f64 / ((until.0 - began.0).max(1) as f64 / 1e9);
        let can_forward =
            self.dispatcher.is_decentralised() || self.cluster.mechanism != Mechanism::Relay;
        let mut run = Run {
            servers: self.nodes.len() as u32,
            round: 1,
            clients: self.cluster.clients as u32,
            requests,
            seconds: requests as f64 / throughput.max(f64::MIN_POSITIVE),
            throughput,
            hit_rate: Some(tally.hits as f64 / (tally.hits + tally.misses).max(1) as f64),
            evictions: Some(tally.evictions),
            db_statements: Some(tally.statements),
            forwarded: can_forward.then(|| tally.forwarded as f64 / requests.max(1) as f64),
            requests_per_server: tally.served.clone(),
            ..Run::default()
        };
        tally.latencies.describe(&mut run);
        run
    }
}
