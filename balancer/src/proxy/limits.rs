//! The fixed sizes that several files share. Those that an operator can set are in `config`.

/// How much we buffer for one direction of one connection. Without a bound, a fast sender and a
/// slow receiver would fill our memory.
pub(super) const MAX_BUFFER: usize = 128 << 10;

/// A body with a stated length up to this is small enough to hold whole. That lets us send the
/// request again if its server dies partway through the request or the response.
pub(super) const SMALL_BODY: u64 = 64 << 10;
