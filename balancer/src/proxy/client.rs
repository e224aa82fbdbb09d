//! One client connection: TLS, HTTP/1 or HTTP/2, and how it ends.

use std::cell::Cell;
use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::activity::{Activity, Verdict};
use super::client_io::{ClientIo, RawHead};
use super::tunnel::Tunnel;
use super::worker::Worker;
use super::{Accepted, exchange, refusal};

/// The most that one direction of one connection buffers.
pub(super) const MAX_BUFFER: usize = 128 << 10;
const MAX_HTTP2_STREAMS: u32 = 128;
/// Closing with input unread resets the connection, which can destroy the last response.
const LINGER: Duration = Duration::from_secs(2);

pub(super) struct Client {
    pub(super) worker: Rc<Worker>,
    pub(super) peer: IpAddr,
    pub(super) peer_text: String,
    pub(super) is_tls: bool,
    pub(super) activity: Arc<Activity>,
    pub(super) raw_head: RawHead,
    /// Set by the exchange that agreed to an upgrade.
    pub(super) tunnel: Cell<Option<Box<Tunnel>>>,
    /// Whether the last request may have left a part of its body on the connection.
    pub(super) is_body_unread: Cell<bool>,
    /// The slot of the server that took its first request.
    pub(super) handler: Cell<Option<usize>>,
}

pub(super) async fn serve(
    worker: Rc<Worker>,
    Accepted {
        stream,
        peer,
        is_tls,
        open: _open,
    }: Accepted,
) {
    let Ok(stream) = TcpStream::from_std(stream) else {
        return;
    };
    drop(stream.set_nodelay(true));
    let client = Rc::new(Client {
        activity: worker.watch(),
        worker,
        peer,
        peer_text: peer.to_string(),
        is_tls,
        raw_head: RawHead::default(),
        tunnel: None.into(),
        is_body_unread: false.into(),
        handler: None.into(),
    });
    if is_tls {
        // Boxed, so that a plain connection's task does not carry the room for it.
        Box::pin(serve_tls(client, stream)).await;
    } else {
        serve_http1(client, stream).await;
    }
}

async fn serve_tls(client: Rc<Client>, stream: TcpStream) {
    let settings = client.worker.view().settings.clone();
    let Some(acceptor) = &settings.tls else {
        return;
    };
    let Ok(Ok(stream)) = timeout(settings.config.timeouts.header, acceptor.accept(stream)).await
    else {
        return;
    };
    drop(settings);
    if stream.get_ref().1.alpn_protocol() == Some(b"h2") {
        serve_http2(client, stream).await;
    } else {
        serve_http1(client, stream).await;
    }
}

fn max_head_bytes(client: &Client) -> usize {
    let limits = &client.worker.view().settings.config.limits;
    (limits.target_size.0 + limits.header_size.0) as usize + 1024
}

/// hyper holds about 25 KiB for a connection, so it has one only while that is in use.
async fn serve_http1<S: AsyncRead + AsyncWrite + Unpin + Send + 'static>(
    client: Rc<Client>,
    stream: S,
) {
    let (activity, raw_head) = (client.activity.clone(), Some(client.raw_head.clone()));
    let mut io = ClientIo {
        stream,
        unread: Bytes::new(),
        activity,
        raw_head,
    };
    let verdict = loop {
        let next_bytes = poll_fn(|context| {
            client.activity.attend(context.waker());
            match (io.poll_next_bytes(context), client.activity.verdict()) {
                (Poll::Ready(true), _) => Poll::Ready(Ok(())),
                (Poll::Pending, None) => Poll::Pending,
                (_, verdict) => Poll::Ready(Err(verdict)),
            }
        });
        if let Err(verdict) = next_bytes.await {
            break verdict;
        }
        let Some((returned, ending)) = Box::pin(serve_requests(&client, io)).await else {
            return;
        };
        io = returned;
        if let Ending::Over(verdict) = ending {
            break verdict;
        }
    };
    let close = async {
        match verdict {
            Some(Verdict::Stalled) => return Ok(0),
            Some(Verdict::HeadTooSlow) => io.stream.write_all(refusal::HEAD_TOO_SLOW).await?,
            // An idle client has sent nothing that could cause a reset.
            Some(Verdict::WindDown) => return io.stream.shutdown().await.map(|()| 0),
            None => {}
        }
        drop(io.stream.shutdown().await);
        tokio::io::copy(&mut io.stream, &mut tokio::io::sink()).await
    };
    drop(Box::pin(timeout(LINGER, close)).await);
}

/// Serves until the connection ends or rests. Returns None if it became a tunnel, now closed.
async fn serve_requests<S>(client: &Rc<Client>, io: ClientIo<S>) -> Option<(ClientIo<S>, Ending)>
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    let mut connection = http1::Builder::new()
        .half_close(true)
        .header_read_timeout(None)
        .max_buf_size(MAX_BUFFER.max(max_head_bytes(client)))
        .serve_connection(
            TokioIo::new(io),
            service_fn(|request| exchange::answer(client.clone(), request)),
        )
        .with_upgrades();
    // A fresh start would take what is left of a body for the next request.
    let may_rest = || client.activity.may_rest() && !client.is_body_unread.get();
    let ending = drive(
        &client.activity,
        Pin::new(&mut connection),
        |connection| connection.graceful_shutdown(),
        may_rest,
    )
    .await;
    let Some(parts) = connection.into_parts() else {
        let mut tunnel = client.tunnel.take()?;
        client.activity.become_tunnel();
        drive(&client.activity, pin!(tunnel.run()), |_| (), || false).await;
        return None;
    };
    let mut io = parts.io.into_inner();
    if !parts.read_buf.is_empty() {
        // The start of a pipelined request. From here on it is under the header timeout.
        io.unread = [parts.read_buf, std::mem::take(&mut io.unread)]
            .concat()
            .into();
        client.activity.read_bytes(true);
    }
    Some((io, ending))
}

async fn serve_http2<S: AsyncRead + AsyncWrite + Unpin + 'static>(client: Rc<Client>, stream: S) {
    let io = ClientIo {
        stream,
        unread: Bytes::new(),
        activity: client.activity.clone(),
        raw_head: None,
    };
    let shared = client.clone();
    let connection = http2::Builder::new(OnThisThread)
        .max_concurrent_streams(MAX_HTTP2_STREAMS)
        .max_header_list_size(max_head_bytes(&client) as u32)
        .max_send_buf_size(MAX_BUFFER)
        .serve_connection(
            TokioIo::new(io),
            service_fn(move |request| exchange::answer(shared.clone(), request)),
        );
    drive(
        &client.activity,
        pin!(connection),
        |connection| connection.graceful_shutdown(),
        || false,
    )
    .await;
}

enum Ending {
    /// With the sweep's verdict, if there was one.
    Over(Option<Verdict>),
    Resting,
}

/// Runs `connection` until it ends, the sweep ends it, or it `may_rest`.
async fn drive<F: Future>(
    activity: &Activity,
    mut connection: Pin<&mut F>,
    wind_down: impl FnOnce(Pin<&mut F>),
    may_rest: impl Fn() -> bool,
) -> Ending {
    let mut wind_down = Some(wind_down);
    poll_fn(|context| {
        activity.attend(context.waker());
        let verdict = activity.verdict();
        match verdict {
            Some(Verdict::WindDown) => wind_down
                .take()
                .into_iter()
                .for_each(|wind_down| wind_down(connection.as_mut())),
            Some(_) => return Poll::Ready(Ending::Over(verdict)),
            None => {}
        }
        match connection.as_mut().poll(context) {
            Poll::Ready(_) => Poll::Ready(Ending::Over(verdict)),
            Poll::Pending if verdict.is_none() && may_rest() => Poll::Ready(Ending::Resting),
            Poll::Pending => Poll::Pending,
        }
    })
    .await
}

#[derive(Clone)]
struct OnThisThread;

impl<F: Future + 'static> hyper::rt::Executor<F> for OnThisThread {
    fn execute(&self, future: F) {
        tokio::task::spawn_local(future);
    }
}
