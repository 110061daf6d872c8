//! TLS for the HTTP socket.

use std::sync::Arc;

use anyhow::Result;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};

/// The certificate that a client presented and the handshake verified. Each of its requests carries it as an extension.
#[derive(Clone)]
pub struct ClientCertificate {
    pub der: Arc<[u8]>,
}

/// A client's certificate is verified against `client_ca_pem`. A client may also present none, as health probes do.
#[expect(deprecated, reason = "ring has no post-quantum algorithms, but is what gRPC uses here too")]
pub fn tls_acceptor(chain_pem: &str, key_pem: &str, client_ca_pem: Option<&str>) -> Result<TlsAcceptor> {
    let parse_certificates = |pem: &str| CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>();
    let provider = Arc::new(tokio_rustls::rustls::crypto::ring::default_provider());
    let verifier = match client_ca_pem {
        None => WebPkiClientVerifier::no_client_auth(),
        Some(pem) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(parse_certificates(pem)?);
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                .allow_unauthenticated()
                .build()?
        }
    };
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(verifier)
        .with_single_cert(parse_certificates(chain_pem)?, PrivateKeyDer::from_pem_slice(key_pem.as_bytes())?)?;
    Ok(Arc::new(config).into())
}
