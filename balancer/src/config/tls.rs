//! Loading the certificate and its key.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use calb_support::text;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::bounds::MAX_FILE_BYTES;

/// An acceptor that offers HTTP/2 and HTTP/1.1. Both files are in PEM format.
pub(super) fn acceptor(certificate_path: &Path, key_path: &Path) -> Result<TlsAcceptor> {
    let chain = read_chain(certificate_path)?;
    let key = read_key(key_path)?;
    let describe_mismatch = || {
        format!(
            "tls.key: {} does not go with {}",
            key_path.display(),
            certificate_path.display()
        )
    };

    #[allow(
        deprecated,
        reason = "sqlx already needs ring, and the other provider takes minutes to compile"
    )]
    let provider = Arc::new(ring::default_provider());
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)
        .with_context(describe_mismatch)?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(TlsAcceptor::from(Arc::new(config)))
}

fn read_chain(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let pem = text::read(path, MAX_FILE_BYTES).context("tls.certificate")?;
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    match chain {
        Ok(chain) if !chain.is_empty() => Ok(chain),
        _ => bail!(
            "tls.certificate: {} holds no PEM certificate",
            path.display()
        ),
    }
}

fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    let pem = text::read(path, MAX_FILE_BYTES).context("tls.key")?;
    // The parser's own error is left out, because it could quote a part of the key.
    let Ok(key) = PrivateKeyDer::from_pem_slice(pem.as_bytes()) else {
        bail!("tls.key: {} holds no unencrypted PEM key", path.display());
    };
    Ok(key)
}
