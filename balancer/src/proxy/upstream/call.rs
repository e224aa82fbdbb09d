//! One request and its response, on one connection to a server.
//!
//! The next piece of a streaming body is taken from the client only when the last one has been
//! sent. So at most one piece is buffered here, and a slow server slows its client down. A piece
//! that has been sent is not kept. A streaming body can therefore go to another server only until
//! its first piece has been taken, whereas a whole body always can.

use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::Method;

use super::connections::SharedSocket;
use super::forwarded::Forwarded;
use super::servers::Server;
use crate::proxy::client_side::ClientSide;
use crate::proxy::message::{Framing, Piece, ResponseHead, Sender};
use crate::proxy::socket::{Fault, Socket};

#[derive(Clone)]
pub(crate) enum RequestBody {
    /// A body that is empty, or was read in advance so that it can be sent again.
    Whole(Bytes),
    /// A body that is passed on as it arrives.
    Streaming,
}

#[expect(
    clippy::large_enum_variant,
    reason = "the large one is the usual one, and a box would cost every request an allocation"
)]
pub(crate) enum Connection {
    /// One that is kept afterwards, to carry anybody's requests.
    Shared(SharedSocket),
    /// One that no other client will get.
    Own(Box<Socket>),
}

impl Connection {
    fn socket(&mut self) -> &mut Socket {
        match self {
            Self::Shared(socket) => socket,
            Self::Own(socket) => socket,
        }
    }

    /// Takes the connection from the shared ones for good, which frees its place among them.
    fn into_own(self) -> Box<Socket> {
        match self {
            Self::Shared(socket) => Box::new(SharedSocket::take(socket)),
            Self::Own(socket) => socket,
        }
    }
}

/// How far the sending of the request has come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Upload {
    /// The client has more of the body to give us.
    Streaming,
    /// All that is left is in the connection's output.
    Flushing,
    Complete,
    /// The client will send no more, and the server is to be told so once the output has gone.
    Closing,
    /// Nothing more will be sent, though the request may not be whole.
    Ended,
}

/// A call may be dropped at any point. Its connection is kept for reuse only if both the request
/// and the response are complete, and is closed otherwise.
pub(crate) struct Call {
    /// This is `None` only once the connection has been taken away.
    connection: Option<Connection>,
    /// What the connection's `bytes_moved` was before this call.
    earlier_bytes: u64,
    upload: Upload,
    is_chunked: bool,
    /// Whether any piece of a streaming body has been taken from the client.
    pub(crate) has_taken_body: bool,
    /// Whether the last try at sending stopped because the client had not sent more of the body.
    pub(crate) waits_for_client: bool,
    /// Whether any byte of a response has come.
    pub(crate) has_heard_server: bool,
    /// The state of the response's body, or `None` while we wait for the head.
    framing: Option<Framing>,
    /// Whether the response's head allows another request on the connection.
    keeps_alive: bool,
    /// Whether the response began before the whole request had been sent.
    was_answered_early: bool,
}

impl Call {
    /// Puts the request in the connection's output. Nothing is sent until `send_some` is called.
    pub(crate) fn new(
        mut connection: Connection,
        server: &Server,
        request: Forwarded<'_>,
        body: &RequestBody,
        wants_hints: bool,
    ) -> Self {
        let socket = connection.socket();
        let instance = wants_hints.then_some(server.instance.as_str());
        request.write(&mut socket.output, server.destination.address, instance);
        let upload = match body {
            RequestBody::Whole(bytes) => {
                socket.output.push_text(bytes);
                Upload::Flushing
            }
            RequestBody::Streaming => Upload::Streaming,
        };
        Self {
            earlier_bytes: socket.bytes_moved,
            connection: Some(connection),
            upload,
            is_chunked: request.head.framing.remaining().is_none(),
            has_taken_body: false,
            waits_for_client: false,
            has_heard_server: false,
            framing: None,
            keeps_alive: false,
            was_answered_early: false,
        }
    }

    /// Sends until all is sent, or until the server or the client makes it wait. In that case the
    /// task is woken when it can go on. An error is the client's, and ends the upload.
    ///
    /// A failed write ends the upload too, but is no error. A server may answer and close without
    /// reading the whole request, and its answer still counts. If it gave none, reading will fail.
    pub(crate) fn send_some(
        &mut self,
        client: &mut dyn ClientSide,
        context: &mut Context<'_>,
    ) -> Result<(), Fault> {
        self.waits_for_client = false;
        while self.is_sending() {
            let Some(connection) = &mut self.connection else {
                break;
            };
            let socket = connection.socket();
            let flushed = match self.upload {
                Upload::Closing => socket.poll_close(context),
                _ => socket.poll_flush(context),
            };
            match (flushed, self.upload) {
                (Poll::Pending, _) => break,
                (Poll::Ready(Ok(())), Upload::Flushing) => self.upload = Upload::Complete,
                (Poll::Ready(Ok(())), Upload::Streaming) => match client.poll_body(context)? {
                    Poll::Ready(piece) => self.queue_piece(piece),
                    Poll::Pending => {
                        self.waits_for_client = true;
                        break;
                    }
                },
                (Poll::Ready(_), _) => self.upload = Upload::Ended,
            }
        }
        Ok(())
    }

    fn queue_piece(&mut self, piece: Piece) {
        let Some(connection) = &mut self.connection else {
            return;
        };
        let output = &mut connection.socket().output;
        self.has_taken_body = true;
        match piece {
            Piece::Data(data) if self.is_chunked => output.push_chunk(data),
            Piece::Data(data) => output.push_data(data),
            Piece::End(trailers) => {
                // A body with a stated length needs no mark at its end, and has no place for trailers.
                if self.is_chunked {
                    output.push_last_chunk(trailers.as_deref());
                }
                self.upload = Upload::Flushing;
            }
        }
    }

    /// Has the server told that the client will send no more. The connection cannot be used again,
    /// so it gives up its place among the shared ones at once.
    pub(crate) fn close_sending(&mut self) {
        self.upload = Upload::Closing;
        self.keep_from_others();
    }

    /// Sends no more of the request, if any is left.
    pub(crate) fn abandon_upload(&mut self) {
        if self.upload != Upload::Complete {
            self.upload = Upload::Ended;
        }
    }

    /// Makes sure that the connection is never lent to another client.
    pub(crate) fn keep_from_others(&mut self) {
        self.connection = self.take_socket().map(Connection::Own);
    }

    /// Reads the next head, which may be an interim one. `method` is that of the request.
    pub(crate) fn poll_head(
        &mut self,
        context: &mut Context<'_>,
        method: &Method,
    ) -> Poll<Result<ResponseHead, Fault>> {
        let socket = self.connection.as_mut().ok_or(Fault::Closed)?.socket();
        loop {
            if !socket.unread.is_empty()
                && let Some(head) = ResponseHead::take(&mut socket.unread, method)?
            {
                if !head.is_interim() {
                    self.framing = Some(head.framing);
                    self.keeps_alive = head.keeps_alive;
                    self.was_answered_early = self.upload != Upload::Complete;
                }
                socket.release_read_buffer();
                return Poll::Ready(Ok(head));
            }
            if ready!(socket.poll_fill(context, 0))? == 0 {
                return Poll::Ready(Err(Fault::Closed));
            }
            self.has_heard_server = true;
        }
    }

    /// Reads the next piece of the response's body.
    pub(crate) fn poll_piece(&mut self, context: &mut Context<'_>) -> Poll<Result<Piece, Fault>> {
        let socket = self.connection.as_mut().ok_or(Fault::Closed)?.socket();
        let framing = self.framing.as_mut().ok_or(Fault::Closed)?;
        socket.poll_piece(context, framing, Sender::Server)
    }

    /// Whether a part of the request may still go to the server.
    pub(crate) fn is_sending(&self) -> bool {
        !matches!(self.upload, Upload::Complete | Upload::Ended)
    }

    /// Whether the server has sent the whole response.
    pub(crate) fn has_whole_response(&self) -> bool {
        self.framing.is_some_and(Framing::has_ended)
    }

    /// Whether the response has begun, and has not ended.
    pub(crate) fn is_in_response(&self) -> bool {
        self.framing.is_some() && !self.has_whole_response()
    }

    /// Whether the connection carried an earlier request.
    pub(crate) fn is_reused(&self) -> bool {
        self.earlier_bytes > 0
    }

    /// How many bytes this call has sent and received.
    pub(crate) fn bytes_moved(&self) -> u64 {
        let socket = self.socket();
        socket.map_or(0, |socket| socket.bytes_moved - self.earlier_bytes)
    }

    fn socket(&self) -> Option<&Socket> {
        match self.connection.as_ref()? {
            Connection::Shared(socket) => Some(socket),
            Connection::Own(socket) => Some(socket),
        }
    }

    /// Whether the connection can carry another request. Bytes left over from this one would become
    /// a part of the next request or response.
    fn is_reusable(&self) -> bool {
        self.keeps_alive
            && self.upload == Upload::Complete
            && self.has_whole_response()
            && self.socket().is_some_and(|socket| socket.unread.is_empty())
    }

    /// Takes the connection out of the call, and from the shared ones, whatever state it is in.
    pub(crate) fn take_socket(&mut self) -> Option<Box<Socket>> {
        self.connection.take().map(Connection::into_own)
    }

    /// Takes the connection out of the call if it is not shared and can carry another request.
    pub(crate) fn take_own_reusable(&mut self) -> Option<Box<Socket>> {
        let is_own = matches!(self.connection, Some(Connection::Own(_)));
        if is_own && self.is_reusable() {
            self.take_socket()
        } else {
            None
        }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        // A server that has answered early may never read the body as one, and take it for a request.
        // The response to that must not reach another client.
        if !self.is_reusable() || self.was_answered_early {
            drop(self.take_socket());
        }
    }
}
