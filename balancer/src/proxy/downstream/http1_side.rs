//! The client's side of one exchange in HTTP/1.

use std::task::{Context, Poll, ready};
use std::time::SystemTime;

use crate::proxy::client_side::{AddedField, ClientSide, Departure};
use crate::proxy::clock::Alarm;
use crate::proxy::limits::MAX_BUFFER;
use crate::proxy::message::{Framing, Name, Piece, RequestHead, ResponseHead, Sender, Version};
use crate::proxy::socket::{Fault, Socket};

/// If a response begins while up to this much of the request's body is still to come, we read that
/// rest and keep the connection. For more, it is cheaper for the client to stop and reconnect.
const MAX_UNREAD_BODY: u64 = 1 << 20;

/// Room for the fields that we add, so that most responses are written with one allocation.
const ADDED_BYTES: usize = 160;

/// How the end of the response's body is shown to the client.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Delimiter {
    Length,
    Chunks,
    Close,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Response {
    Awaited,
    Begun(Delimiter),
    Ended(Delimiter),
    /// It has all been sent, and our sending side has been closed.
    Closed,
}

/// What is to become of the connection after an exchange.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NextStep {
    /// Another request may follow, once this much of the last one's body has been skipped.
    GoOn(Framing),
    /// The client may still be sending, and must be able to read the response all the same.
    Close { is_sending_closed: bool },
    /// The client does not read, or is gone.
    Drop,
    /// The response broke off, and an orderly close would look like its end.
    Reset,
}

pub(super) struct Http1Side<'a> {
    socket: &'a mut Socket,
    alarm: &'a Alarm,
    version: Version,
    /// What is still to come of the request's body.
    body: Framing,
    keeps_alive: bool,
    response: Response,
    departure: Option<Departure>,
}

impl<'a> Http1Side<'a> {
    /// `request` is `None` for something that was not accepted as a request.
    pub(super) fn new(
        socket: &'a mut Socket,
        alarm: &'a Alarm,
        request: Option<&RequestHead>,
    ) -> Self {
        Self {
            socket,
            alarm,
            version: request.map_or(Version::Http11, |head| head.version),
            body: request.map_or(Framing::Length(0), |head| head.framing),
            keeps_alive: request.is_some_and(|head| head.keeps_alive),
            response: Response::Awaited,
            departure: None,
        }
    }

    pub(super) fn next_step(&self) -> NextStep {
        let is_stuck = !self.socket.is_flushed() || self.departure == Some(Departure::Gone);
        match self.response {
            Response::Begun(Delimiter::Close) => NextStep::Reset,
            Response::Ended(Delimiter::Close) if is_stuck => NextStep::Reset,
            _ if is_stuck => NextStep::Drop,
            Response::Ended(_) if self.keeps_alive => NextStep::GoOn(self.body),
            response => NextStep::Close {
                is_sending_closed: response == Response::Closed,
            },
        }
    }

    fn push_status_and_fields(&mut self, head: &ResponseHead) {
        let output = &mut self.socket.output;
        output.push_text(self.version.name().as_bytes());
        output.push_text(b" ");
        output.push_text(head.status.as_str().as_bytes());
        output.push_text(b" ");
        output.push_text(head.reason());
        output.push_text(b"\r\n");
        for field in head.passed_on() {
            output.push_field(field.name, field.value);
        }
    }

    fn delimiter_for(&self, head: &ResponseHead) -> Delimiter {
        match head.framing {
            Framing::Length(_) => Delimiter::Length,
            _ if self.version == Version::Http10 => Delimiter::Close,
            _ => Delimiter::Chunks,
        }
    }

    /// Decides whether the connection stays open, and tells the client if that is not what it
    /// would assume. A connection is never closed after a whole response without notice.
    fn push_connection_field(&mut self, delimiter: Delimiter) {
        let can_skip_body = self
            .body
            .remaining()
            .is_some_and(|left| left <= MAX_UNREAD_BODY);
        if delimiter == Delimiter::Close || !can_skip_body || self.alarm.is_stopping() {
            self.keeps_alive = false;
        }

        if !self.keeps_alive {
            self.socket.output.push_field(b"connection", b"close");
        } else if self.version == Version::Http10 {
            self.socket.output.push_field(b"connection", b"keep-alive");
        }
    }
}

impl ClientSide for Http1Side<'_> {
    fn poll_body(&mut self, context: &mut Context<'_>) -> Poll<Result<Piece, Fault>> {
        let piece = ready!(
            self.socket
                .poll_piece(context, &mut self.body, Sender::Client)
        );
        if piece.is_err() {
            self.keeps_alive = false;
        }
        Poll::Ready(piece)
    }

    /// The end of the stream can be seen only by reading up to it. So it goes unnoticed while a
    /// body or a pipelined request is in the way, until that has had its turn.
    fn poll_departure(&mut self, context: &mut Context<'_>) -> Poll<Departure> {
        while self.departure.is_none() && self.body.has_ended() {
            // Some clients send an empty line after a body, which is no pipelined request.
            if !matches!(&self.socket.unread[..], b"" | b"\r\n") {
                break;
            }
            match ready!(self.socket.poll_fill(context, 0)) {
                Ok(0) => self.departure = Some(Departure::Closed),
                Ok(_) => {}
                Err(_) => self.departure = Some(Departure::Gone),
            }
        }
        self.departure.map_or(Poll::Pending, Poll::Ready)
    }

    fn send_interim(&mut self, head: &ResponseHead) {
        if self.version != Version::Http10 {
            self.push_status_and_fields(head);
            self.socket.output.push_text(b"\r\n");
        }
    }

    fn send_head(&mut self, head: &ResponseHead, added: &[AddedField<'_>]) {
        let head_bytes = head.fields.text().len() + ADDED_BYTES;
        let body_bytes = head.framing.expected_bytes();
        self.socket.output.reserve(head_bytes, body_bytes);
        self.push_status_and_fields(head);

        let delimiter = self.delimiter_for(head);
        let output = &mut self.socket.output;
        for (name, value) in added {
            output.push_field(name.as_bytes(), value);
        }
        if !head.fields.has(Name::Date) {
            let now = httpdate::fmt_http_date(SystemTime::now());
            output.push_field(b"date", now.as_bytes());
        }
        if let Some(length) = head.length {
            output.push_length(length);
        } else if delimiter == Delimiter::Chunks {
            output.push_field(b"transfer-encoding", b"chunked");
        }

        if head.switches_protocols() {
            output.push_field(b"connection", b"upgrade");
        } else {
            self.push_connection_field(delimiter);
        }
        self.socket.output.push_text(b"\r\n");
        self.response = Response::Begun(delimiter);
    }

    fn send_piece(&mut self, piece: Piece) {
        let Response::Begun(delimiter) = self.response else {
            return;
        };
        let is_chunked = delimiter == Delimiter::Chunks;
        let output = &mut self.socket.output;
        match piece {
            Piece::Data(data) if is_chunked => output.push_chunk(data),
            Piece::Data(data) => output.push_data(data),
            Piece::End(trailers) => {
                if is_chunked {
                    output.push_last_chunk(trailers.as_deref());
                }
                self.response = Response::Ended(delimiter);
            }
        }
    }

    fn is_full(&self) -> bool {
        self.socket.output.len() >= MAX_BUFFER / 2
    }

    /// After the last response of a connection, this closes our sending side at once. The client
    /// may be waiting for that, while we still read its body for the server.
    fn poll_flush(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Fault>> {
        if matches!(self.response, Response::Ended(_)) && !self.keeps_alive {
            ready!(self.socket.poll_flush(context))?;
            // This fails if the client has read the response and reset the connection already.
            _ = ready!(self.socket.poll_close(context));
            self.response = Response::Closed;
        }
        self.socket.poll_flush(context).map_err(Fault::from)
    }

    fn bytes_moved(&self) -> u64 {
        self.socket.bytes_moved
    }

    fn refuse_further_requests(&mut self) {
        self.keeps_alive = false;
    }
}
