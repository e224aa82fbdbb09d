//! One client connection: TLS, HTTP/1 or HTTP/2, and how it ends.

use std::cell::Cell;
use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use http::HeaderValue;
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
    pub(super) peer_header: HeaderValue,
    pub(super) is_tls: bool,
    pub(super) activity: Arc<Activity>,
    pub(super) raw_head: RawHead,
    /// Set by the exchange that agreed to an upgrade.
    pub(super) tunnel: Cell<Option<Tunnel>>,
}

pub(super) async fn serve(worker: Rc<Worker>, Accepted { stream, peer, is_tls, open: _open }: Accepted) {
    let (Ok(stream), Ok(peer_header)) = (TcpStream::from_std(stream), peer.to_string().try_into()) else {
        return;
    };
    drop(stream.set_nodelay(true));
    let activity = worker.watch();
    let client = Rc::new(Client {
        worker,
        peer,
        peer_header,
        is_tls,
        activity,
        raw_head: RawHead::default(),
        tunnel: None.into(),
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
    let Some(acceptor) = &settings.tls else { return };
    let Ok(Ok(stream)) = timeout(settings.config.timeouts.header, acceptor.accept(stream)).await else {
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

async fn serve_http1<S: AsyncRead + AsyncWrite + Unpin + Send + 'static>(client: Rc<Client>, stream: S) {
    let io = ClientIo { stream, activity: client.activity.clone(), raw_head: Some(client.raw_head.clone()) };
    let service = service_fn(|request| exchange::answer(client.clone(), request));
    let mut connection = http1::Builder::new()
        .half_close(true)
        .header_read_timeout(None)
        .max_buf_size(MAX_BUFFER.max(max_head_bytes(&client)))
        .serve_connection(TokioIo::new(io), service)
        .with_upgrades();
    let verdict =
        drive(&client.activity, Pin::new(&mut connection), |connection| connection.graceful_shutdown()).await;

    let Some(parts) = connection.into_parts() else {
        if let Some(tunnel) = client.tunnel.take() {
            client.activity.become_tunnel();
            drive(&client.activity, Box::pin(tunnel.run()).as_mut(), |_| ()).await;
        }
        return;
    };
    let mut stream = parts.io.into_inner().stream;
    let close = async {
        match verdict {
            Some(Verdict::Stalled) => return Ok(0),
            Some(Verdict::HeadTooSlow) => stream.write_all(refusal::HEAD_TOO_SLOW).await?,
            // An idle client has sent nothing that could cause a reset.
            Some(Verdict::WindDown) => return stream.shutdown().await.map(|()| 0),
            None => {}
        }
        drop(stream.shutdown().await);
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    drop(timeout(LINGER, close).await);
}

async fn serve_http2<S: AsyncRead + AsyncWrite + Unpin + 'static>(client: Rc<Client>, stream: S) {
    let io = ClientIo { stream, activity: client.activity.clone(), raw_head: None };
    let shared = client.clone();
    let connection = http2::Builder::new(OnThisThread)
        .max_concurrent_streams(MAX_HTTP2_STREAMS)
        .max_header_list_size(max_head_bytes(&client) as u32)
        .max_send_buf_size(MAX_BUFFER)
        .serve_connection(
            TokioIo::new(io),
            service_fn(move |request| exchange::answer(shared.clone(), request)),
        );
    drive(&client.activity, pin!(connection), |connection| connection.graceful_shutdown()).await;
}

/// Runs `connection` until it ends or the sweep ends it. Returns the verdict, if there was one.
async fn drive<F: Future>(
    activity: &Activity,
    mut connection: Pin<&mut F>,
    wind_down: impl FnOnce(Pin<&mut F>),
) -> Option<Verdict> {
    // A task's waker never changes, so once is enough until a verdict has used it up.
    let (mut wind_down, mut is_attended) = (Some(wind_down), false);
    poll_fn(|context| {
        let verdict = activity.verdict();
        if !std::mem::replace(&mut is_attended, true) || verdict.is_some() {
            activity.attend(context.waker());
        }
        match verdict {
            Some(Verdict::WindDown) => {
                wind_down.take().into_iter().for_each(|wind_down| wind_down(connection.as_mut()))
            }
            Some(_) => return Poll::Ready(verdict),
            None => {}
        }
        connection.as_mut().poll(context).map(|_| verdict)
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
