//! Counts the bytes and packets between this process and the database, as table 5 of the thesis
//! does.
//!
//! The figures come from the kernel, which keeps them for each TCP socket. A relay that counted
//! them would slow every miss, and so favour the policy that misses least.
//!
//! - `sock_diag`: asking Linux for the counts of each socket.
//! - This file: adding them up.

#[cfg(target_os = "linux")]
mod sock_diag;

use std::collections::BTreeMap;

use parking_lot::Mutex;

#[cfg(target_os = "linux")]
use self::sock_diag::own_sockets;

/// Adds up the traffic of this process's connections to one port.
pub(crate) struct DatabaseTraffic {
    port: u16,
    totals: Mutex<Totals>,
}

/// Sockets come and go, so a total cannot be the sum over those that are open. Each reading adds to
/// it what every socket has counted since the reading before.
#[derive(Default)]
struct Totals {
    by_name: BTreeMap<&'static str, u64>,
    last_reading: BTreeMap<(u32, &'static str), u64>,
}

impl DatabaseTraffic {
    pub(crate) fn new(port: u16) -> Self {
        Self {
            port,
            totals: Mutex::default(),
        }
    }

    /// The totals so far, each with its name.
    ///
    /// The list is empty if the kernel cannot be asked, or if no reading has found a socket. What a
    /// socket carried between its last reading and its closing is missed.
    pub(crate) fn read(&self) -> Vec<(&'static str, u64)> {
        let mut totals = self.totals.lock();
        let Some(reading) = own_sockets(self.port) else {
            return Vec::new();
        };
        for (&(inode, name), count) in &reading {
            let before = totals.last_reading.get(&(inode, name)).copied();
            *totals.by_name.entry(name).or_default() += count.saturating_sub(before.unwrap_or(0));
        }
        totals.last_reading = reading;
        totals.by_name.clone().into_iter().collect()
    }
}

#[cfg(not(target_os = "linux"))]
fn own_sockets(_port: u16) -> Option<BTreeMap<(u32, &'static str), u64>> {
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
            return calb_testkit::skip_without("a kernel with sock_diag");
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
