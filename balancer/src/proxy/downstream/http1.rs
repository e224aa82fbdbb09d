//! An HTTP/1 connection, from its first byte to its close.
//!
//! hyper holds about 25 KiB for each connection, and most connections are idle most of the time.
//! So hyper has a connection only while it is in use. We wait for the client's bytes ourselves,
//! with no buffer, and then give the stream to a new hyper connection. When that has been idle for
//! a while, we take the stream back and drop hyper's state. Between two requests there is nothing
//! in that state which the next request needs.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, copy, sink};
use tokio::time::timeout;

use super::drive::{Ending, drive};
use super::io::ClientIo;
use crate::proxy::activity::{Activity, CloseReason};
use crate::proxy::client::Client;
use crate::proxy::limits::MAX_BUFFER;
use crate::proxy::{exchange, refusal};

/// How long closing may take. Without a limit, a client that goes on sending would never be closed.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) async fn serve<S>(client: Rc<Client>, stream: S)
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    let raw_head = client.raw_head.clone();
    let mut io = ClientIo::new(stream, client.activity.clone(), Some(raw_head));

    // `serve_requests` and `close` are boxed, so that an idle connection's task is small.
    let reason = loop {
        let next_request = poll_fn(|context| poll_next_request(&client.activity, &mut io, context));
        if let Err(reason) = next_request.await {
            break reason;
        }

        let Some((returned, ending)) = Box::pin(serve_requests(&client, io)).await else {
            return;
        };
        io = returned;
        match ending {
            Ending::Idle => {}
            Ending::Close(reason) => break reason,
        }
    };
    _ = Box::pin(timeout(CLOSE_TIMEOUT, close(&mut io.stream, reason))).await;
}

/// Waits for the first bytes of a request. An error means that the connection is to be closed, and
/// has the sweep's reason, if it gave one.
///
/// A request may arrive just as the sweep asks for a graceful close. It is then not served, because
/// hyper closes at once a connection that it has not read from yet. No server has seen that
/// request, and HTTP expects a client to cope with the close of an idle connection.
fn poll_next_request<S: AsyncRead + Unpin>(
    activity: &Activity,
    io: &mut ClientIo<S>,
    context: &mut Context<'_>,
) -> Poll<Result<(), Option<CloseReason>>> {
    activity.register_waker(context.waker());
    let has_bytes = io.poll_next_bytes(context);
    let reason = activity.close_reason();
    match has_bytes {
        Poll::Ready(true) => Poll::Ready(Ok(())),
        Poll::Ready(false) => Poll::Ready(Err(reason)),
        Poll::Pending if reason.is_some() => Poll::Ready(Err(reason)),
        Poll::Pending => Poll::Pending,
    }
}

/// Has hyper serve requests until the connection ends or grows idle, and then gives the stream
/// back. Returns `None` if the connection became a tunnel, which has closed by then.
async fn serve_requests<S>(client: &Rc<Client>, io: ClientIo<S>) -> Option<(ClientIo<S>, Ending)>
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    let service = service_fn(|request| exchange::answer(client.clone(), request));
    let mut connection = http1::Builder::new()
        // A client may close its sending side after a request, and still wait for the response.
        .half_close(true)
        // The sweep enforces the header timeout.
        .header_read_timeout(None)
        .max_buf_size(MAX_BUFFER.max(client.max_head_bytes()))
        .serve_connection(TokioIo::new(io), service)
        .with_upgrades();

    // A new hyper connection would take what is left of a body for the next request.
    let is_idle = || client.activity.may_release_buffers() && !client.is_body_unread.get();
    let ending = drive(
        &client.activity,
        Pin::new(&mut connection),
        |connection| connection.graceful_shutdown(),
        is_idle,
    )
    .await;

    let Some(parts) = connection.into_parts() else {
        // hyper has sent a 101 response, and has given the stream to the tunnel.
        run_tunnel(client).await;
        return None;
    };
    let mut io = parts.io.into_inner();
    if !parts.read_buf.is_empty() {
        // This is the start of a pipelined request. The header timeout applies to it from here on.
        io.put_back(&parts.read_buf);
        client.activity.note_read(true);
    }
    Some((io, ending))
}

async fn run_tunnel(client: &Client) {
    let Some(mut tunnel) = client.tunnel.take() else {
        return;
    };
    client.activity.become_tunnel();
    // We cannot ask a tunnel to finish. When the balancer stops, it lasts to the shutdown timeout.
    let shut_down = |_: Pin<&mut _>| {};
    drive(&client.activity, pin!(tunnel.run()), shut_down, || false).await;
}

/// Closes the connection in such a way that the client can still read the last response.
///
/// Closing a socket with unread input resets the connection, and a reset can destroy what the
/// client has not read yet. So we close only our sending side, and discard the client's bytes
/// until it closes too.
async fn close<S>(stream: &mut S, reason: Option<CloseReason>) -> io::Result<()>
where
    S: AsyncRead + AsyncWrite + Unpin,
{
    match reason {
        Some(CloseReason::Stalled) => return Ok(()),
        // An idle client has sent nothing that could cause a reset.
        Some(CloseReason::IdleOrStopping) => return stream.shutdown().await,
        Some(CloseReason::HeadTooSlow) => stream.write_all(refusal::HEAD_TOO_SLOW).await?,
        None => {}
    }
    _ = stream.shutdown().await;
    copy(stream, &mut sink()).await?;
    Ok(())
}
