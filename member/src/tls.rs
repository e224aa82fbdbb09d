//! TLS for the admin listener, and for the calls to balancers and peers.

use std::fmt;
use std::time::Duration;

use calb_wire::Token;
use calb_wire::client::AdminClient;
use calb_wire::listener::TlsAcceptor;
use calb_wire::tls::{self, Chain, ClientConfig, Identity, ServerName};

use crate::error::Error;

/// The certificates of a member, for [`Builder::tls`](crate::Builder::tls). All are in PEM format.
///
/// # Examples
///
/// ```no_run
/// use calb_member::{Member, Tls};
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let tls = Tls::trusting(std::fs::read("ca.pem")?)?
///     .identity(std::fs::read("member.pem")?, std::fs::read("member.key")?)?
///     .peer_name("members.internal")?;
/// let builder = Member::builder().balancer("https://balancer.internal:8081").tls(tls);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Tls {
    client: ClientConfig,
    identity: Option<Identity>,
    peer_name: Option<ServerName<'static>>,
}

impl Tls {
    /// Trusts the balancers and peers whose certificates one of these `authorities` has signed.
    ///
    /// # Errors
    ///
    /// [`Error::Configuration`] if there is no usable certificate among them.
    pub fn trusting(authorities: impl AsRef<[u8]>) -> Result<Self, Error> {
        let config =
            Chain::parse(authorities.as_ref()).and_then(|chain| tls::client_config(Some(chain)));
        Ok(Self::with(config.map_err(about("the authorities' file"))?))
    }

    /// Trusts the authorities of the operating system.
    ///
    /// # Errors
    ///
    /// [`Error::Configuration`] if it has none.
    pub fn trusting_system() -> Result<Self, Error> {
        let config = tls::client_config(None).map_err(about("the system's store"))?;
        Ok(Self::with(config))
    }

    fn with(client: ClientConfig) -> Self {
        Self {
            client,
            identity: None,
            peer_name: None,
        }
    }

    /// Makes the member's admin listener speak TLS, with this certificate `chain` and its `key`.
    /// Its peers learn of that through the balancers. By default it speaks plain HTTP.
    ///
    /// # Errors
    ///
    /// [`Error::Configuration`] if either cannot be read, or if they do not belong together.
    pub fn identity(
        mut self,
        chain: impl AsRef<[u8]>,
        key: impl AsRef<[u8]>,
    ) -> Result<Self, Error> {
        let chain = Chain::parse(chain.as_ref()).map_err(about("the certificate's file"))?;
        let identity = chain
            .with_key(key.as_ref())
            .map_err(about("the key's file"))?;
        self.identity = Some(identity);
        Ok(self)
    }

    /// Sets the name that every peer's certificate must be valid for. By default that is the host
    /// by which the peer is called, which for a peer that a balancer has named is its IP address.
    ///
    /// # Errors
    ///
    /// [`Error::Configuration`] if it is neither a host's name nor an address.
    pub fn peer_name(mut self, name: &str) -> Result<Self, Error> {
        let Ok(parsed) = ServerName::try_from(name.to_owned()) else {
            return Err(Error::Configuration(format!(
                "{name:?} is not a host's name"
            )));
        };
        self.peer_name = Some(parsed);
        Ok(self)
    }

    pub(crate) fn acceptor(&self) -> Option<TlsAcceptor> {
        let identity = self.identity.clone()?;
        Some(tls::acceptor(identity, Vec::new(), &[tls::HTTP1]))
    }

    pub(crate) fn client(&self, token: Token, timeout: Duration, for_peers: bool) -> AdminClient {
        let name = self.peer_name.clone().filter(|_| for_peers);
        AdminClient::with_tls(token, timeout, self.client.clone(), name)
    }
}

/// This leaves out the key.
impl fmt::Debug for Tls {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Tls").finish_non_exhaustive()
    }
}

fn about(subject: &str) -> impl Fn(String) -> Error {
    move |phrase| Error::Configuration(format!("{subject} {phrase}"))
}
