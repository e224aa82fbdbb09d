//! The ways in which a call to a server fails.

use std::io;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    /// The connection ended or failed before the response was complete.
    #[error("the server closed the connection")]
    Closed,
    #[error("the server's response is malformed")]
    Malformed,
    /// This is the only fault that says nothing against the server.
    #[error("the client's body is cut short or malformed")]
    ClientBody,
}

impl From<io::Error> for Fault {
    fn from(_: io::Error) -> Self {
        Self::Closed
    }
}
