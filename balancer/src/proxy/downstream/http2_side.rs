//! The client's side of one exchange in HTTP/2, which is one stream.

use std::collections::VecDeque;
use std::io;
use std::task::{Context, Poll, ready};
use std::time::SystemTime;

use bytes::{Bytes, BytesMut};
use h2::server::SendResponse;
use h2::{Reason, RecvStream, SendStream};
use http::header::{CONTENT_LENGTH, DATE};
use http::{HeaderMap, HeaderName, HeaderValue, Response};

use crate::proxy::client_side::{AddedField, ClientSide, Departure};
use crate::proxy::limits::MAX_BUFFER;
use crate::proxy::message::{Field, Fields, Name, Piece, ResponseHead, Sender};
use crate::proxy::socket::Fault;

const COPIED_BELOW: usize = 4 << 10;

pub(super) struct Http2Side {
    body: RecvStream,
    respond: SendResponse<Bytes>,
    /// This is `None` until the response's head has been sent.
    response_body: Option<SendStream<Bytes>>,
    /// h2 would buffer all that it is given, so pieces wait here until the client has room for them.
    queue: VecDeque<Piece>,
    queued_bytes: usize,
    has_response_ended: bool,
    bytes_moved: u64,
    /// An error of a method that only queues, kept for the next flush.
    error: Option<h2::Error>,
}

impl Http2Side {
    pub(super) fn new(body: RecvStream, respond: SendResponse<Bytes>) -> Self {
        Self {
            body,
            respond,
            response_body: None,
            queue: VecDeque::new(),
            queued_bytes: 0,
            has_response_ended: false,
            bytes_moved: 0,
            error: None,
        }
    }

    /// Whether the client has the whole response. If not, the stream is reset to tell it so.
    pub(super) fn conclude(&mut self) -> bool {
        if !self.has_response_ended {
            self.respond.send_reset(Reason::INTERNAL_ERROR);
        }
        self.has_response_ended
    }

    fn poll_send_queue(&mut self, context: &mut Context<'_>) -> Poll<Result<(), h2::Error>> {
        let Some(stream) = &mut self.response_body else {
            return Poll::Ready(Ok(()));
        };
        loop {
            let is_before_end = matches!(self.queue.get(1), Some(Piece::End(None)));
            match self.queue.front_mut() {
                None => return Poll::Ready(Ok(())),
                Some(Piece::Data(data)) => {
                    let room = ready!(poll_room(stream, data.len(), context))?;
                    let part = data.split_to(room.min(data.len()));
                    self.queued_bytes -= part.len();
                    self.bytes_moved += part.len() as u64;

                    // The last data can carry the end of the stream, which saves a frame.
                    let is_last = data.is_empty() && is_before_end;
                    stream.send_data(part, is_last)?;
                    if is_last {
                        break;
                    }
                    if data.is_empty() {
                        self.queue.pop_front();
                    }
                }
                Some(Piece::End(None)) => {
                    stream.send_data(Bytes::new(), true)?;
                    break;
                }
                Some(Piece::End(Some(trailers))) => {
                    let passed_on = trailers.iter().filter(Field::may_be_trailer);
                    stream.send_trailers(header_map(passed_on))?;
                    break;
                }
            }
        }
        self.queue.clear();
        self.has_response_ended = true;
        Poll::Ready(Ok(()))
    }
}

impl ClientSide for Http2Side {
    fn poll_body(&mut self, context: &mut Context<'_>) -> Poll<Result<Piece, Fault>> {
        if let Some(data) = ready!(self.body.poll_data(context)) {
            let data = data.map_err(fault_of)?;
            self.bytes_moved += data.len() as u64;
            _ = self.body.flow_control().release_capacity(data.len());
            return Poll::Ready(Ok(Piece::Data(data)));
        }

        let Some(trailers) = ready!(self.body.poll_trailers(context)).map_err(fault_of)? else {
            return Poll::Ready(Ok(Piece::End(None)));
        };
        let mut text = BytesMut::new();
        for (name, value) in &trailers {
            push_line(&mut text, name, value.as_bytes());
        }
        text.extend_from_slice(b"\r\n");
        let trailers = Fields::parse(text, 0, Sender::Client)?;
        Poll::Ready(Ok(Piece::End(Some(Box::new(trailers)))))
    }

    fn poll_departure(&mut self, context: &mut Context<'_>) -> Poll<Departure> {
        _ = ready!(match &mut self.response_body {
            Some(stream) => stream.poll_reset(context),
            None => self.respond.poll_reset(context),
        });
        Poll::Ready(Departure::Gone)
    }

    fn send_interim(&mut self, head: &ResponseHead) {
        if let Err(error) = self.respond.send_informational(response_of(head)) {
            self.error = Some(error);
        }
    }

    fn send_head(&mut self, head: &ResponseHead, added: &[AddedField<'_>]) {
        let mut response = response_of(head);
        let headers = response.headers_mut();
        for (name, value) in added {
            append(headers, name.as_bytes(), value);
        }
        if !head.fields.has(Name::Date) {
            let now = httpdate::fmt_http_date(SystemTime::now());
            append(headers, DATE.as_ref(), now.as_bytes());
        }
        if let Some(length) = head.length {
            headers.insert(CONTENT_LENGTH, length.into());
        }

        let has_no_body = head.framing.has_ended();
        match self.respond.send_response(response, has_no_body) {
            Ok(stream) => {
                self.response_body = Some(stream);
                self.has_response_ended = has_no_body;
            }
            Err(error) => self.error = Some(error),
        }
    }

    fn send_piece(&mut self, mut piece: Piece) {
        match &mut piece {
            _ if self.has_response_ended => return,
            Piece::Data(data) if data.is_empty() => return,
            Piece::Data(data) => {
                // h2 may hold a piece for long, and a small one would pin a whole read buffer.
                if data.len() < COPIED_BELOW {
                    *data = Bytes::copy_from_slice(data);
                }
                self.queued_bytes += data.len();
            }
            Piece::End(_) => {}
        }
        self.queue.push_back(piece);
    }

    fn is_full(&self) -> bool {
        // Each piece has a cost of its own, however few bytes it has.
        const MAX_PIECES: usize = 64;
        self.queued_bytes >= MAX_BUFFER / 2 || self.queue.len() >= MAX_PIECES
    }

    fn poll_flush(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Fault>> {
        if let Some(error) = self.error.take() {
            return Poll::Ready(Err(fault_of(error)));
        }
        self.poll_send_queue(context).map_err(fault_of)
    }

    fn bytes_moved(&self) -> u64 {
        self.bytes_moved
    }
}

/// Waits until the client has room for some of `wanted` bytes, and returns for how many.
fn poll_room(
    stream: &mut SendStream<Bytes>,
    wanted: usize,
    context: &mut Context<'_>,
) -> Poll<Result<usize, h2::Error>> {
    stream.reserve_capacity(wanted);
    while stream.capacity() == 0 {
        let Some(result) = ready!(stream.poll_capacity(context)) else {
            return Poll::Ready(Err(Reason::STREAM_CLOSED.into()));
        };
        result?;
    }
    Poll::Ready(Ok(stream.capacity()))
}

/// Writes a field as HTTP/1 has it. h2 has made sure that it holds no line break.
pub(super) fn push_line(text: &mut BytesMut, name: &HeaderName, value: &[u8]) {
    text.extend_from_slice(name.as_ref());
    text.extend_from_slice(b": ");
    text.extend_from_slice(value);
    text.extend_from_slice(b"\r\n");
}

fn response_of(head: &ResponseHead) -> Response<()> {
    let mut response = Response::new(());
    *response.status_mut() = head.status;
    *response.headers_mut() = header_map(head.passed_on());
    response
}

fn header_map<'a>(fields: impl Iterator<Item = Field<'a>>) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for field in fields {
        append(&mut headers, field.name, field.value);
    }
    headers
}

/// h2 takes no control character in a value, so each becomes a space.
fn append(headers: &mut HeaderMap, name: &[u8], value: &[u8]) {
    let value = HeaderValue::from_bytes(value).or_else(|_| {
        let printable = |&byte: &u8| if byte.is_ascii_control() { b' ' } else { byte };
        HeaderValue::try_from(value.iter().map(printable).collect::<Vec<u8>>())
    });
    if let Ok(name) = HeaderName::from_bytes(name)
        && let Ok(value) = value
    {
        headers.append(name, value);
    }
}

fn fault_of(error: h2::Error) -> Fault {
    Fault::Io(io::Error::other(error))
}
