//! Loading the certificate and key.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use calb_support::text;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::MAX_FILE_BYTES;

pub(super) fn acceptor(certificate: &Path, key: &Path) -> Result<TlsAcceptor> {
    let pem = text::read(certificate, MAX_FILE_BYTES).context("tls.certificate")?;
    let chain = CertificateDer::pem_slice_iter(pem.as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .unwrap_or_default();
    ensure!(
        !chain.is_empty(),
        "tls.certificate: {} holds no PEM certificate",
        certificate.display()
    );
    // The parser's own message could quote a part of the key.
    let secret = PrivateKeyDer::from_pem_slice(
        text::read(key, MAX_FILE_BYTES)
            .context("tls.key")?
            .as_bytes(),
    )
    .ok();
    let secret = secret
        .with_context(|| format!("tls.key: {} holds no unencrypted PEM key", key.display()))?;

    #[allow(
        deprecated,
        reason = "sqlx already needs ring, and the other provider takes minutes to compile"
    )]
    let mut config = ServerConfig::builder_with_provider(Arc::new(ring::default_provider()))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, secret)
        .with_context(|| {
            format!(
                "tls.key: {} does not go with {}",
                key.display(),
                certificate.display()
            )
        })?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}
