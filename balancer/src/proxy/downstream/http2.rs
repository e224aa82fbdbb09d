//! An HTTP/2 connection. Unlike one of HTTP/1, it has state that outlasts a request, so hyper keeps
//! it from start to end.

use std::pin::pin;
use std::rc::Rc;

use hyper::rt::Executor;
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::task::spawn_local;

use super::drive::drive;
use super::io::ClientIo;
use crate::proxy::client::Client;
use crate::proxy::exchange;
use crate::proxy::limits::MAX_BUFFER;

/// Each stream can take a connection to a server, so one client must not open any number of them.
const MAX_STREAMS: u32 = 128;

pub(super) async fn serve<S>(client: Rc<Client>, stream: S)
where
    S: AsyncRead + AsyncWrite + Unpin + 'static,
{
    let io = ClientIo::new(stream, client.activity.clone(), None);
    let shared = client.clone();
    let service = service_fn(move |request| exchange::answer(shared.clone(), request));
    let connection = http2::Builder::new(OnThisThread)
        .max_concurrent_streams(MAX_STREAMS)
        .max_header_list_size(client.max_head_bytes() as u32)
        .max_send_buf_size(MAX_BUFFER)
        .serve_connection(TokioIo::new(io), service);

    drive(
        &client.activity,
        pin!(connection),
        |connection| connection.graceful_shutdown(),
        || false,
    )
    .await;
}

/// Runs the task of each stream on the thread of its connection, whose state it shares.
#[derive(Clone)]
struct OnThisThread;

impl<F: Future + 'static> Executor<F> for OnThisThread {
    fn execute(&self, future: F) {
        spawn_local(future);
    }
}
