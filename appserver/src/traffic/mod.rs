//! Counts the bytes and packets between this process and the database, as table 5 of the thesis
//! does.
//!
//! The figures come from the kernel, which keeps them for each TCP socket. A relay that counted
//! them would slow every miss, and so favour the policy that misses least.
//!
//! - `counts`: the figures of one socket.
//! - `sock_diag`: asking Linux for them.

mod counts;
#[cfg(target_os = "linux")]
mod sock_diag;

use parking_lot::Mutex;

use self::counts::{Counts, CountsBySocket};
#[cfg(target_os = "linux")]
use self::sock_diag::own_sockets;

/// Adds up the traffic of this process's connections to one port.
pub(crate) struct DatabaseTraffic {
    port: u16,
    tally: Mutex<Tally>,
}

/// Sockets come and go, so the total cannot be the sum over those that are open. Each reading adds
/// to it what every socket has counted since the reading before.
#[derive(Default)]
struct Tally {
    total: Counts,
    last_reading: CountsBySocket,
}

impl DatabaseTraffic {
    pub(crate) fn new(port: u16) -> Self {
        Self {
            port,
            tally: Mutex::default(),
        }
    }

    /// The totals so far, each with its name.
    ///
    /// The list is empty if the kernel cannot be asked, or if neither this reading nor the last
    /// found a socket. What a socket carried between its last reading and its closing is missed.
    pub(crate) fn read(&self) -> Vec<(&'static str, u64)> {
        let mut tally = self.tally.lock();
        let Some(reading) = own_sockets(self.port) else {
            return Vec::new();
        };
        if reading.is_empty() && tally.last_reading.is_empty() {
            return Vec::new();
        }

        for (inode, &counts) in &reading {
            let before = tally.last_reading.get(inode).copied().unwrap_or_default();
            tally.total.add_growth(before, counts);
        }
        tally.last_reading = reading;

        vec![
            ("db_bytes_sent", tally.total.bytes_sent),
            ("db_bytes_received", tally.total.bytes_received),
            ("db_packets_sent", tally.total.packets_sent),
            ("db_packets_received", tally.total.packets_received),
        ]
    }
}

#[cfg(not(target_os = "linux"))]
fn own_sockets(_port: u16) -> Option<CountsBySocket> {
    None
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::collections::HashMap;
    use std::io::{Read, Write};
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn counts_the_bytes_of_its_own_connections_to_the_port() {
        const REQUEST_BYTES: usize = 300;
        const ANSWER_BYTES: usize = 7000;
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let mut client = TcpStream::connect(address).unwrap();
        let (mut server, _) = listener.accept().unwrap();
        let traffic = DatabaseTraffic::new(address.port());
        let before: HashMap<_, _> = traffic.read().into_iter().collect();
        if before.is_empty() {
            eprintln!("skipped: this kernel has no sock_diag");
            return;
        }

        client.write_all(&[0; REQUEST_BYTES]).unwrap();
        server.read_exact(&mut [0; REQUEST_BYTES]).unwrap();
        server.write_all(&[0; ANSWER_BYTES]).unwrap();
        client.read_exact(&mut [0; ANSWER_BYTES]).unwrap();

        let after: HashMap<_, _> = traffic.read().into_iter().collect();
        let growth = |name: &str| after[name] - before[name];
        assert_eq!(growth("db_bytes_sent"), REQUEST_BYTES as u64);
        assert_eq!(growth("db_bytes_received"), ANSWER_BYTES as u64);
    }
}
