//! Why a member cannot start.

use std::io;
use std::net::SocketAddr;

use calb_wire::TokenError;

/// Why a member could not start, or could not deploy new transaction types.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting or a transaction type is not valid. The text says which, and why.
    #[error("{0}")]
    Configuration(String),
    /// The builder was given no token, and none could be taken from the environment.
    #[error(transparent)]
    Token(#[from] TokenError),
    /// The admin listener could not be opened at this address.
    #[error("cannot listen on {0}: {1}")]
    Listen(SocketAddr, io::Error),
}
