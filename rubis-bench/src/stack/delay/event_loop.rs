//! The thread that serves all connections of a relay.
//!
//! It has a timer of the kernel's, since those of Tokio and of `epoll_wait` count in milliseconds.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mio::event::Event;
use mio::net::{TcpListener, TcpStream};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};
use nix::sys::socket::setsockopt;
use nix::sys::socket::sockopt::ReceiveTimestampns;
use parking_lot::Mutex;
use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
    timerfd_settime,
};

use super::pacing::{Direction, Pacing};
use super::pipe::{Buffers, Pipe};

/// Further connections are closed at once. The largest stack has 64 × 63 between peers.
const MAX_CONNECTIONS: usize = 8192;
const MAX_EVENTS: usize = 256;

const WAKER: Token = Token(0);
const TIMER: Token = Token(1);
/// Routes and connections have the even numbers from this one on. A number is the token of the
/// listener or of the client's socket, and the odd one after it is that of the server's socket.
const FIRST_NUMBER: usize = 2;

pub(super) enum Command {
    /// Pass the connections of this listener on to that address.
    Route(TcpListener, SocketAddr),
    Stop,
}

struct Connection {
    client: TcpStream,
    server: TcpStream,
    requests: Pipe,
    answers: Pipe,
    /// The time of its latest entry in the `schedule`.
    scheduled: Option<Instant>,
}

pub(super) struct EventLoop {
    poll: Poll,
    commands: Receiver<Command>,
    pacing: Arc<Mutex<Pacing>>,
    buffers: Buffers,
    routes: HashMap<usize, (TcpListener, SocketAddr)>,
    connections: HashMap<usize, Connection>,
    next_number: usize,
    /// When the first held request of each connection is due, with the connection's number.
    schedule: BinaryHeap<Reverse<(Instant, usize)>>,
    timer: OwnedFd,
    timer_set_for: Option<Instant>,
}

impl EventLoop {
    /// The waker must be woken after each of the `commands`.
    pub(super) fn new(
        commands: Receiver<Command>,
        pacing: Arc<Mutex<Pacing>>,
    ) -> io::Result<(Self, Waker)> {
        let poll = Poll::new()?;
        let waker = Waker::new(poll.registry(), WAKER)?;
        let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC)?;
        let source = &mut SourceFd(&timer.as_raw_fd());
        poll.registry()
            .register(source, TIMER, Interest::READABLE)?;

        let event_loop = Self {
            poll,
            commands,
            pacing,
            buffers: Buffers::new(),
            routes: HashMap::default(),
            connections: HashMap::default(),
            next_number: FIRST_NUMBER,
            schedule: BinaryHeap::new(),
            timer,
            timer_set_for: None,
        };
        Ok((event_loop, waker))
    }

    /// Runs until it is told to stop. All its connections are closed then.
    pub(super) fn run(mut self) -> io::Result<()> {
        let mut events = Events::with_capacity(MAX_EVENTS);
        loop {
            match self.poll.poll(&mut events, None) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                polled => polled?,
            }
            for event in &events {
                match event.token() {
                    TIMER => self.timer_set_for = None,
                    WAKER => {
                        while let Ok(command) = self.commands.try_recv() {
                            let Command::Route(listener, target) = command else {
                                return Ok(());
                            };
                            self.add_route(listener, target)?;
                        }
                    }
                    Token(number) if self.routes.contains_key(&number) => self.accept(number),
                    _ => self.notice(event),
                }
            }
            self.send_what_is_due();
            self.set_timer()?;
        }
    }

    fn take_number(&mut self) -> usize {
        let number = self.next_number;
        self.next_number += 2;
        number
    }

    fn add_route(&mut self, mut listener: TcpListener, target: SocketAddr) -> io::Result<()> {
        let number = self.take_number();
        let registry = self.poll.registry();
        registry.register(&mut listener, Token(number), Interest::READABLE)?;
        self.routes.insert(number, (listener, target));
        Ok(())
    }

    fn accept(&mut self, route: usize) {
        while let Some((listener, target)) = self.routes.get(&route)
            && let Ok((client, _)) = listener.accept()
        {
            if self.connections.len() < MAX_CONNECTIONS {
                // After a failure the client finds its connection closed, and reports that.
                _ = self.connect(client, *target);
            }
        }
    }

    fn connect(&mut self, mut client: TcpStream, target: SocketAddr) -> io::Result<()> {
        let mut server = TcpStream::connect(target)?;
        let number = self.take_number();
        for (socket, token) in [(&mut client, number), (&mut server, number + 1)] {
            socket.set_nodelay(true)?;
            setsockopt(socket, ReceiveTimestampns, &true)?;
            let interest = Interest::READABLE | Interest::WRITABLE;
            self.poll
                .registry()
                .register(socket, Token(token), interest)?;
        }
        let connection = Connection {
            client,
            server,
            requests: Pipe::new(Direction::Request),
            answers: Pipe::new(Direction::Answer),
            scheduled: None,
        };
        self.connections.insert(number, connection);
        Ok(())
    }

    fn notice(&mut self, event: &Event) {
        let Token(token) = event.token();
        let number = token - token % 2;
        let Some(connection) = self.connections.get_mut(&number) else {
            return;
        };
        if token == number {
            connection.requests.notice(event);
        } else {
            connection.answers.notice(event);
        }
        self.advance(number);
    }

    /// Moves a connection's data. Closes it if both sides have ended, or if one takes no more.
    fn advance(&mut self, number: usize) {
        let Some(connection) = self.connections.get_mut(&number) else {
            return;
        };
        let Connection {
            client,
            server,
            requests,
            answers,
            scheduled,
        } = connection;
        let pacing = &mut *self.pacing.lock();
        let buffers = &mut self.buffers;
        let answered = answers.advance(server, client, buffers, pacing);
        let asked = requests.advance(client, server, buffers, pacing);

        let is_done = requests.is_done() && answers.is_done();
        match answered.and(asked) {
            Ok(next_due) if !is_done => {
                if let Some(due) = next_due.filter(|_| next_due != *scheduled) {
                    self.schedule.push(Reverse((due, number)));
                }
                *scheduled = next_due;
            }
            _ => drop(self.connections.remove(&number)),
        }
    }

    fn send_what_is_due(&mut self) {
        let latest = Instant::now() + self.pacing.lock().earliness();
        while let Some(&Reverse((due, number))) = self.schedule.peek()
            && due <= latest
        {
            self.schedule.pop();
            self.advance(number);
        }
    }

    fn set_timer(&mut self) -> io::Result<()> {
        let Some(&Reverse((due, _))) = self.schedule.peek() else {
            return Ok(());
        };
        if self.timer_set_for == Some(due) {
            return Ok(());
        }
        // Zero would turn the timer off.
        let wait = (due - Instant::now()).max(Duration::from_nanos(1));
        let once = Itimerspec {
            it_interval: Timespec::default(),
            it_value: wait.try_into().map_err(io::Error::other)?,
        };
        timerfd_settime(&self.timer, TimerfdTimerFlags::empty(), &once)?;
        self.timer_set_for = Some(due);
        Ok(())
    }
}
