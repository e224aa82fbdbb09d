//! A TCP relay that injects network faults.
//!
//! The test and the relaying tasks share one `Faults` value in a watch channel. The test changes
//! it, and the channel wakes each task that is waiting for a fault to begin or to end.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch::Sender;
use tokio::task::JoinSet;

use crate::wait::eventually;

/// Large, because a marker that is split between two reads is not found.
const BUFFER_SIZE: usize = 64 << 10;

/// A TCP relay on loopback that can stall, reset or hold back what passes through it.
pub struct Link {
    address: SocketAddr,
    faults: Arc<Sender<Faults>>,
    /// Dropping it aborts the accepting task, and with it the task of every connection.
    _accepting: JoinSet<()>,
}

#[derive(Default)]
struct Faults {
    is_stalled: bool,
    /// How often the link was reset. A connection ends when this changes, and later ones go on.
    resets: u32,
    /// The next data that contains these bytes is to be held back.
    marker: Option<Vec<u8>>,
    /// The marker was found, and the link has not been resumed since.
    is_holding: bool,
}

impl Faults {
    /// Begins a hold if `data` contains the marker, and returns whether it does. This uses the
    /// marker up, so that only one connection is held.
    fn hold_if_marked(&mut self, data: &[u8]) -> bool {
        let Some(marker) = &self.marker else {
            return false;
        };
        let is_marked = data.windows(marker.len()).any(|window| window == marker);
        if is_marked {
            self.marker = None;
            self.is_holding = true;
        }
        is_marked
    }

    fn lets_pass(&self, is_marked: bool) -> bool {
        let is_held = is_marked && self.is_holding;
        !self.is_stalled && !is_held
    }
}

impl Link {
    /// Relays to `target` until dropped.
    pub async fn to(target: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let faults = Arc::new(Sender::new(Faults::default()));

        let mut accepting = JoinSet::new();
        accepting.spawn(accept(listener, target, faults.clone()));
        Self {
            address,
            faults,
            _accepting: accepting,
        }
    }

    /// Where to connect.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Passes nothing on, and closes nothing, until [`resume`](Self::resume).
    pub fn stall(&self) {
        self.faults.send_modify(|faults| faults.is_stalled = true);
    }

    /// Resets every open connection. New connections work as before.
    pub fn reset(&self) {
        self.faults.send_modify(|faults| faults.resets += 1);
    }

    /// Holds back the next data that contains `marker`, in either direction, until
    /// [`resume`](Self::resume). Other connections go on.
    pub fn hold_next(&self, marker: &str) {
        self.faults
            .send_modify(|faults| faults.marker = Some(marker.into()));
    }

    /// Waits until the marker of [`hold_next`](Self::hold_next) has been found.
    pub async fn until_holding(&self) {
        let is_holding = async || self.faults.borrow().is_holding;
        eventually("the link holds data", is_holding).await;
    }

    /// Ends a stall or a hold.
    pub fn resume(&self) {
        self.faults.send_modify(|faults| {
            faults.is_stalled = false;
            faults.is_holding = false;
        });
    }
}

async fn accept(listener: TcpListener, target: SocketAddr, faults: Arc<Sender<Faults>>) {
    let mut relays = JoinSet::new();
    while let Ok((client, _)) = listener.accept().await {
        relays.spawn(relay(client, target, faults.clone()));
    }
}

/// Relays one connection, until either side closes it or the link is reset.
async fn relay(
    mut client: TcpStream,
    target: SocketAddr,
    faults: Arc<Sender<Faults>>,
) -> io::Result<()> {
    let mut changes = faults.subscribe();
    let earlier_resets = faults.borrow().resets;

    let mut server = TcpStream::connect(target).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;

    let (from_client, to_client) = client.split();
    let (from_server, to_server) = server.split();
    tokio::select! {
        result = copy(from_client, to_server, &faults) => return result,
        result = copy(from_server, to_client, &faults) => return result,
        _ = changes.wait_for(|faults| faults.resets != earlier_resets) => {}
    }

    // With a linger time of zero, closing the socket sends a reset instead of an orderly end.
    client.set_zero_linger()
}

/// Copies one direction of a connection until its end.
async fn copy(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    faults: &Sender<Faults>,
) -> io::Result<()> {
    let mut buffer = vec![0; BUFFER_SIZE];
    let mut changes = faults.subscribe();
    loop {
        let length = from.read(&mut buffer).await?;
        let data = &buffer[..length];

        // The end of the stream waits here too, since a stalled link closes nothing.
        let is_marked = faults.send_if_modified(|faults| faults.hold_if_marked(data));
        drop(changes.wait_for(|faults| faults.lets_pass(is_marked)).await);

        if data.is_empty() {
            return Ok(());
        }
        to.write_all(data).await?;
    }
}
