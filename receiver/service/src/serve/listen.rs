//! The flags that say where the service listens and how it is protected, and the sockets and TLS made from them.

use std::net::{TcpListener, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use tokio_rustls::TlsAcceptor;
use tonic::transport::{Certificate, Identity, ServerTlsConfig};

use super::access::AccessPolicy;
use super::http;

/// HTTP/2 pings are sent this often, and must be answered within the same time. So a client that has vanished is
/// dropped after twice this.
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(30);
const GRPC_HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// Calls beyond this limit wait in the client.
const MAX_CALLS_PER_CONNECTION: u32 = 512;
const UNUSABLE_TLS: &str = "--tls-cert, --tls-key or --tls-client-ca cannot be used";

#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Service")]
pub struct ListenArgs {
    /// Where to serve gRPC; beyond loopback it needs TLS and credentials, or --insecure
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:50051")]
    pub listen: String,
    /// Where to serve the live page, /metrics, /healthz and /readyz, with the same TLS and credentials
    #[arg(long, value_name = "ADDR")]
    pub http: Option<String>,
    /// The service's certificate chain, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// The service's private key, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,
    /// Clients with a certificate from this authority may read
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_client_ca: Option<PathBuf>,
    /// Lines of rights (read, control or read,control) and a token or sha256:FINGERPRINT
    #[arg(long, value_name = "FILE")]
    pub access: Option<PathBuf>,
    /// Listen beyond loopback without TLS or without credentials
    #[arg(long)]
    pub insecure: bool,
}

fn read_text(path: &Path) -> Result<String> {
    std::fs::read_to_string(path).with_context(|| path.display().to_string())
}

impl ListenArgs {
    /// Any free TCP port on loopback, with no credentials needed.
    pub fn ephemeral() -> Self {
        Self { listen: "127.0.0.1:0".to_owned(), ..Self::default() }
    }

    pub(super) fn access_policy(&self) -> Result<AccessPolicy> {
        let verifies_certificates = self.tls_client_ca.is_some();
        let Some(path) = &self.access else {
            return Ok(if verifies_certificates {
                AccessPolicy::certificates_may_read()
            } else {
                AccessPolicy::allow_all()
            });
        };
        let policy = AccessPolicy::parse(&read_text(path)?).with_context(|| path.display().to_string())?;
        ensure!(
            verifies_certificates || !policy.has_certificates(),
            "{}: it lists certificates, which needs --tls-client-ca",
            path.display()
        );
        Ok(policy)
    }

    /// A gRPC server with its limits and TLS set, and no services yet.
    pub(super) fn grpc_server(&self, policy: &AccessPolicy) -> Result<tonic::transport::Server> {
        let server = tonic::transport::Server::builder()
            .max_concurrent_streams(MAX_CALLS_PER_CONNECTION)
            .http2_keepalive_interval(Some(KEEPALIVE_INTERVAL))
            .http2_keepalive_timeout(Some(KEEPALIVE_INTERVAL));
        let (Some(certificate), Some(key)) = (&self.tls_cert, &self.tls_key) else { return Ok(server) };
        let identity = Identity::from_pem(read_text(certificate)?, read_text(key)?);
        let mut tls = ServerTlsConfig::new().identity(identity).timeout(GRPC_HANDSHAKE_TIMEOUT);
        if let Some(authority) = &self.tls_client_ca {
            // A client that has a token needs no certificate.
            tls = tls
                .client_ca_root(Certificate::from_pem(read_text(authority)?))
                .client_auth_optional(policy.has_tokens());
        }
        server.tls_config(tls).context(UNUSABLE_TLS)
    }

    pub(super) fn http_tls(&self) -> Result<Option<TlsAcceptor>> {
        let (Some(certificate), Some(key)) = (&self.tls_cert, &self.tls_key) else { return Ok(None) };
        let authority = self.tls_client_ca.as_deref().map(read_text).transpose()?;
        let acceptor = http::tls_acceptor(&read_text(certificate)?, &read_text(key)?, authority.as_deref());
        acceptor.map(Some).context(UNUSABLE_TLS)
    }

    /// Binds the `address` that `flag` gave. Beyond loopback, that needs TLS and credentials, or `--insecure`.
    pub(super) fn bind(&self, flag: &str, address: &str) -> Result<TcpListener> {
        let argument = format!("{flag} {address}");
        let addresses = Vec::from_iter(address.to_socket_addrs().with_context(|| argument.clone())?);
        let is_loopback = addresses.iter().all(|address| address.ip().to_canonical().is_loopback());
        let is_protected = self.tls_cert.is_some() && (self.tls_client_ca.is_some() || self.access.is_some());
        ensure!(
            is_protected || self.insecure || is_loopback,
            "{argument} is not loopback; \
             give --tls-cert and --tls-key with --tls-client-ca or --access, or else --insecure"
        );
        let listener = TcpListener::bind(&addresses[..]).context(argument)?;
        listener.set_nonblocking(true)?;
        Ok(listener)
    }
}
