//! The state that the requests of one client connection share.

use std::cell::{Cell, RefCell};
use std::ptr;
use std::rc::Rc;

use super::peer::Peer;
use super::socket::Socket;
use super::worker::Worker;
use crate::cluster::{Destination, Pool};

pub(super) struct Client {
    pub(super) worker: Rc<Worker>,
    pub(super) peer: Peer,
    /// It tells this connection from all others.
    pub(super) number: u64,
    /// That of its last request, if that had a learnt key and named no referrer.
    pub(super) last_target: RefCell<String>,
    handler: Cell<Option<Handler>>,
    pub(super) signed_in: RefCell<Option<SignedIn>>,
}

/// The server that took the connection's first request to a pool. Some policies keep a connection's
/// requests on that server.
#[derive(Clone, Copy)]
struct Handler {
    /// It is only compared, since a slot means nothing in another pool.
    pool: *const Pool,
    slot: usize,
}

/// A connection to a server on which this client has signed in, as by NTLM.
///
/// The server takes whatever comes on that connection to be from the same user. So it is never lent
/// to another client, and it is closed with the client's own. Signing in takes several requests on
/// the one connection, so all of the client's requests use it for as long as it lasts.
pub(super) struct SignedIn {
    pub(super) destination: Destination,
    pub(super) socket: Box<Socket>,
}

impl Client {
    pub(super) fn new(worker: Rc<Worker>, peer: Peer) -> Self {
        Self {
            worker,
            peer,
            number: rand::random(),
            last_target: RefCell::default(),
            handler: Cell::new(None),
            signed_in: RefCell::new(None),
        }
    }

    /// The slot of the connection's handler, if it has one in `pool`.
    pub(super) fn handler_in(&self, pool: &Pool) -> Option<usize> {
        let handler = self.handler.get()?;
        ptr::eq(handler.pool, pool).then_some(handler.slot)
    }

    pub(super) fn set_handler(&self, pool: &Pool, slot: usize) {
        self.handler.set(Some(Handler { pool, slot }));
    }

    /// Takes the connection on which the client has signed in, if it leads to `destination` and is
    /// still open.
    pub(super) fn take_signed_in(&self, destination: &Destination) -> Option<Box<Socket>> {
        let is_there =
            |signed_in: &mut SignedIn| signed_in.destination.incarnation == destination.incarnation;
        let mut signed_in = self.signed_in.borrow_mut().take_if(is_there)?;
        signed_in.socket.is_quiet().then_some(signed_in.socket)
    }
}
