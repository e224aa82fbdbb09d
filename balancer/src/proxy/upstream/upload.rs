//! Sending a request, as fast as the server takes it and no faster.

use std::fmt::Write;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::{Bytes, BytesMut};
use http::header::{CONTENT_LENGTH, HOST};
use http_body::{Body, Frame};
use hyper::body::Incoming;

use super::{Connection, Fault};
use crate::proxy::headers::{is_hop_by_hop, write_field};
use crate::proxy::request_head::{RequestHead, claims_origin};

pub(in crate::proxy) enum RequestBody {
    /// Empty, or small and read in advance so that it can be sent again.
    Whole(Bytes),
    Streaming(Incoming),
}

pub(in crate::proxy) struct Upload {
    body: RequestBody,
    is_chunked: bool,
    /// Whether the client has more to send.
    has_more: bool,
    has_taken_any: bool,
    /// Asking the client for the body makes hyper send `100 Continue`, which the server should decide.
    pub(in crate::proxy) is_held: bool,
    pub(in crate::proxy) has_sent_any: bool,
    /// Set whenever bytes go out.
    pub(in crate::proxy) has_progressed: bool,
    pub(in crate::proxy) waits_for_client: bool,
    /// A server may answer and close without reading it all. Its answer still counts.
    is_refused: bool,
}

impl Upload {
    /// `output` holds the head.
    pub(super) fn new(body: RequestBody, head: &RequestHead, output: &mut BytesMut) -> Self {
        if let RequestBody::Whole(bytes) = &body {
            output.extend_from_slice(bytes);
        }
        Self {
            has_more: matches!(body, RequestBody::Streaming(_)),
            body,
            is_chunked: head.is_chunked,
            is_held: head.expects_continue,
            has_taken_any: false,
            has_sent_any: false,
            has_progressed: false,
            waits_for_client: false,
            is_refused: false,
        }
    }

    pub(in crate::proxy) fn is_complete(&self) -> bool {
        !self.has_more && !self.is_refused
    }

    /// Whether all of the body is still at hand.
    pub(in crate::proxy) fn can_start_again(&self) -> bool {
        !self.has_taken_any
    }

    pub(in crate::proxy) fn take_body(&mut self) -> Option<RequestBody> {
        self.can_start_again()
            .then(|| std::mem::replace(&mut self.body, RequestBody::Whole(Bytes::new())))
    }

    /// Goes on until the server or the client makes it wait, or all is sent.
    pub(super) fn send_some(
        &mut self,
        connection: &mut Connection,
        context: &mut Context<'_>,
    ) -> Result<(), Fault> {
        self.waits_for_client = false;
        while !self.is_refused {
            if !connection.output.is_empty() {
                match connection.poll_send(context) {
                    Poll::Ready(Ok(())) => (self.has_sent_any, self.has_progressed) = (true, true),
                    Poll::Ready(Err(_)) => self.is_refused = true,
                    Poll::Pending => break,
                }
                continue;
            }
            let RequestBody::Streaming(body) = &mut self.body else {
                break;
            };
            if self.is_held || !self.has_more {
                break;
            }
            let Poll::Ready(frame) = Pin::new(&mut *body).poll_frame(context) else {
                self.waits_for_client = true;
                break;
            };
            self.has_taken_any = true;
            let frame = frame.transpose().map_err(|_| Fault::ClientBody)?;
            self.has_more = frame.as_ref().is_some_and(Frame::is_data)
                && (self.is_chunked || !body.is_end_stream());
            encode(frame, self.is_chunked, &mut connection.output);
        }
        Ok(())
    }
}

/// None is the end of the body.
fn encode(frame: Option<Frame<Bytes>>, is_chunked: bool, output: &mut BytesMut) {
    match frame.map(Frame::into_data) {
        Some(Ok(data)) if !is_chunked => output.extend_from_slice(&data),
        // An empty chunk would end the body.
        Some(Ok(data)) if data.is_empty() => {}
        Some(Ok(data)) => {
            _ = write!(output, "{:x}\r\n", data.len());
            [&data[..], b"\r\n"]
                .iter()
                .for_each(|part| output.extend_from_slice(part));
        }
        end if is_chunked => {
            output.extend_from_slice(b"0\r\n");
            let trailers = end
                .and_then(|frame| frame.err()?.into_trailers().ok())
                .unwrap_or_default();
            let is_allowed = |name| {
                !(is_hop_by_hop(name)
                    || claims_origin(name)
                    || name == CONTENT_LENGTH
                    || name == HOST)
            };
            trailers
                .iter()
                .filter(|(name, _)| is_allowed(name))
                .for_each(|(name, value)| write_field(output, name.as_str(), value.as_bytes()));
            output.extend_from_slice(b"\r\n");
        }
        _ => {}
    }
}
