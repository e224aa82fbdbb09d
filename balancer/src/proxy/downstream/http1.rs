//! An HTTP/1 connection, from its first byte to its close.

use std::future::poll_fn;
use std::mem;
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::http1_side::{Http1Side, NextStep};
use crate::cluster::View;
use crate::proxy::client::Client;
use crate::proxy::clock::{Alarm, Moment};
use crate::proxy::exchange;
use crate::proxy::message::{Framing, Piece, RequestHead, Sender};
use crate::proxy::refusal::{Cause, Refusal};
use crate::proxy::socket::Socket;

/// How long closing may take. Without a limit, a client that goes on sending would never be closed.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// While the balancer is stopping, a connection is closed once it has been idle for this long.
///
/// Closing an idle connection races with the client's next request, and a busy client would often
/// lose that race. Within this time it sends that request, and is told to close in the response.
const IDLE_WHILE_STOPPING: Duration = Duration::from_millis(500);

/// Why no request came.
enum NoRequest {
    /// The client has closed the connection.
    Closed,
    Idle,
    Refused(Refusal),
}

struct Connection {
    client: Client,
    socket: Socket,
    alarm: Rc<Alarm>,
    /// When the connection was accepted, or its last response ended.
    idle_since: Moment,
    /// When the wait for the present head began. For the first head, that is at the accept.
    head_since: Option<Moment>,
}

pub(super) async fn serve(client: Client, socket: Socket) {
    let alarm = client.worker.clock.new_alarm();
    let mut connection = Connection {
        client,
        socket,
        idle_since: alarm.now(),
        head_since: Some(alarm.now()),
        alarm,
    };

    loop {
        match connection.serve_request().await {
            NextStep::GoOn(unread_body) => {
                if !unread_body.has_ended() && !connection.skip_body(unread_body).await {
                    return connection.close(false).await;
                }
                connection.idle_since = connection.alarm.now();
                connection.head_since = None;
            }
            NextStep::Close { is_sending_closed } => {
                return connection.close(is_sending_closed).await;
            }
            NextStep::Reset => return connection.socket.reset_on_drop(),
            NextStep::Drop => return,
        }
    }
}

impl Connection {
    async fn serve_request(&mut self) -> NextStep {
        let (head, view) = match poll_fn(|context| self.poll_head(context)).await {
            Ok(next) => next,
            Err(NoRequest::Closed) => return NextStep::Drop,
            Err(NoRequest::Idle) => {
                // The client has sent nothing that could turn this close into a reset.
                let closing = |context: &mut Context<'_>| self.socket.poll_close(context);
                self.alarm.limit(CLOSE_TIMEOUT, closing).await;
                return NextStep::Drop;
            }
            // This is boxed so that it does not enlarge the task of every connection.
            Err(NoRequest::Refused(refusal)) => return Box::pin(self.refuse(refusal)).await,
        };

        let placed = self.client.worker.place(&head, view);
        let mut side = Http1Side::new(&mut self.socket, &self.alarm, Some(&head));
        let answering = exchange::answer(&self.client, &placed, &self.alarm, &mut side, &head);
        let Some(tunnel) = answering.await else {
            return side.next_step();
        };

        let timeout = placed.view.settings.config.timeouts.tunnel;
        // A tunnel may last for hours, and must not keep in memory what a reload has replaced.
        drop(placed);
        if let Err(error) = tunnel.run(&mut self.socket, &self.alarm, timeout).await {
            tracing::debug!(client = self.client.peer.address_text, %error, "a tunnel ended");
        }
        NextStep::Drop
    }

    /// Waits for the next request's head, and returns it with the view that is to apply to it.
    fn poll_head(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<Result<(RequestHead, Rc<View>), NoRequest>> {
        let mut view = None;
        loop {
            if !self.socket.unread.is_empty() {
                let view = view.insert(self.client.worker.servers.view());
                match RequestHead::take(&mut self.socket.unread, &view.settings.config.limits) {
                    Ok(Some(head)) => {
                        self.socket.release_read_buffer();
                        return Poll::Ready(Ok((head, view.clone())));
                    }
                    Ok(None) => {}
                    Err(flaw) => return Poll::Ready(Err(NoRequest::Refused(flaw.into()))),
                }
            }

            match self.socket.poll_fill(context, 0) {
                Poll::Ready(Ok(1..)) => {}
                Poll::Ready(Ok(0)) if !self.socket.unread.is_empty() => {
                    let detail = "the connection closed in the middle of the head";
                    let refusal = Refusal::new(Cause::MalformedRequest, detail);
                    return Poll::Ready(Err(NoRequest::Refused(refusal)));
                }
                Poll::Ready(_) => return Poll::Ready(Err(NoRequest::Closed)),
                Poll::Pending => return self.poll_timeouts(context).map(Err),
            }
        }
    }

    /// The header timeout is for the whole head. Otherwise a client could hold its connection for
    /// ever by sending a byte now and then.
    fn poll_timeouts(&mut self, context: &Context<'_>) -> Poll<NoRequest> {
        let view = self.client.worker.servers.view();
        let timeouts = &view.settings.config.timeouts;
        let alarm = &self.alarm;

        let is_idle = self.socket.unread.is_empty();
        if !is_idle {
            self.head_since.get_or_insert(alarm.now());
        }
        if is_idle
            && alarm.is_stopping()
            && alarm.has_passed(IDLE_WHILE_STOPPING, self.idle_since, context)
        {
            return Poll::Ready(NoRequest::Idle);
        }
        match self.head_since {
            Some(since) if alarm.has_passed(timeouts.header, since, context) => {
                Poll::Ready(NoRequest::Refused(Cause::HeadTooSlow.into()))
            }
            None if alarm.has_passed(timeouts.idle, self.idle_since, context) => {
                Poll::Ready(NoRequest::Idle)
            }
            _ => Poll::Pending,
        }
    }

    async fn refuse(&mut self, refusal: Refusal) -> NextStep {
        let text = mem::take(&mut self.socket.unread);
        let view = self.client.worker.servers.view();
        let mut side = Http1Side::new(&mut self.socket, &self.alarm, None);
        exchange::refuse_unparsed(&self.client, &view, &self.alarm, &mut side, &text, &refusal)
            .await;
        side.next_step()
    }

    /// Reads and drops the rest of a body that no server wants. Returns whether its end came.
    async fn skip_body(&mut self, mut body: Framing) -> bool {
        let worker = &self.client.worker;
        let limit = worker.servers.view().settings.config.timeouts.body;
        loop {
            let next = |context: &mut Context<'_>| {
                self.socket.poll_piece(context, &mut body, Sender::Client)
            };
            match self.alarm.limit(limit, next).await {
                Some(Ok(Piece::Data(_))) => {}
                Some(Ok(Piece::End(_))) => return true,
                Some(Err(_)) | None => return false,
            }
        }
    }

    /// Closes the connection in such a way that the client can still read the last response.
    ///
    /// Closing a socket with unread input resets the connection, and a reset can destroy what the
    /// client has not read yet. So we close only our sending side, and discard the client's bytes
    /// until it closes too.
    async fn close(&mut self, mut is_sending_closed: bool) {
        let socket = &mut self.socket;
        let closing = |context: &mut Context<'_>| {
            if !is_sending_closed {
                _ = ready!(socket.poll_close(context));
                is_sending_closed = true;
            }
            loop {
                socket.unread.clear();
                if !matches!(ready!(socket.poll_fill(context, 0)), Ok(1..)) {
                    return Poll::Ready(());
                }
            }
        };
        self.alarm.limit(CLOSE_TIMEOUT, closing).await;
    }
}
