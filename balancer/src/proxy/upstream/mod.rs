//! Talking HTTP/1.1 to the servers.
//!
//! The client's own task writes the request and reads the response. hyper's client would do it in
//! a second task, over three channels and from a copy of the head, and with that a request cost
//! more CPU than in HAProxy. Parsing is httparse's, as in hyper.

mod connection;
mod decode;
mod pool;
mod upload;

use std::io;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use calb_wire::hint;
use deadpool::managed::Object;
use http::Method;
use http_body::Frame;

pub(super) use self::connection::Connection;
pub(super) use self::decode::ResponseHead;
use self::decode::{Decoded, Framing};
use self::pool::Connector;
pub(super) use self::pool::{NoConnection, Pools};
pub(super) use self::upload::{RequestBody, Upload};
use super::headers::write_field;
use super::request_head::RequestHead;
use super::worker::Worker;
use crate::cluster::{Destination, Outcome};
use crate::policy::Request;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(super) enum Fault {
    #[error("the server closed the connection")]
    Closed,
    #[error("the server's response is malformed")]
    Malformed,
    #[error("the client's body is cut short or malformed")]
    ClientBody,
}

impl From<io::Error> for Fault {
    fn from(_: io::Error) -> Self {
        Self::Closed
    }
}

/// A request's place in a server's count. However the request ends, the cluster hears of it once.
pub(super) struct Lease {
    worker: Rc<Worker>,
    pub(super) destination: Destination,
    is_finished: bool,
}

impl Lease {
    pub(super) fn new(worker: Rc<Worker>, destination: Destination) -> Self {
        Self {
            worker,
            destination,
            is_finished: false,
        }
    }

    pub(super) fn finish(mut self, outcome: Outcome, hints: Option<(&Request<'_>, &[u8])>) {
        self.is_finished = true;
        self.worker
            .cluster
            .finish(&self.destination, outcome, hints);
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if !self.is_finished {
            self.worker
                .cluster
                .finish(&self.destination, Outcome::Unknown, None);
        }
    }
}

/// One request on one connection, which goes back to its pool only if both messages ended cleanly.
pub(super) struct Call {
    /// Always there, until it is taken out of the pool for good.
    connection: Option<Object<Connector>>,
    pub(super) is_reused: bool,
    pub(super) upload: Upload,
    /// None until the response's head has come.
    framing: Option<Framing>,
    keeps_alive: bool,
}

impl Call {
    /// Nothing is sent until it is polled.
    pub(super) fn new(
        mut connection: Object<Connector>,
        head: &RequestHead,
        body: RequestBody,
        wants_hints: bool,
    ) -> Self {
        let Connection { output, server, .. } = &mut *connection;
        output.extend_from_slice(&head.text);
        if !head.has_host {
            write_field(output, "host", server.address.to_string().as_bytes());
        }
        if wants_hints {
            write_field(output, hint::HEADER.as_str(), server.instance.as_bytes());
        }
        output.extend_from_slice(b"\r\n");
        let (upload, is_reused) = (
            Upload::new(body, head, output),
            Object::metrics(&connection).recycle_count > 0,
        );
        Self {
            connection: Some(connection),
            is_reused,
            upload,
            framing: None,
            keeps_alive: false,
        }
    }

    /// Sends until the response's head has come. Interim responses are passed over.
    pub(super) fn poll_head(
        &mut self,
        context: &mut Context<'_>,
        method: &Method,
    ) -> Poll<Result<ResponseHead, Fault>> {
        let connection = self.connection.as_mut().ok_or(Fault::Closed)?;
        loop {
            self.upload.send_some(connection, context)?;
            match decode::head(&mut connection.unread, method)? {
                None if ready!(connection.poll_fill(context, 0))? == 0 => {
                    return Poll::Ready(Err(Fault::Closed));
                }
                None => {}
                Some(head) if head.is_interim() => {
                    self.upload.is_held &= head.response.status() != 100
                }
                Some(head) => {
                    // A server that begins a good answer at once still wants the body.
                    self.upload.is_held &= !head.response.status().is_success();
                    (self.framing, self.keeps_alive) = (Some(head.framing), head.keeps_alive);
                    return Poll::Ready(Ok(head));
                }
            }
        }
    }

    /// The response's body. The request's goes on being sent meanwhile.
    pub(super) fn poll_frame(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame<Bytes>>, Fault>> {
        let (connection, framing) = self
            .connection
            .as_mut()
            .zip(self.framing.as_mut())
            .ok_or(Fault::Closed)?;
        self.upload.send_some(connection, context)?;
        loop {
            match framing.decode(&mut connection.unread)? {
                Decoded::Frame(frame) => return Poll::Ready(Ok(Some(frame))),
                Decoded::End => return Poll::Ready(Ok(None)),
                Decoded::NeedsMore
                    if ready!(connection.poll_fill(context, framing.expected_bytes()))? == 0 =>
                {
                    framing.close()?
                }
                Decoded::NeedsMore => {}
            }
        }
    }

    /// How much of the response's body is still to come, if that is known.
    pub(super) fn remaining(&self) -> Option<u64> {
        self.framing.and_then(Framing::remaining)
    }

    /// Closes its pool's idle connections.
    pub(super) fn distrust_pool(&self) {
        self.connection
            .iter()
            .filter_map(Object::pool)
            .for_each(|pool| drop(pool.retain(|_, _| false)));
    }

    pub(super) fn take_connection(&mut self) -> Option<Connection> {
        self.connection.take().map(Object::take)
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        let is_drained = |connection: &Object<Connector>| {
            connection.unread.is_empty() && connection.output.is_empty()
        };
        let is_clean = self.keeps_alive && self.remaining() == Some(0) && self.upload.is_complete();
        match self
            .connection
            .as_mut()
            .filter(|connection| is_clean && is_drained(connection))
        {
            Some(connection) => connection.unread = Bytes::new(),
            None => drop(self.take_connection()),
        }
    }
}
