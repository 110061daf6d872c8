//! HTTP/1.1 connections, plain or over TLS.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};

const MAX_CONNECTIONS: usize = 256;
const MAX_HEADER_BYTES: usize = 32 << 10;
/// For a handshake, and for each request's headers.
const PATIENCE: Duration = Duration::from_secs(10);
/// Frees the place of a client that has stopped reading. Others just connect again.
const LIFETIME: Duration = Duration::from_secs(600);

#[derive(Clone)]
pub(super) struct Peer {
    /// Verified, as DER.
    pub certificate: Option<Arc<[u8]>>,
}

/// From PEM. A client may come without a certificate, as probes do.
#[expect(deprecated, reason = "ring has no post-quantum algorithms, but is what gRPC uses here too")]
pub fn acceptor(chain: &str, key: &str, client_authority: Option<&str>) -> Result<TlsAcceptor> {
    let certificates = |pem: &str| CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>();
    let provider = Arc::new(tokio_rustls::rustls::crypto::ring::default_provider());
    let verifier = match client_authority {
        None => WebPkiClientVerifier::no_client_auth(),
        Some(pem) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(certificates(pem)?);
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                .allow_unauthenticated()
                .build()?
        }
    };
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(verifier)
        .with_single_cert(certificates(chain)?, PrivateKeyDer::from_pem_slice(key.as_bytes())?)?;
    Ok(Arc::new(config).into())
}

pub async fn serve(listener: TcpListener, tls: Option<TlsAcceptor>, router: Router) {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                let Ok(place) = places.clone().try_acquire_owned() else {
                    tracing::warn!("--http has its limit of {MAX_CONNECTIONS} connections, and closed another");
                    continue;
                };
                let connection = timeout(LIFETIME, connect(stream, tls.clone(), router.clone()));
                tokio::spawn(async move {
                    if let Ok(Err(error)) = connection.await {
                        tracing::debug!("an HTTP connection ended: {error}");
                    }
                    drop(place);
                });
            }
            Err(error) => {
                tracing::warn!("--http cannot take a connection: {error}");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn connect(stream: TcpStream, tls: Option<TlsAcceptor>, router: Router) -> Result<()> {
    stream.set_nodelay(true)?;
    let Some(tls) = tls else { return answer(Box::new(stream), router).await };
    let stream = timeout(PATIENCE, tls.accept(stream)).await??;
    let leaf = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
    let peer = Peer { certificate: leaf.map(|leaf| leaf.as_ref().into()) };
    answer(Box::new(stream), router.layer(Extension(peer))).await
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

async fn answer(stream: Box<dyn Stream>, router: Router) -> Result<()> {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(MAX_HEADER_BYTES);
    Ok(builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)).await?)
}
