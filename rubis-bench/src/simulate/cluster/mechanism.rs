//! The ways in which a request can get to the server that its policy chose.
//!
//! They differ once a connection has several requests, which may belong to different servers. Our
//! balancer relays. The others build on TCP handoff, which moves an open connection to another
//! machine, and are simulated to compare with the papers.

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Mechanism {
    /// The balancer passes on every request and response, as ours does
    Relay,
    /// A connection is handed to one server, which answers all its requests
    SingleHandoff,
    /// A connection is handed on whenever a request belongs elsewhere
    MultipleHandoff,
    /// A connection stays at its first server, which fetches from others what belongs there
    BackEndForwarding,
    /// Multiple handoff at no cost
    IdealHandoff,
}

impl Mechanism {
    /// Whether a request that is routed to another server takes its connection along.
    pub(crate) fn moves_connections(self) -> bool {
        match self {
            Self::SingleHandoff | Self::MultipleHandoff | Self::IdealHandoff => true,
            Self::Relay | Self::BackEndForwarding => false,
        }
    }
}
