//! One request and its response, on one connection to a server.

use std::task::{Context, Poll, ready};

use bytes::Bytes;
use calb_wire::hint;
use http::{Method, StatusCode};
use http_body::Frame;

use super::connection::Connection;
use super::fault::Fault;
use super::framing::{Decoded, Framing};
use super::pool::Pooled;
use super::response_head::ResponseHead;
use super::upload::{RequestBody, Upload};
use crate::proxy::headers::write_field;
use crate::proxy::request::RequestHead;

/// A call may be dropped at any point, as it is when its client goes away. Its connection goes
/// back to the pool only if both the request and the response are complete, and is closed otherwise.
pub(crate) struct Call {
    /// This is `None` only after `take_connection`.
    connection: Option<Pooled>,
    /// Whether the connection carried an earlier request.
    pub(crate) is_reused: bool,
    pub(crate) upload: Upload,
    /// The state of the response's body, or `None` while we wait for the head.
    framing: Option<Framing>,
    /// Whether the response's head allows another request on the connection.
    keeps_alive: bool,
}

impl Call {
    /// Puts the request in the connection's output. Nothing is sent until the call is polled.
    pub(crate) fn new(
        mut connection: Pooled,
        head: &RequestHead,
        body: RequestBody,
        wants_hints: bool,
    ) -> Self {
        let Connection { output, server, .. } = &mut *connection;
        output.extend_from_slice(&head.text);
        if !head.has_host {
            // We speak HTTP/1.1, which requires a host.
            write_field(output, "host", server.address.to_string().as_bytes());
        }
        if wants_hints {
            write_field(output, hint::HEADER.as_str(), server.instance.as_bytes());
        }
        output.extend_from_slice(b"\r\n");

        let upload = Upload::new(body, head, output);
        let is_reused = Pooled::metrics(&connection).recycle_count > 0;
        Self {
            connection: Some(connection),
            is_reused,
            upload,
            framing: None,
            keeps_alive: false,
        }
    }

    /// Sends the request until the head of the response has come. Interim responses are skipped.
    /// `method` is that of the request.
    pub(crate) fn poll_head(
        &mut self,
        context: &mut Context<'_>,
        method: &Method,
    ) -> Poll<Result<ResponseHead, Fault>> {
        let connection = self.connection.as_mut().ok_or(Fault::Closed)?;
        loop {
            self.upload.send_some(connection, context)?;

            let Some(head) = ResponseHead::take(&mut connection.unread, method)? else {
                let received = ready!(connection.poll_fill(context, 0))?;
                if received == 0 {
                    return Poll::Ready(Err(Fault::Closed));
                }
                continue;
            };

            // A server that skips `100 Continue` and begins a successful response wants the body
            // too. After any other response, the client is spared sending it.
            let status = head.response.status();
            if status == StatusCode::CONTINUE || status.is_success() {
                self.upload.release_body();
            }
            if !head.is_interim() {
                self.framing = Some(head.framing);
                self.keeps_alive = head.keeps_alive;
                return Poll::Ready(Ok(head));
            }
        }
    }

    /// Reads the next frame of the response's body, or `None` at its end. The request's body goes
    /// on being sent meanwhile.
    pub(crate) fn poll_frame(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame<Bytes>>, Fault>> {
        let connection = self.connection.as_mut().ok_or(Fault::Closed)?;
        let framing = self.framing.as_mut().ok_or(Fault::Closed)?;
        self.upload.send_some(connection, context)?;
        loop {
            match framing.decode(&mut connection.unread)? {
                Decoded::Frame(frame) => return Poll::Ready(Ok(Some(frame))),
                Decoded::End => return Poll::Ready(Ok(None)),
                Decoded::NeedsMore => {
                    let received = ready!(connection.poll_fill(context, framing.expected_bytes()))?;
                    if received == 0 {
                        framing.close()?;
                    }
                }
            }
        }
    }

    /// How much of the response's body is still to come, if that is known.
    pub(crate) fn remaining(&self) -> Option<u64> {
        self.framing.and_then(Framing::remaining)
    }

    /// Closes all idle connections of the pool that this call's connection came from.
    pub(crate) fn close_idle_connections(&self) {
        if let Some(connection) = &self.connection
            && let Some(pool) = Pooled::pool(connection)
        {
            pool.retain(|_, _| false);
        }
    }

    /// Takes the connection out of its pool for good, which frees its place there.
    pub(crate) fn take_connection(&mut self) -> Option<Connection> {
        self.connection.take().map(Pooled::take)
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        let have_both_ended = self.upload.is_complete() && self.remaining() == Some(0);
        // Bytes left in either buffer would become a part of the next request or response.
        if self.keeps_alive
            && have_both_ended
            && let Some(connection) = &mut self.connection
            && connection.unread.is_empty()
            && connection.output.is_empty()
        {
            // Let go of the thread's read buffer. Dropping the field then returns the connection.
            connection.unread = Bytes::new();
        } else {
            drop(self.take_connection());
        }
    }
}
