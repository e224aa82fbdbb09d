//! Starting a relay's thread, giving it routes, and reading its figures.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use mio::Waker;
use mio::net::TcpListener;
use parking_lot::Mutex;
use rustix::process::setpriority_process;

use super::event_loop::{Command, EventLoop};
use super::pacing::Pacing;
use crate::stack::cpu::own_threads_cpu_seconds;

/// The threads of all relays have names that begin with this. Their CPU time is found by name.
const THREAD_NAME: &str = "delay-";
const HIGHEST_PRIORITY: i32 = -20;

/// The CPU time of the relays of all stacks, which is part of that of our process.
pub(crate) fn all_relays_cpu_seconds() -> f64 {
    own_threads_cpu_seconds(|name| name.starts_with(THREAD_NAME)).unwrap_or(0.0)
}

/// A port for a relay to listen on. Its connections wait until it is given a route.
pub(in crate::stack) struct Entrance {
    listener: TcpListener,
    pub(in crate::stack) address: SocketAddr,
}

impl Entrance {
    pub(in crate::stack) fn open() -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0).into())?;
        let address = listener.local_addr()?;
        Ok(Self { listener, address })
    }
}

/// Dropping it closes all its connections.
pub(in crate::stack) struct Relay {
    /// It holds at most a command for each route.
    commands: Sender<Command>,
    waker: Waker,
    /// None once it has been joined.
    thread: Option<JoinHandle<io::Result<()>>>,
    pub(in crate::stack) meter: DelayMeter,
}

impl Relay {
    /// It adds no delay until [`set_delay`](Self::set_delay) is called.
    pub(in crate::stack) fn start() -> Result<Self> {
        static STARTED: AtomicU64 = AtomicU64::new(0);
        let meter = DelayMeter {
            pacing: Arc::default(),
            thread_name: format!("{THREAD_NAME}{}", STARTED.fetch_add(1, Relaxed)),
        };
        let (commands, receiver) = mpsc::channel();
        let (event_loop, waker) = EventLoop::new(receiver, meter.pacing.clone())?;

        let builder = thread::Builder::new().name(meter.thread_name.clone());
        let thread = builder.spawn(move || {
            // A network does not wait for a processor. On Linux this is for the calling thread
            // alone. It takes root, and without it the delay is only less even.
            _ = setpriority_process(None, HIGHEST_PRIORITY);
            event_loop.run()
        })?;
        Ok(Self {
            commands,
            waker,
            thread: Some(thread),
            meter,
        })
    }

    /// Passes the connections at `entrance` on to `target`.
    pub(in crate::stack) fn route(&self, entrance: Entrance, target: SocketAddr) -> Result<()> {
        self.send(Command::Route(entrance.listener, target))
    }

    /// Returns a new address whose connections are passed on to `target`.
    pub(in crate::stack) fn address_for(&self, target: SocketAddr) -> Result<SocketAddr> {
        let entrance = Entrance::open()?;
        let address = entrance.address;
        self.route(entrance, target)?;
        Ok(address)
    }

    pub(in crate::stack) fn set_delay(&self, delay: Duration) {
        self.meter.pacing.lock().set_delay(delay);
    }

    /// Returns an error if its thread has ended.
    pub(in crate::stack) fn check(&mut self) -> Result<()> {
        match self.thread.take_if(|thread| thread.is_finished()) {
            Some(ended) => match ended.join() {
                Ok(Err(cause)) => bail!("the relay that adds the delay ended: {cause}"),
                _ => bail!("the relay that adds the delay ended"),
            },
            None => Ok(()),
        }
    }

    fn send(&self, command: Command) -> Result<()> {
        let sent = self.commands.send(command).ok();
        sent.context("the relay that adds the delay ended")?;
        Ok(self.waker.wake()?)
    }
}

impl Drop for Relay {
    /// Waits for the thread, whose CPU time would otherwise vanish in the midst of a later run.
    fn drop(&mut self) {
        if self.send(Command::Stop).is_ok()
            && let Some(thread) = self.thread.take()
        {
            _ = thread.join();
        }
    }
}

/// Reads the figures of one relay.
#[derive(Clone)]
pub(crate) struct DelayMeter {
    pacing: Arc<Mutex<Pacing>>,
    thread_name: String,
}

impl DelayMeter {
    pub(crate) fn usage(&self) -> DelayUsage {
        let pacing = *self.pacing.lock();
        DelayUsage {
            pacing,
            cpu_seconds: own_threads_cpu_seconds(|name| name == self.thread_name),
        }
    }
}

/// What a relay has done up to one moment.
pub(crate) struct DelayUsage {
    pacing: Pacing,
    pub(crate) cpu_seconds: Option<f64>,
}

impl DelayUsage {
    /// What it has added to a round trip on average. None if there was none.
    pub(crate) fn added_milliseconds_since(&self, earlier: &Self) -> Option<f64> {
        Some(1e3 * self.pacing.added_since(&earlier.pacing)?)
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::{Shutdown, TcpListener, TcpStream};
    use std::time::Instant;

    use super::*;

    /// A relay with this `delay`, and the two ends of a connection through it.
    fn connect(delay: Duration) -> (Relay, TcpStream, TcpStream) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Relay::start().unwrap();
        relay.set_delay(delay);
        let address = relay.address_for(listener.local_addr().unwrap()).unwrap();
        let client = TcpStream::connect(address).unwrap();
        let (server, _) = listener.accept().unwrap();
        for end in [&client, &server] {
            end.set_nodelay(true).unwrap();
            end.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        }
        (relay, client, server)
    }

    fn echo(server: TcpStream) {
        thread::spawn(move || io::copy(&mut &server, &mut &server));
    }

    #[test]
    fn it_reports_no_more_than_a_client_waits_and_no_less_than_was_asked_for() {
        const ROUND_TRIPS: u32 = 300;
        let (relay, mut client, server) = connect(Duration::from_millis(1));
        echo(server);
        let before = relay.meter.usage();

        let began = Instant::now();
        for _ in 0..ROUND_TRIPS {
            client.write_all(b"x").unwrap();
            client.read_exact(&mut [0]).unwrap();
        }
        let waited = 1e3 * (began.elapsed() / ROUND_TRIPS).as_secs_f64();

        let after = relay.meter.usage();
        let added = after.added_milliseconds_since(&before).unwrap();
        assert!((0.95..waited).contains(&added), "{added} of {waited}");
        assert!(after.cpu_seconds > before.cpu_seconds);
    }

    #[test]
    fn pipelined_requests_are_held_at_the_same_time() {
        const REQUESTS: u32 = 50;
        const DELAY: Duration = Duration::from_millis(200);
        let (_relay, mut client, server) = connect(DELAY);
        echo(server);

        for _ in 0..REQUESTS {
            thread::sleep(Duration::from_millis(1));
            client.write_all(b"x").unwrap();
        }
        let last_sent = Instant::now();
        client.read_exact(&mut [0; REQUESTS as usize]).unwrap();

        assert!(last_sent.elapsed() < DELAY * REQUESTS / 4);
    }

    #[test]
    fn a_stream_longer_than_the_buffers_arrives_in_order_and_then_its_end() {
        let (_relay, mut client, server) = connect(Duration::from_millis(5));
        echo(server);
        let sent: Vec<_> = (0..2_000_000).flat_map(u32::to_le_bytes).collect();

        let mut received = Vec::new();
        let mut sender = client.try_clone().unwrap();
        thread::scope(|scope| {
            scope.spawn(|| {
                sender.write_all(&sent).unwrap();
                sender.shutdown(Shutdown::Write).unwrap();
            });
            client.read_to_end(&mut received).unwrap();
        });

        assert!(received == sent, "{} bytes", received.len());
    }

    #[test]
    fn a_server_that_does_not_read_holds_its_client_back() {
        const MORE_THAN_ALL_BUFFERS: usize = 256 << 20;
        let (_relay, mut client, _server) = connect(Duration::from_millis(1));
        let patience = Duration::from_millis(200);
        client.set_write_timeout(Some(patience)).unwrap();

        let mut sent = 0;
        while let Ok(length) = client.write(&[0; 1 << 16]) {
            sent += length;
            assert!(sent < MORE_THAN_ALL_BUFFERS);
        }
    }

    #[test]
    fn a_client_learns_that_its_server_is_gone() {
        let (_relay, mut client, mut server) = connect(Duration::from_millis(1));
        server.write_all(b"last words").unwrap();
        drop(server);

        assert_eq!(io::read_to_string(&mut client).unwrap(), "last words");
    }
}
