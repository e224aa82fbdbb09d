//! What the kernel counts for one TCP socket.

use std::collections::HashMap;

/// The bytes and packets that went over one socket, or over several together.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub(super) bytes_sent: u64,
    pub(super) bytes_received: u64,
    pub(super) packets_sent: u64,
    pub(super) packets_received: u64,
}

/// The counts of each socket, by the socket's inode.
pub(super) type CountsBySocket = HashMap<u32, Counts>;

impl Counts {
    /// Adds what one socket has counted between two readings.
    pub(super) fn add_growth(&mut self, before: Self, after: Self) {
        self.bytes_sent += after.bytes_sent.saturating_sub(before.bytes_sent);
        self.bytes_received += after.bytes_received.saturating_sub(before.bytes_received);
        self.packets_sent += after.packets_sent.saturating_sub(before.packets_sent);
        self.packets_received += after
            .packets_received
            .saturating_sub(before.packets_received);
    }
}
