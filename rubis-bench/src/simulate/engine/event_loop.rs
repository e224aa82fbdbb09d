//! The event loop, which plays a trace on a cluster. Times are in nanoseconds.
//!
//! A fixed number of clients each play one connection of the trace after another, without pauses.
//! A client has one request under way, and a list of the stages that the request has yet to pass:
//!
//! 1. work at a balancer, if the request passes one;
//! 2. `Route`, which chooses the server, and then any work for getting the request there;
//! 3. `Read`, which looks in the server's cache, and then work at the storage for the misses;
//! 4. work at the server, and at whoever passes the response on;
//! 5. `Finish`, which begins the next request.
//!
//! Only work takes time. `Route` and `Read` add the stages that follow them once they are reached,
//! so each decision sees the loads and caches as they are at that moment.
//!
//! A queue can tell at once when new work will end. So each client has exactly one event, the end
//! of its present work, and the loop always goes on with the client whose event is the earliest.
//! Time therefore never runs backwards, and every queue gets its work in order of arrival. Events
//! at the same time are ordered by client, so the same input always gives the same result.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use super::describe::Arrival;
use super::dispatch::Dispatcher;
use super::measurements::{Demand, Measurements};
use crate::results::Run;
use crate::simulate::cluster::{Call, Cluster, Mechanism, Node, Peers, Queue, Storage};
use crate::simulate::trace::{Request, Trace};

/// Loads are measured, and policies regroup, at the first event after each such interval.
const TICK: u64 = 250_000_000;

/// Plays the whole trace, and returns what was measured.
pub(crate) fn run(trace: &Trace, cluster: &Cluster, dispatcher: Dispatcher) -> Run {
    let mut engine = Engine::new(trace, cluster, dispatcher);

    let mut clients = Vec::with_capacity(cluster.clients);
    let mut events = BinaryHeap::with_capacity(cluster.clients);
    for position in 0..cluster.clients {
        let mut client = Client::default();
        engine.begin_connection(&mut client);
        clients.push(client);
        events.push(Reverse(Event {
            time: 0,
            client: position,
        }));
    }

    // Changing the earliest event in place sorts the heap once, where a pop and a push would twice.
    while let Some(mut earliest) = events.peek_mut() {
        let Reverse(Event { time, client }) = *earliest;
        engine.move_clock_to(time);
        match engine.advance(&mut clients[client]) {
            Some(time) => *earliest = Reverse(Event { time, client }),
            None => {
                PeekMut::pop(earliest);
            }
        }
    }
    engine.into_run()
}

/// The moment at which a client's work ends. The order of the fields is the order of events.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Event {
    time: u64,
    client: usize,
}

/// Where work is done. The numbers are those of nodes.
#[derive(Clone, Copy)]
enum Place {
    Client,
    FrontEnd,
    Database,
    Processor(usize),
    Disk(usize),
}

enum Stage {
    Work {
        place: Place,
        microseconds: f64,
    },
    Route,
    Read,
    /// The storage has answered, so the request leaves its server's miss queue.
    EndMiss,
    Finish,
}

#[derive(Default)]
struct Client {
    /// The node that has the connection. With a front end there is none until the first request
    /// has been routed. A front end that relays keeps the connection itself, and then this is the
    /// server of the first request.
    handler: Option<usize>,
    /// Whether requests stay at the handler without a policy seeing them. That is so after a
    /// single handoff.
    is_pinned: bool,
    /// The connection's position in the trace, and its last request that has been answered.
    connection: usize,
    previous: Option<Request>,

    /// The request under way, which the other fields describe.
    request: Request,
    stages: VecDeque<Stage>,
    began: u64,
    is_measured: bool,
    /// The handler when the request came. A handoff may have changed the handler since.
    handler_on_arrival: Option<usize>,
    /// The node that answers it, once it has been routed.
    server: usize,
}

impl Client {
    fn arrival<'a>(&self, trace: &'a Trace) -> Arrival<'a> {
        Arrival {
            page: trace.page_of(self.request),
            previous: self.previous.map(|request| trace.page_of(request)),
            connection: self.connection as u64,
        }
    }

    fn add_work(&mut self, place: Place, microseconds: f64) {
        // Work that costs nothing must not wait in a queue behind other work.
        if microseconds > 0.0 {
            self.stages.push_back(Stage::Work {
                place,
                microseconds,
            });
        }
    }
}

struct Engine<'a> {
    trace: &'a Trace,
    cluster: &'a Cluster,
    dispatcher: Dispatcher,
    nodes: Vec<Node>,
    /// This is `None` unless the nodes cooperate.
    peers: Option<Peers>,
    front_end: Queue,
    database: Queue,
    /// The cores that all parts share, if they run on one machine.
    machine: Option<Queue>,
    now: u64,
    last_tick: u64,
    connections_begun: usize,
    requests_begun: usize,
    /// How many times a node has told all the others of a change to its cache.
    broadcasts: u64,
    measurements: Measurements,
}

impl<'a> Engine<'a> {
    fn new(trace: &'a Trace, cluster: &'a Cluster, dispatcher: Dispatcher) -> Self {
        Self {
            trace,
            cluster,
            dispatcher,
            nodes: (0..cluster.servers).map(|_| Node::new(cluster)).collect(),
            peers: cluster.cooperates.then(|| Peers::new(cluster.servers)),
            front_end: Queue::new(cluster.costs.front_end_cores),
            database: match cluster.database_cpu {
                Some(cores) => Queue::with_allowance(cores),
                None => Queue::new(cluster.costs.database_cores),
            },
            machine: cluster.costs.shared_cores.map(Queue::new),
            now: 0,
            last_tick: 0,
            connections_begun: 0,
            requests_begun: 0,
            broadcasts: 0,
            measurements: Measurements::new(cluster.servers),
        }
    }

    fn move_clock_to(&mut self, now: u64) {
        self.now = now;
        let elapsed = now - self.last_tick;
        if elapsed < TICK {
            return;
        }
        self.last_tick = now;
        for node in &mut self.nodes {
            node.measure_load(now, elapsed);
        }
        if let Some(peers) = &mut self.peers {
            peers.review_copies(&mut self.nodes, now);
        }
        self.dispatcher
            .review(&self.nodes, Duration::from_nanos(now));
    }

    /// Takes the client through its stages up to its next work, and returns when that work ends.
    /// Returns `None` if the trace has nothing left for the client.
    fn advance(&mut self, client: &mut Client) -> Option<u64> {
        while let Some(stage) = client.stages.pop_front() {
            match stage {
                Stage::Work {
                    place,
                    microseconds,
                } => return Some(self.enqueue(place, microseconds, client.is_measured)),
                Stage::Route => self.route(client),
                Stage::Read => self.read(client),
                Stage::EndMiss => self.nodes[client.server].miss_queue -= 1,
                Stage::Finish => self.finish(client),
            }
        }
        None
    }

    /// Returns when the work will be done. On one machine it queues both at its own place and for
    /// the shared cores, and ends when it has passed both.
    fn enqueue(&mut self, place: Place, mut microseconds: f64, is_measured: bool) -> u64 {
        if let Place::Processor(node) = place {
            microseconds += self.hear_broadcasts(node);
        }
        let cost = (microseconds * 1e3) as u64;
        let done_by_machine = match (&mut self.machine, place) {
            (None, _) | (_, Place::Disk(_)) => self.now,
            (Some(machine), _) => machine.add(self.now, cost, is_measured),
        };
        let queue = match place {
            Place::Client => return done_by_machine,
            Place::FrontEnd => &mut self.front_end,
            Place::Database => &mut self.database,
            Place::Processor(node) => &mut self.nodes[node].processor,
            Place::Disk(node) => &mut self.nodes[node].disk,
        };
        queue.add(self.now, cost, is_measured).max(done_by_machine)
    }

    /// Returns the microseconds that `node` needs for the broadcasts since its last work. It pays
    /// for them with its next work, which saves us from visiting every node for every broadcast.
    fn hear_broadcasts(&mut self, node: usize) -> f64 {
        let node = &mut self.nodes[node];
        let unheard = self.broadcasts - node.broadcasts_heard;
        node.broadcasts_heard = self.broadcasts;
        unheard as f64 * self.cluster.costs.message
    }

    /// Gives the client the trace's next connection. If there is none, it gets no more stages.
    fn begin_connection(&mut self, client: &mut Client) {
        let Some(first_request) = self.trace.first_of_connection(self.connections_begun) else {
            self.measurements.note_trace_ran_out(self.now);
            return;
        };

        client.is_pinned = false;
        client.connection = self.connections_begun;
        client.previous = None;
        client.handler = None;
        if self.dispatcher.is_decentralised() {
            // Without a front end, connections come to the nodes in turn, as by DNS.
            let node = self.connections_begun % self.nodes.len();
            client.handler = Some(node);
            client.add_work(Place::Processor(node), self.cluster.costs.connection);
        }
        self.connections_begun += 1;
        self.begin_request(client, first_request);
    }

    fn begin_request(&mut self, client: &mut Client, request: Request) {
        client.request = request;
        client.began = self.now;
        client.handler_on_arrival = client.handler;
        client.is_measured = self.requests_begun >= self.cluster.warm_up_requests;
        self.requests_begun += 1;
        if client.is_measured {
            self.measurements.note_warm_up_ended(self.now);
        }

        if self.machine.is_some() {
            client.add_work(Place::Client, self.cluster.costs.client);
        }
        if !client.is_pinned
            && let Some(balancer) = self.balancer_of(client)
        {
            client.add_work(balancer, self.cluster.costs.front_end);
        }
        client.stages.push_back(Stage::Route);
    }

    /// Where the client's requests pass a balancer.
    ///
    /// Without a front end, a relaying balancer runs on the handler's processor. A node that hands
    /// off or fetches needs no balancer, since it reads the request itself.
    fn balancer_of(&self, client: &Client) -> Option<Place> {
        if !self.dispatcher.is_decentralised() {
            return Some(Place::FrontEnd);
        }
        match self.cluster.mechanism {
            Mechanism::Relay => client.handler.map(Place::Processor),
            _ => None,
        }
    }

    /// Whether the nodes have the clients' connections, and so give requests to each other. They
    /// do unless a front end relays everything.
    fn nodes_have_connections(&self) -> bool {
        self.dispatcher.is_decentralised() || self.cluster.mechanism != Mechanism::Relay
    }

    fn route(&mut self, client: &mut Client) {
        client.server = self.choose_server(client);
        self.nodes[client.server].in_progress += 1;

        if self.nodes_have_connections() {
            self.pay_for_reaching_server(client);
        }
        if client.handler.is_none() || self.cluster.mechanism.moves_connections() {
            client.handler = Some(client.server);
        }
        client.stages.push_back(Stage::Read);
    }

    fn choose_server(&mut self, client: &Client) -> usize {
        if client.is_pinned
            && let Some(handler) = client.handler
        {
            self.dispatcher.count_unrouted(handler);
            return handler;
        }
        let arrival = client.arrival(self.trace);
        self.dispatcher
            .route(self.trace, arrival, client.handler, &self.nodes)
    }

    /// The first server pays for opening the connection that the front end hands to it. A handler
    /// pays for each request that it gives to another node.
    fn pay_for_reaching_server(&mut self, client: &mut Client) {
        let costs = &self.cluster.costs;
        let Some(handler) = client.handler else {
            client.add_work(Place::Processor(client.server), costs.connection);
            return;
        };
        if handler == client.server {
            return;
        }

        let cost = match self.cluster.mechanism {
            Mechanism::Relay | Mechanism::SingleHandoff | Mechanism::MultipleHandoff => {
                costs.forward
            }
            Mechanism::BackEndForwarding => costs.fetch,
            Mechanism::IdealHandoff => 0.0,
        };
        client.add_work(Place::Processor(handler), cost);
        if client.is_measured {
            self.measurements.count_forwarded();
        }
    }

    /// Looks in the server's cache, and adds all the remaining stages of the request.
    fn read(&mut self, client: &mut Client) {
        let page = self.trace.page_of(client.request);
        let reads = self.trace.reads(page);
        let (found, calls) = match &mut self.peers {
            Some(peers) => peers.read(&mut self.nodes, client.server, reads),
            None => (self.nodes[client.server].cache.read(reads), Vec::new()),
        };
        for call in calls {
            self.call_peer(client, &call);
        }
        let statements = found.statements + u64::from(page.statements);
        if client.is_measured {
            self.measurements.count_reads(&found, statements);
        }

        if statements > 0 {
            self.go_to_storage(client, client.server, statements, found.loaded_bytes);
        }
        self.respond(client, page.bytes);
        client.stages.push_back(Stage::Finish);
    }

    /// The asker and the home each pay half of a call. The home also pays for what it must load.
    fn call_peer(&mut self, client: &mut Client, Call { home, found }: &Call) {
        if client.is_measured {
            self.measurements.count_peer_call(found);
        }
        let half = self.cluster.costs.peer_call / 2.0;
        client.add_work(Place::Processor(client.server), half);
        client.add_work(Place::Processor(*home), half);
        if found.statements > 0 {
            self.go_to_storage(client, *home, found.statements, found.loaded_bytes);
        }
    }

    /// Adds the work of the `statements` that `loader` sends for the client's request.
    fn go_to_storage(
        &mut self,
        client: &mut Client,
        loader: usize,
        statements: u64,
        loaded_bytes: u64,
    ) {
        let costs = &self.cluster.costs;
        let storage = match costs.storage {
            Storage::Database => Place::Database,
            Storage::OwnDisk => Place::Disk(loader),
            Storage::BlockingDisk => Place::Processor(loader),
        };
        let loaded_kb = loaded_bytes as f64 / 1e3;
        let cost = statements as f64 * costs.miss + loaded_kb * costs.miss_per_kb;

        self.nodes[client.server].miss_queue += 1;
        client.add_work(storage, cost);
        client.stages.push_back(Stage::EndMiss);
        let server_cost = statements as f64 * costs.load + loaded_kb * costs.load_per_kb;
        client.add_work(Place::Processor(loader), server_cost);

        if self.dispatcher.broadcasts_changes() && self.nodes.len() > 1 {
            self.broadcasts += 1;
        }
    }

    /// Adds the work of making a response of so many `bytes`, and of getting it to the client.
    fn respond(&self, client: &mut Client, bytes: u32) {
        let costs = &self.cluster.costs;
        let kb = f64::from(bytes) / 1e3;
        let server = Place::Processor(client.server);
        client.add_work(server, costs.hit + kb * costs.hit_per_kb);
        if let Some(relay) = self.relay_of(client) {
            client.add_work(relay, kb * costs.relay_per_kb);
        }
    }

    /// Who passes the response on. `None` if the server sends it to the client itself.
    fn relay_of(&self, client: &Client) -> Option<Place> {
        if self.cluster.mechanism == Mechanism::Relay {
            return self.balancer_of(client);
        }
        match client.handler {
            Some(handler) if handler != client.server => Some(Place::Processor(handler)),
            _ => None,
        }
    }

    fn finish(&mut self, client: &mut Client) {
        let server = client.server;
        self.nodes[server].in_progress -= 1;
        self.dispatcher.finish(
            self.trace,
            client.arrival(self.trace),
            client.handler_on_arrival,
            server,
            self.cluster.cooperates,
        );

        self.measurements.note_finished();
        if client.is_measured {
            self.measurements
                .count_response(server, client.began, self.now);
        }

        client.previous = Some(client.request);
        client.is_pinned = self.cluster.mechanism == Mechanism::SingleHandoff;
        match self.trace.next_on_connection(client.request) {
            Some(next) => self.begin_request(client, next),
            None => self.begin_connection(client),
        }
    }

    fn into_run(self) -> Run {
        let can_forward = self.nodes_have_connections();
        let busiest = self.busiest_part();
        self.measurements
            .into_run(self.now, self.cluster, can_forward, busiest)
    }

    /// The part of the cluster of which the measured requests ask the most time.
    fn busiest_part(&self) -> Demand {
        let demand = |part, queue: &Queue| Demand {
            part,
            time: queue.time_for_measured_work(),
        };
        let mut demands = vec![demand("the database", &self.database)];
        for node in &self.nodes {
            demands.push(demand("a server's processor", &node.processor));
            demands.push(demand("a server's disk", &node.disk));
        }
        if let Some(machine) = &self.machine {
            demands.push(demand("the shared cores", machine));
        }
        let front_end = demand("the front end", &self.front_end);
        demands.into_iter().fold(front_end, |busiest, other| {
            if other.time > busiest.time {
                other
            } else {
                busiest
            }
        })
    }
}
