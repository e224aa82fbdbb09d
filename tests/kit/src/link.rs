use std::net::SocketAddr;
use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch::Sender;
use tokio::task::JoinSet;

/// A TCP relay on loopback that can stall, reset or hold back what passes through it.
pub struct Link {
    address: SocketAddr,
    faults: Arc<Sender<Faults>>,
    _accepting: JoinSet<()>,
}

#[derive(Default)]
struct Faults {
    stalled: bool,
    resets: u32,
    marker: Option<Vec<u8>>,
    is_holding: bool,
}

impl Link {
    /// Relays to `target` until dropped.
    pub async fn to(target: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, faults) = (
            listener.local_addr().unwrap(),
            Arc::new(Sender::new(Faults::default())),
        );
        let (shared, mut accepting) = (faults.clone(), JoinSet::new());
        accepting.spawn(async move {
            let mut relays = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                relays.spawn(relay(client, target, shared.clone()));
            }
        });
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
        self.faults.send_modify(|faults| faults.stalled = true);
    }

    /// Resets every open connection.
    pub fn reset(&self) {
        self.faults.send_modify(|faults| faults.resets += 1);
    }

    /// Holds back the next data that contains `marker`, on its connection alone.
    pub fn hold_next(&self, marker: &str) {
        self.faults
            .send_modify(|faults| faults.marker = Some(marker.into()));
    }

    /// Waits until the marker has been met.
    pub async fn until_holding(&self) {
        crate::eventually("the link holds data", async || {
            self.faults.borrow().is_holding
        })
        .await;
    }

    /// Ends a stall or a hold.
    pub fn resume(&self) {
        self.faults
            .send_modify(|faults| (faults.stalled, faults.is_holding) = (false, false));
    }
}

async fn relay(
    mut client: TcpStream,
    target: SocketAddr,
    faults: Arc<Sender<Faults>>,
) -> std::io::Result<()> {
    let (mut changes, resets) = (faults.subscribe(), faults.borrow().resets);
    let mut server = TcpStream::connect(target).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());
    tokio::select! {
        result = copy(from_client, to_server, &faults) => return result,
        result = copy(from_server, to_client, &faults) => return result,
        _ = changes.wait_for(|faults| faults.resets != resets) => {}
    }
    client.set_zero_linger()
}

async fn copy(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    faults: &Sender<Faults>,
) -> std::io::Result<()> {
    let (mut buffer, mut changes) = (vec![0; 64 << 10], faults.subscribe());
    loop {
        let length = from.read(&mut buffer).await?;
        let data = &buffer[..length];
        let is_held = faults.send_if_modified(|faults| {
            let met = faults
                .marker
                .take_if(|marker| data.windows(marker.len()).any(|window| window == marker));
            faults.is_holding |= met.is_some();
            met.is_some()
        });
        drop(
            changes
                .wait_for(|faults| !(faults.stalled || is_held && faults.is_holding))
                .await,
        );
        if data.is_empty() {
            return Ok(());
        }
        to.write_all(data).await?;
    }
}
