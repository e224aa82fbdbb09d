//! The TLS settings that balancers and members share. Certificates and keys are in PEM format.
//!
//! Each error is a phrase that goes on from the name of the file, such as "holds no PEM certificate".

use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
pub use tokio_rustls::rustls::ClientConfig;
use tokio_rustls::rustls::client::verify_server_name;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
pub use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert};
use tokio_rustls::rustls::sign::CertifiedKey;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};

/// The name by which HTTP/1.1 is offered in a handshake.
pub const HTTP1: &str = "http/1.1";

/// A chain of certificates, with its own first.
pub struct Chain(Vec<CertificateDer<'static>>);

impl Chain {
    /// Reads the certificates, of which there must be at least one.
    pub fn parse(pem: &[u8]) -> Result<Self, String> {
        match CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>() {
            Ok(chain) if !chain.is_empty() => Ok(Self(chain)),
            _ => Err("holds no PEM certificate".to_owned()),
        }
    }

    /// Joins the chain to its private key. An error is about that key.
    pub fn with_key(self, pem: &[u8]) -> Result<Identity, String> {
        // The parser's own error is left out, because it could quote a part of the key.
        let Ok(key) = PrivateKeyDer::from_pem_slice(pem) else {
            return Err("holds no unencrypted PEM key".to_owned());
        };
        match CertifiedKey::from_der(self.0, key, &provider()) {
            Ok(certified) => Ok(Identity(Arc::new(certified))),
            Err(error) => Err(format!("does not go with the certificate: {error}")),
        }
    }
}

/// What a server proves itself with.
#[derive(Debug, Clone)]
pub struct Identity(Arc<CertifiedKey>);

impl Identity {
    fn is_valid_for(&self, name: &ServerName<'_>) -> bool {
        let own = self
            .0
            .end_entity_cert()
            .and_then(ParsedCertificate::try_from);
        own.is_ok_and(|own| verify_server_name(&own, name).is_ok())
    }
}

/// Chooses by the name that the client asks for, which is called SNI.
#[derive(Debug)]
struct ByName {
    default: Identity,
    others: Vec<Identity>,
}

impl ResolvesServerCert for ByName {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let name = hello
            .server_name()
            .and_then(|name| ServerName::try_from(name).ok());
        let fitting =
            name.and_then(|name| self.others.iter().find(|other| other.is_valid_for(&name)));
        Some(fitting.unwrap_or(&self.default).0.clone())
    }
}

/// An acceptor that offers these `protocols`. It shows the first of the `others` that is valid for
/// the name which the client asks for, and otherwise the `default`.
pub fn acceptor(default: Identity, others: Vec<Identity>, protocols: &[&str]) -> TlsAcceptor {
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .expect("ring supports the default versions")
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(ByName { default, others }));
    config.alpn_protocols = protocols
        .iter()
        .map(|name| name.as_bytes().to_vec())
        .collect();
    TlsAcceptor::from(Arc::new(config))
}

/// The settings of a client that trusts the `authorities`, or without any, those of the system.
pub fn client_config(authorities: Option<Chain>) -> Result<ClientConfig, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match authorities {
        Some(Chain(certificates)) => certificates,
        None => rustls_native_certs::load_native_certs().certs,
    });
    if roots.is_empty() {
        return Err("holds no usable certificate".to_owned());
    }
    Ok(trusting(roots))
}

pub(crate) fn trusting(roots: RootCertStore) -> ClientConfig {
    ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .expect("ring supports the default versions")
        .with_root_certificates(roots)
        .with_no_client_auth()
}

#[allow(
    deprecated,
    reason = "sqlx already needs ring, and the other provider takes minutes to compile"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}
