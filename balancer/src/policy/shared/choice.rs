//! The server that was chosen for a request, and why.

/// Why a request goes to its server. The access log and `GET /explain` show it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// The policy keeps the request's data on this server.
    Home,
    /// The server that would have been chosen is too busy, or is in its slow start.
    Spill,
    /// The request has no home, or the servers that should have it are not up.
    Fallback,
    /// The policy spreads requests without regard to what they read.
    Balance,
    /// The client's connection belongs to this server.
    Connection,
    /// The request's session is on this server.
    Session,
    /// An attempt at another server has failed.
    Retry,
}

impl Reason {
    pub fn name(self) -> &'static str {
        match self {
            Self::Home => "home",
            Self::Spill => "spill",
            Self::Fallback => "fallback",
            Self::Balance => "balance",
            Self::Connection => "connection",
            Self::Session => "session",
            Self::Retry => "retry",
        }
    }

    /// The reason as a sentence for an operator.
    pub fn explanation(self) -> &'static str {
        match self {
            Self::Home => "The policy keeps this request's data on this server.",
            Self::Spill => "The first choice is too busy, or is in its slow start.",
            Self::Fallback => {
                "The request has no home, or the servers that should have it are not up."
            }
            Self::Balance => "The policy spreads requests without regard to what they read.",
            Self::Connection => "The client's connection belongs to this server.",
            Self::Session => "The request's session is on this server.",
            Self::Retry => "An attempt at another server has failed.",
        }
    }

    /// The choice of the server at this position, for this reason.
    pub(crate) fn to_choose(self, server: usize) -> Choice {
        Choice {
            server,
            reason: self,
        }
    }
}

/// A routing decision.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Choice {
    /// The server's position.
    pub server: usize,
    pub reason: Reason,
}
