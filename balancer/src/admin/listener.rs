//! Serving the calls, and recording the history meanwhile.

use std::sync::Arc;

use calb_wire::{Token, listener};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::time::sleep;

use super::history::{self, History};
use super::routes;
use crate::cluster::Pools;
use crate::proxy::Counters;

/// Never returns. Dropping the future closes all the connections.
pub(crate) async fn serve(
    socket: &TcpListener,
    pools: Arc<Pools>,
    token: Token,
    counters: Vec<Arc<Counters>>,
) {
    let history = Arc::new(Mutex::default());
    let router = routes::router(pools.clone(), token, counters, history.clone());
    let acceptor = || pools.default.settings().admin_tls.clone();
    tokio::join!(
        listener::serve(socket, acceptor, router),
        record_history(&pools, &history),
    );
}

async fn record_history(pools: &Pools, history: &Mutex<History>) {
    loop {
        history.lock().record(&pools.status());
        sleep(history::STEP).await;
    }
}
