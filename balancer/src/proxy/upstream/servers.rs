//! One pool's servers as one proxy thread sees them, with the connections to each.

use std::cell::{Cell, Ref, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use super::connections::{ConnectionSettings, Connections};
use crate::cluster::{Destination, Names, Pool, View};
use crate::config::Settings;

/// One process of a server. A restart, a new address or new settings make a new one of these.
pub(crate) struct Server {
    pub(crate) name: String,
    /// What sessions know it by, if sessions are kept.
    pub(crate) label: String,
    pub(crate) destination: Destination,
    /// A member's instance number, as text. Sending it asks the member for hints.
    pub(super) instance: String,
    pub(crate) connections: Connections,
    /// This thread's requests that have a connection to it, or wait for one.
    requests: Cell<u32>,
}

impl Server {
    /// Whether a request has to wait for another to give up its connection.
    pub(crate) fn has_queue(&self) -> bool {
        self.requests.get() > self.connections.settings().max_connections
    }
}

pub(crate) struct Servers {
    pub(crate) pool: Arc<Pool>,
    view: RefCell<LocalView>,
    by_slot: RefCell<Vec<Option<Rc<Server>>>>,
    /// The slots of the servers to which this thread may open no more connections.
    full: RefCell<Vec<usize>>,
}

/// This thread's copy of the pool's view. Each request holds a view until it has ended. If all
/// threads cloned the same `Arc` for that, they would contend for its reference count.
struct LocalView {
    /// Compared with the pool's current view, to tell whether the copy is out of date.
    original: Arc<View>,
    copy: Rc<View>,
}

impl LocalView {
    fn new(original: Arc<View>) -> Self {
        let copy = Rc::new(View::clone(&original));
        Self { original, copy }
    }
}

impl Servers {
    pub(crate) fn new(pool: Arc<Pool>) -> Self {
        Self {
            view: RefCell::new(LocalView::new(pool.view.load_full())),
            pool,
            by_slot: RefCell::default(),
            full: RefCell::default(),
        }
    }

    /// The pool's current settings and declarations.
    pub(crate) fn view(&self) -> Rc<View> {
        let current = self.pool.view.load();
        let mut local = self.view.borrow_mut();
        if !Arc::ptr_eq(&current, &local.original) {
            *local = LocalView::new(Arc::clone(&current));
        }
        local.copy.clone()
    }

    pub(super) fn full_slots(&self) -> Ref<'_, Vec<usize>> {
        self.full.borrow()
    }

    /// Whether a server is up that has not been `tried`, and to which a connection is free.
    pub(crate) fn has_room_elsewhere(&self, tried: &[usize]) -> bool {
        let excluded = [tried, &self.full_slots()].concat();
        self.pool.has_server_outside(&excluded)
    }

    /// Counts a request that the pool has sent to `destination`, and returns its server.
    pub(super) fn enter(&self, destination: &Destination, settings: &Settings) -> Rc<Server> {
        let server = self.server_at(destination, settings);
        server.requests.set(server.requests.get() + 1);
        if server.requests.get() == server.connections.settings().max_connections {
            self.full.borrow_mut().push(destination.slot);
        }
        server
    }

    /// Ends a request that `enter` counted.
    pub(super) fn leave(&self, server: &Server) {
        if server.requests.get() == server.connections.settings().max_connections {
            self.forget_full(server.destination.slot);
        }
        server.requests.set(server.requests.get() - 1);
    }

    fn forget_full(&self, slot: usize) {
        self.full.borrow_mut().retain(|&full| full != slot);
    }

    fn server_at(&self, destination: &Destination, settings: &Settings) -> Rc<Server> {
        let mut by_slot = self.by_slot.borrow_mut();
        if let Some(Some(known)) = by_slot.get(destination.slot)
            && known.destination.incarnation == destination.incarnation
            && known.connections.settings() == ConnectionSettings::of(settings)
        {
            return known.clone();
        }

        if by_slot.len() <= destination.slot {
            by_slot.resize(destination.slot + 1, None);
        }
        self.forget_full(destination.slot);
        let Names { name, host, label } = self.pool.names_at(destination);
        let server = Rc::new(Server {
            name,
            label,
            destination: *destination,
            instance: destination.instance.to_string(),
            connections: Connections::new(destination.address, host, settings),
            requests: Cell::new(0),
        });
        by_slot[destination.slot] = Some(server.clone());
        server
    }

    /// Closes the connections that have been idle for too long.
    pub(crate) fn close_idle(&self) {
        let max_idle = self.view().settings.config.timeouts.server_idle;
        for server in self.by_slot.borrow().iter().flatten() {
            server.connections.close_idle(max_idle);
        }
    }
}
