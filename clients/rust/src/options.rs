//! How to reach a receiver, and what to show it.

use std::time::Duration;

use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Status};

use crate::Error;

const PATIENCE: Duration = Duration::from_secs(10);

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
        Self { tls: Some(self.tls.unwrap_or_default().ca_certificate(Certificate::from_pem(pem))), ..self }
    }

    /// Uses TLS, and shows this client certificate.
    pub fn tls_identity(self, certificate_pem: impl AsRef<[u8]>, key_pem: impl AsRef<[u8]>) -> Self {
        Self { tls: Some(self.tls.unwrap_or_default().identity(Identity::from_pem(certificate_pem, key_pem))), ..self }
    }

    pub(crate) fn bearer(&self) -> Result<Bearer, Error> {
        let header = self.token.as_ref().map(|token| AsciiMetadataValue::try_from(format!("Bearer {token}")));
        let mut header = header.transpose().map_err(|_| Error::Token)?;
        header.iter_mut().for_each(|header| header.set_sensitive(true));
        Ok(Bearer(header))
    }

    pub(crate) fn endpoint(self, address: &str) -> Result<Endpoint, Error> {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let host = address.strip_prefix(&format!("{scheme}://")).unwrap_or(address);
        let endpoint = Endpoint::from_shared(format!("{scheme}://{host}"))?
            .connect_timeout(PATIENCE)
            .http2_keep_alive_interval(PATIENCE)
            .max_frame_size(1 << 20);
        Ok(if let Some(tls) = self.tls { endpoint.tls_config(tls)? } else { endpoint })
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(header) = &self.0 {
            request.metadata_mut().insert("authorization", header.clone());
        }
        Ok(request)
    }
}
