//! A connection's credentials and transport settings.

use std::time::Duration;

use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Status};

use crate::Error;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(10);
const MAX_HTTP2_FRAME_BYTES: u32 = 1 << 20;

/// Credentials for a connection. The default has none.
#[derive(Clone, Default)]
pub struct Options {
    token: Option<String>,
    tls: Option<ClientTlsConfig>,
}

impl Options {
    /// Sends this bearer token with every call.
    pub fn token(self, token: impl Into<String>) -> Self {
        Self { token: Some(token.into()), ..self }
    }

    /// Uses TLS, and trusts the authority with this PEM certificate.
    pub fn tls_ca(self, pem: impl AsRef<[u8]>) -> Self {
        let tls = self.tls.unwrap_or_default().ca_certificate(Certificate::from_pem(pem));
        Self { tls: Some(tls), ..self }
    }

    /// Uses TLS, and presents this client certificate.
    pub fn tls_identity(self, certificate_pem: impl AsRef<[u8]>, key_pem: impl AsRef<[u8]>) -> Self {
        let tls = self.tls.unwrap_or_default().identity(Identity::from_pem(certificate_pem, key_pem));
        Self { tls: Some(tls), ..self }
    }

    pub(crate) fn bearer_token(&self) -> Result<BearerToken, Error> {
        let Some(token) = &self.token else {
            return Ok(BearerToken { header: None });
        };
        let mut header = AsciiMetadataValue::try_from(format!("Bearer {token}")).map_err(|_| Error::Token)?;
        header.set_sensitive(true);
        Ok(BearerToken { header: Some(header) })
    }

    pub(crate) fn endpoint(self, address: &str) -> Result<Endpoint, Error> {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let host = address.strip_prefix(&format!("{scheme}://")).unwrap_or(address);
        let endpoint = Endpoint::from_shared(format!("{scheme}://{host}"))?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(KEEP_ALIVE_INTERVAL)
            .max_frame_size(MAX_HTTP2_FRAME_BYTES);
        match self.tls {
            Some(tls) => Ok(endpoint.tls_config(tls)?),
            None => Ok(endpoint),
        }
    }
}

/// Adds the `authorization` header to every call, if there is a token.
#[derive(Clone, Debug)]
pub(crate) struct BearerToken {
    header: Option<AsciiMetadataValue>,
}

impl Interceptor for BearerToken {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(header) = &self.header {
            request.metadata_mut().insert("authorization", header.clone());
        }
        Ok(request)
    }
}
