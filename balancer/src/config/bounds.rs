//! Limits that no setting can raise.

/// The most servers in a pool, members and backends together. Many decisions look at every
/// server, and some policies keep a server's position in 16 bits.
pub(crate) const MAX_SERVERS: usize = 1024;

/// The size of the largest TOML file, certificate or key. Without it, a path that names the wrong
/// file could fill the memory.
pub(super) const MAX_FILE_BYTES: u64 = 1 << 20;
