//! Sending a request and its body to a server.
//!
//! The next piece of a streaming body is taken from the client only when the last one has been
//! sent. So at most one piece is buffered here, and a slow server slows its client down.
//!
//! A piece that has been sent is not kept. A streaming body can therefore go to another server
//! only until its first piece has been taken, whereas a whole body always can.
//!
//! A client that sent `Expect: 100-continue` waits to be asked for its body. hyper asks, with
//! `100 Continue`, as soon as we poll the body. But it is for the server to say whether it wants
//! the body, so we hold the body back, unpolled, until [`Upload::release_body`] is called.

use std::fmt::Write;
use std::mem;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::{Bytes, BytesMut};
use http::header::{CONTENT_LENGTH, HOST};
use http::{HeaderMap, HeaderName};
use http_body::{Body, Frame};
use hyper::body::Incoming;

use super::connection::Connection;
use super::fault::Fault;
use crate::proxy::headers::{claims_origin, is_hop_by_hop, write_field};
use crate::proxy::request::RequestHead;

pub(crate) enum RequestBody {
    /// A body that is empty, or was read in advance so that it can be sent again.
    Whole(Bytes),
    /// A body that is passed on as it arrives.
    Streaming(Incoming),
}

pub(crate) struct Upload {
    body: RequestBody,
    is_chunked: bool,
    /// Whether the client has more of the body to give us.
    has_more: bool,
    /// Whether any piece of a streaming body has been taken from the client.
    has_taken_any: bool,
    /// Whether the body is held back for `Expect: 100-continue`.
    is_held: bool,
    has_sent_any: bool,
    has_progressed: bool,
    waits_for_client: bool,
    /// Whether a write to the server has failed.
    has_write_failed: bool,
}

impl Upload {
    /// `output` holds the request's head. A whole body is put behind it, so that both go out in
    /// one write.
    pub(super) fn new(body: RequestBody, head: &RequestHead, output: &mut BytesMut) -> Self {
        if let RequestBody::Whole(bytes) = &body {
            output.extend_from_slice(bytes);
        }
        Self {
            has_more: matches!(body, RequestBody::Streaming(_)),
            body,
            is_chunked: head.is_chunked,
            has_taken_any: false,
            is_held: head.expects_continue,
            has_sent_any: false,
            has_progressed: false,
            waits_for_client: false,
            has_write_failed: false,
        }
    }

    /// Sends until all is sent, or until the server or the client makes it wait. In that case the
    /// task is woken when it can go on.
    ///
    /// A failed write ends the upload, but is not a fault. A server may answer and close without
    /// reading the whole request, and its answer still counts. If it gave none, reading will fail.
    pub(super) fn send_some(
        &mut self,
        connection: &mut Connection,
        context: &mut Context<'_>,
    ) -> Result<(), Fault> {
        self.waits_for_client = false;
        while !self.has_write_failed {
            let can_go_on = if connection.output.is_empty() {
                self.take_from_client(&mut connection.output, context)?
            } else {
                self.write_to_server(connection, context)
            };
            if !can_go_on {
                break;
            }
        }
        Ok(())
    }

    /// Moves the body's next piece from the client to `output`. Returns whether there was one.
    fn take_from_client(
        &mut self,
        output: &mut BytesMut,
        context: &mut Context<'_>,
    ) -> Result<bool, Fault> {
        let RequestBody::Streaming(body) = &mut self.body else {
            return Ok(false);
        };
        if self.is_held || !self.has_more {
            return Ok(false);
        }
        let Poll::Ready(frame) = Pin::new(&mut *body).poll_frame(context) else {
            self.waits_for_client = true;
            return Ok(false);
        };
        self.has_taken_any = true;

        let frame = frame.transpose().map_err(|_| Fault::ClientBody)?;
        match frame.map(Frame::into_data) {
            Some(Ok(data)) if self.is_chunked => write_chunk(output, &data),
            Some(Ok(data)) => {
                output.extend_from_slice(&data);
                self.has_more = !body.is_end_stream();
            }
            Some(Err(trailers)) => self.end_body(output, trailers.trailers_ref()),
            None => self.end_body(output, None),
        }
        Ok(true)
    }

    /// A body with a stated length needs no mark at its end, and has no place for trailers.
    fn end_body(&mut self, output: &mut BytesMut, trailers: Option<&HeaderMap>) {
        self.has_more = false;
        if self.is_chunked {
            write_last_chunk(output, trailers);
        }
    }

    /// Makes one write of the connection's output to the server. Returns whether bytes went out.
    fn write_to_server(&mut self, connection: &mut Connection, context: &mut Context<'_>) -> bool {
        match connection.poll_send(context) {
            Poll::Ready(Ok(())) => {
                self.has_sent_any = true;
                self.has_progressed = true;
                true
            }
            Poll::Ready(Err(_)) => {
                self.has_write_failed = true;
                false
            }
            Poll::Pending => false,
        }
    }

    /// Stops holding the body back for `Expect: 100-continue`. The next poll asks the client for it.
    pub(crate) fn release_body(&mut self) {
        self.is_held = false;
    }

    /// Whether bytes have gone to the server since this was last asked.
    pub(crate) fn take_progress(&mut self) -> bool {
        mem::take(&mut self.has_progressed)
    }

    /// Whether the last poll stopped because the client had not sent more of the body.
    pub(crate) fn waits_for_client(&self) -> bool {
        self.waits_for_client
    }

    /// Whether any byte of the request, its head included, has been written to the server.
    pub(crate) fn has_sent_any(&self) -> bool {
        self.has_sent_any
    }

    /// Whether the client has given us all of the body, and no write has failed. The last bytes may
    /// still be in the connection's output.
    pub(crate) fn is_complete(&self) -> bool {
        !self.has_more && !self.has_write_failed
    }

    /// Whether the body could still be sent from its start.
    pub(crate) fn can_start_again(&self) -> bool {
        !self.has_taken_any
    }

    /// Gives the body back for another attempt, if it can still be sent from its start.
    pub(crate) fn take_body(&mut self) -> Option<RequestBody> {
        if !self.can_start_again() {
            return None;
        }
        let empty = RequestBody::Whole(Bytes::new());
        Some(mem::replace(&mut self.body, empty))
    }
}

fn write_chunk(output: &mut BytesMut, data: &[u8]) {
    // An empty chunk would end the body.
    if data.is_empty() {
        return;
    }
    _ = write!(output, "{:x}\r\n", data.len());
    output.extend_from_slice(data);
    output.extend_from_slice(b"\r\n");
}

fn write_last_chunk(output: &mut BytesMut, trailers: Option<&HeaderMap>) {
    output.extend_from_slice(b"0\r\n");
    if let Some(trailers) = trailers {
        for (name, value) in trailers {
            if !is_withheld_trailer(name) {
                write_field(output, name.as_str(), value.as_bytes());
            }
        }
    }
    output.extend_from_slice(b"\r\n");
}

/// Some servers merge trailers into the head's fields. A client must not be able to set in that
/// way what it may not set in the head.
fn is_withheld_trailer(name: &HeaderName) -> bool {
    is_hop_by_hop(name) || claims_origin(name) || name == CONTENT_LENGTH || name == HOST
}
