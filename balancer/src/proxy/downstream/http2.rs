//! An HTTP/2 connection. The h2 crate speaks the protocol, and each stream gets a task.

use std::cell::Cell;
use std::future::poll_fn;
use std::mem;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use h2::RecvStream;
use h2::server::{Builder, Connection, SendResponse};
use http::Request;
use http::header::{COOKIE, HOST};
use http::request::Parts;
use tokio::io::{AsyncRead, AsyncWrite, copy, sink};
use tokio::net::TcpStream;
use tokio::task::spawn_local;
use tokio::time::timeout;
use tokio_rustls::server::TlsStream;
use tokio_util::io::InspectWriter;

use super::http2_side::{Http2Side, push_line};
use crate::config::{Limits, Timeouts};
use crate::proxy::client::Client;
use crate::proxy::client_side::ClientSide;
use crate::proxy::clock::Alarm;
use crate::proxy::exchange;
use crate::proxy::limits::MAX_BUFFER;
use crate::proxy::message::{Flaw, Framing, Name, Piece, RequestHead, Version};

/// Each stream can take a connection to a server, so one client must not open any number of them.
const MAX_STREAMS: u32 = 128;

/// How much of a request's body a client may send ahead of what its server has taken.
const STREAM_WINDOW: u32 = 1 << 20;

/// The same for all streams together. It is larger, so that one upload whose server does not read
/// leaves room for the others.
const CONNECTION_WINDOW: u32 = 4 * STREAM_WINDOW;

/// How many streams may be cancelled before we have looked at them. Beyond that, h2 takes it for an
/// attack and ends the connection. A browser that leaves a page may cancel all of its streams.
const MAX_UNSEEN_CANCELS: usize = 4 * MAX_STREAMS as usize;

/// h2 counts 32 bytes for each field besides its text. With this room for those, a head that breaks
/// a limit only just is refused by us, with the reason.
const HEAD_MARGIN: u64 = 8 << 10;

/// How long the rest of a body is read and dropped after an early response. h2 would otherwise
/// reset the stream at once, and some clients then throw the response away.
const LINGER: Duration = Duration::from_secs(2);

pub(super) async fn serve(
    client: Client,
    mut stream: TlsStream<TcpStream>,
) -> Result<(), h2::Error> {
    let alarm = client.worker.clock.new_alarm();
    let view = client.worker.servers.view();
    let config = &view.settings.config;
    let timeouts = config.timeouts.clone();
    let max_head_bytes = config.limits.target_size.0 + config.limits.header_size.0 + HEAD_MARGIN;
    // A long-lived connection must not keep settings in memory that a reload has replaced.
    drop(view);

    // h2 does not tell how its sending is getting on.
    let written = Cell::new(0);
    let count = |bytes: &[u8]| written.set(written.get() + bytes.len() as u64);
    let counted = InspectWriter::new(&mut stream, count);
    let handshake = Builder::new()
        .max_concurrent_streams(MAX_STREAMS)
        .max_pending_accept_reset_streams(MAX_UNSEEN_CANCELS)
        .max_header_list_size(max_head_bytes as u32)
        .max_send_buffer_size(MAX_BUFFER)
        .initial_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .handshake(counted);
    let Ok(connection) = timeout(timeouts.header, handshake).await else {
        return Ok(());
    };
    serve_streams(Rc::new(client), connection?, &alarm, &timeouts, &written).await?;

    // The client may still be downloading what the kernel holds, and acknowledges that with frames.
    // If the socket were closed, the first of those would reset it and destroy the rest.
    _ = timeout(timeouts.body, copy(&mut stream, &mut sink())).await;
    Ok(())
}

/// Serves until the connection ends. After it has had no stream for the idle timeout, or when the
/// balancer stops, the client is asked to close. It then has the header timeout to do so.
async fn serve_streams(
    client: Rc<Client>,
    mut connection: Connection<impl AsyncRead + AsyncWrite + Unpin, Bytes>,
    alarm: &Alarm,
    timeouts: &Timeouts,
    written: &Cell<u64>,
) -> Result<(), h2::Error> {
    /// The end of a stream's task does not wake this one, so it looks now and then.
    const LOOK_INTERVAL: Duration = Duration::from_secs(1);

    let mut idle_since = alarm.now();
    let mut is_closing = false;
    let mut written_before = 0;
    poll_fn(|context| {
        loop {
            // Each stream's task holds the client. Pings and settings do not count as use.
            // After its task has ended, a stream's last data may still be going out.
            let has_written = mem::replace(&mut written_before, written.get()) != written.get();
            if Rc::strong_count(&client) > 1 || (has_written && connection.has_streams()) {
                idle_since = alarm.now();
                alarm.has_passed(LOOK_INTERVAL.min(timeouts.idle), idle_since, context);
            }
            let limit = if is_closing {
                timeouts.header
            } else {
                timeouts.idle
            };
            let has_expired = alarm.has_passed(limit, idle_since, context);
            if has_expired && is_closing {
                return Poll::Ready(Ok(()));
            }
            if !is_closing && (has_expired || alarm.is_stopping()) {
                connection.graceful_shutdown();
                is_closing = true;
                idle_since = alarm.now();
                continue;
            }

            let Some(accepted) = ready!(connection.poll_accept(context)) else {
                return Poll::Ready(Ok(()));
            };
            let (request, respond) = accepted?;
            spawn_local(serve_stream(client.clone(), request, respond));
        }
    })
    .await
}

async fn serve_stream(
    client: Rc<Client>,
    request: Request<RecvStream>,
    respond: SendResponse<Bytes>,
) {
    let (parts, body) = request.into_parts();
    let has_body = !body.is_end_stream();
    let mut side = Http2Side::new(body, respond);
    let is_cancelled = poll_fn(|context| Poll::Ready(side.poll_departure(context).is_ready()));
    if is_cancelled.await {
        return;
    }

    let alarm = client.worker.clock.new_alarm();
    let view = client.worker.servers.view();
    let mut text = as_http1(&parts);
    match parse(&mut text, has_body, &view.settings.config.limits) {
        // HTTP/2 has no upgrades, so no tunnel can come of this.
        Ok(head) => {
            let placed = client.worker.place(&head, view);
            exchange::answer(&client, &placed, &alarm, &mut side, &head).await;
        }
        Err(flaw) => {
            exchange::refuse_unparsed(&client, &view, &alarm, &mut side, &text, &flaw.into()).await;
        }
    }

    if side.conclude() && has_body {
        let skipping = |context: &mut Context<'_>| {
            while let Ok(Piece::Data(_)) = ready!(side.poll_body(context)) {}
            Poll::Ready(())
        };
        alarm.limit(LINGER, skipping).await;
    }
}

/// Writes a request's head as HTTP/1 has it, so that both protocols go through the same checks.
fn as_http1(parts: &Parts) -> BytesMut {
    let target = parts
        .uri
        .path_and_query()
        .map_or("/", |target| target.as_str());
    let mut text = BytesMut::from(format!("{} {target} HTTP/1.1\r\n", parts.method).as_bytes());

    let authority = parts.uri.authority();
    if let Some(authority) = authority {
        push_line(&mut text, &HOST, authority.as_str().as_bytes());
    }
    // HTTP/2 may send each cookie as a field, but HTTP/1.1 allows only one field.
    let mut cookies = Vec::new();
    for (name, value) in &parts.headers {
        if name == COOKIE {
            cookies.push(value.as_bytes());
        } else if name != HOST || authority.is_none() {
            push_line(&mut text, name, value.as_bytes());
        }
    }
    if !cookies.is_empty() {
        push_line(&mut text, &COOKIE, &cookies.join(&b"; "[..]));
    }
    text.extend_from_slice(b"\r\n");
    text
}

fn parse(text: &mut BytesMut, has_body: bool, limits: &Limits) -> Result<RequestHead, Flaw> {
    let head = RequestHead::take(text, limits)?;
    let mut head = head.ok_or(Flaw::Malformed("the head has no end"))?;
    head.version = Version::Http2;
    // h2 checks a stated length against the data. Without one, the server gets chunks.
    if has_body && !head.fields.has(Name::ContentLength) {
        head.framing = Framing::ChunkSize;
    }
    if !has_body && !head.framing.has_ended() {
        return Err(Flaw::CutShort);
    }
    Ok(head)
}
