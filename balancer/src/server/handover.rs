//! Passing the listeners to a new process, so that a restart loses nothing.
//!
//! 1. On SIGUSR2, the balancer runs its own command line again. That finds whatever binary is now
//!    at the same path. The new process gets one end of a socket pair as its standard input.
//! 2. Over that pair, the old process sends its listening sockets and what it knows of the cluster.
//! 3. The new process starts to accept on those same sockets, and says so.
//! 4. The old process stops accepting, finishes its requests, and exits. Until then it tells the new
//!    one of each sticky session that those requests begin.
//!
//! The sockets are never closed in between, so no connection is refused or dropped from a queue. If
//! the new process fails before step 3, the old one just goes on. And since nothing but a child can
//! get the sockets, a second balancer that is started by mistake still finds its port taken.
//!
//! The two processes may be of different releases. So what is sent is JSON, one message to a line,
//! in which unknown fields are ignored.

use std::cell::Cell;
use std::env;
use std::io::{self, BufRead, BufReader, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::net::Shutdown;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustix::io::{FdFlags, fcntl_setfd};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use serde::{Deserialize, Serialize};
use tokio::io::AsyncWriteExt;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::listeners::{ListenerId, PassedSocket};
use crate::cluster::{HandoverState, Pools};

/// This is set for a process whose standard input leads to its predecessor.
const VARIABLE: &str = "CALB_HANDOVER";

/// How long either process waits for the other. Starting includes a round of health checks.
const TIMEOUT: Duration = Duration::from_secs(60);

/// A new session is unknown to the new process for up to this long.
const NEWS_INTERVAL: Duration = Duration::from_millis(2);

/// There are three listeners at most. A later release may have more.
const MAX_SOCKETS: usize = 16;

/// Sockets can only travel with data, so they go with this one byte.
const SOCKETS: [u8; 1] = *b"S";
const READY: [u8; 1] = *b"R";

#[derive(Serialize, Deserialize)]
struct Message {
    /// In the order of the sockets.
    listeners: Vec<ListenerId>,
    cluster: HandoverState,
}

/// A new process that is serving.
pub(super) struct Successor {
    pub(super) pid: u32,
    channel: tokio::net::UnixStream,
}

impl Successor {
    /// Starts a new process, and returns once it is serving. If this future is dropped, because the
    /// balancer is told to stop, the new process is stopped too.
    pub(super) async fn start(listeners: Vec<PassedSocket>, state: HandoverState) -> Result<Self> {
        let (channel, other_end) = UnixStream::pair()?;
        set_timeouts(&channel)?;
        let mut hang_up = HangUp(Some(channel.try_clone()?));
        let starting =
            spawn_blocking(move || start_and_wait(channel, other_end, &listeners, state));
        let pid = starting.await??;

        let channel = hang_up.0.take().context("the channel is gone")?;
        channel.set_nonblocking(true)?;
        let channel = channel.try_into()?;
        Ok(Self { pid, channel })
    }

    /// Passes on the sessions that begin or move here, until `stopping` has ended.
    pub(super) async fn keep_informed(mut self, pools: &Pools, stopping: impl Future<Output = ()>) {
        let has_stopped = Cell::new(false);
        let stopping = async {
            stopping.await;
            has_stopped.set(true);
        };
        let informing = async {
            if let Err(error) = self.send_news_until(&has_stopped, pools).await {
                tracing::warn!(%error, "cannot tell the new process of the last sessions");
            }
        };
        tokio::join!(stopping, informing);
    }

    async fn send_news_until(&mut self, has_stopped: &Cell<bool>, pools: &Pools) -> io::Result<()> {
        loop {
            let is_last = has_stopped.get();
            let news = pools.news();
            if news.has_sessions() {
                timeout(TIMEOUT, self.channel.write_all(&line_of(&news)?)).await??;
            }
            if is_last {
                return Ok(());
            }
            sleep(NEWS_INTERVAL).await;
        }
    }
}

/// Ends the channel when it is dropped, and with that any wait on it.
struct HangUp(Option<UnixStream>);

impl Drop for HangUp {
    fn drop(&mut self) {
        if let Some(channel) = &self.0 {
            _ = channel.shutdown(Shutdown::Both);
        }
    }
}

fn start_and_wait(
    mut channel: UnixStream,
    other_end: UnixStream,
    listeners: &[PassedSocket],
    state: HandoverState,
) -> Result<u32> {
    let mut arguments = env::args_os();
    let program = arguments.next().context("the command line is empty")?;
    let mut successor = Command::new(&program)
        .args(arguments)
        .env(VARIABLE, "stdin")
        .stdin(OwnedFd::from(other_end))
        .spawn()
        .with_context(|| format!("cannot start {}", program.display()))?;

    let result = send(&mut channel, listeners, state).and_then(|()| channel.read_exact(&mut [0]));
    let Err(error) = result else {
        return Ok(successor.id());
    };
    // If it has exited by itself, this changes nothing, and its own log says why it did.
    _ = successor.kill();
    let status = successor.wait()?;
    Err(error).context(format!("the new process did not get ready ({status})"))
}

fn send(
    channel: &mut UnixStream,
    listeners: &[PassedSocket],
    state: HandoverState,
) -> io::Result<()> {
    let sockets: Vec<_> = listeners
        .iter()
        .map(|passed| passed.socket.as_fd())
        .collect();
    let mut room = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_SOCKETS))];
    let mut attached = SendAncillaryBuffer::new(&mut room);
    attached.push(SendAncillaryMessage::ScmRights(&sockets));
    sendmsg(
        &*channel,
        &[IoSlice::new(&SOCKETS)],
        &mut attached,
        SendFlags::empty(),
    )?;

    let message = Message {
        listeners: listeners.iter().map(|passed| passed.id.clone()).collect(),
        cluster: state,
    };
    channel.write_all(&line_of(&message)?)
}

fn line_of(message: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    Ok(line)
}

/// What a process has been given by its predecessor. It is all empty if there was none.
#[derive(Default)]
pub(super) struct Handover {
    pub(super) listeners: Vec<PassedSocket>,
    pub(super) state: HandoverState,
    pub(super) predecessor: Predecessor,
}

#[derive(Default)]
pub(super) struct Predecessor(Option<BufReader<UnixStream>>);

impl Handover {
    pub(super) fn receive() -> Result<Self> {
        if env::var_os(VARIABLE).is_none() {
            return Ok(Self::default());
        }
        let channel = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
        set_timeouts(&channel)?;

        let sockets = receive_sockets(&channel)?;
        let mut channel = BufReader::new(channel);
        let mut line = String::new();
        channel.read_line(&mut line)?;
        let message: Message = serde_json::from_str(&line)?;
        ensure!(
            sockets.len() == message.listeners.len(),
            "a socket is missing"
        );

        let identified = message.listeners.into_iter().zip(sockets);
        Ok(Self {
            listeners: identified
                .map(|(id, socket)| PassedSocket { id, socket })
                .collect(),
            state: message.cluster,
            predecessor: Predecessor(Some(channel)),
        })
    }
}

impl Predecessor {
    /// Tells the old process to stop accepting, and from then on passes its news to `pools`. This
    /// fails if it has been stopped meanwhile.
    pub(super) fn take_over(self, pools: Arc<Pools>) -> io::Result<()> {
        let Some(mut channel) = self.0 else {
            return Ok(());
        };
        // The channel ends when the old process exits, which `timeouts.shutdown` bounds.
        channel.get_ref().set_read_timeout(None)?;
        channel.get_mut().write_all(&READY)?;
        thread::Builder::new().spawn(move || {
            if let Err(error) = follow_news(channel, &pools) {
                tracing::warn!(%error, "cannot hear of the old process's last sessions");
            }
        })?;
        Ok(())
    }
}

fn follow_news(channel: impl BufRead, pools: &Pools) -> io::Result<()> {
    for line in channel.lines() {
        pools.inherit(serde_json::from_str(&line?)?);
    }
    Ok(())
}

fn receive_sockets(channel: &UnixStream) -> io::Result<Vec<OwnedFd>> {
    let mut room = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_SOCKETS))];
    let mut attached = RecvAncillaryBuffer::new(&mut room);
    recvmsg(
        channel,
        &mut [IoSliceMut::new(&mut [0])],
        &mut attached,
        RecvFlags::empty(),
    )?;

    let mut sockets = Vec::new();
    for message in attached.drain() {
        if let RecvAncillaryMessage::ScmRights(received) = message {
            sockets.extend(received);
        }
    }
    // Otherwise our own successor would hold each socket twice, and could never close it.
    for socket in &sockets {
        fcntl_setfd(socket, FdFlags::CLOEXEC)?;
    }
    Ok(sockets)
}

fn set_timeouts(channel: &UnixStream) -> io::Result<()> {
    channel.set_read_timeout(Some(TIMEOUT))?;
    channel.set_write_timeout(Some(TIMEOUT))
}
