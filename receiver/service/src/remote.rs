//! The flags of the commands that are clients of a running service.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use headwater_client::{Client, Options};

#[derive(Args, Debug)]
#[command(next_help_heading = "Receiver")]
pub struct RemoteArgs {
    /// The service's gRPC address
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50051")]
    receiver: String,
    /// The port's name, if the service has several
    #[arg(long, value_name = "NAME")]
    port: Option<String>,
    /// A file that holds a bearer token
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Use TLS, and trust the authority with this PEM certificate
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// A client certificate, as PEM
    #[arg(long, value_name = "FILE", requires_all = ["tls_key", "tls_ca"])]
    tls_cert: Option<PathBuf>,
    /// That certificate's key, as PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

impl RemoteArgs {
    /// The port as the API names it. It is empty if none was given.
    pub fn port(&self) -> &str {
        self.port.as_deref().unwrap_or_default()
    }

    pub async fn connect(&self) -> Result<Client> {
        let read = |path: &Path| fs::read_to_string(path).with_context(|| path.display().to_string());
        let mut options = Options::default();
        if let Some(path) = &self.token_file {
            options = options.token(read(path)?.trim_start_matches('\u{feff}').trim());
        }
        if let Some(path) = &self.tls_ca {
            options = options.tls_ca(read(path)?);
        }
        if let (Some(certificate), Some(key)) = (&self.tls_cert, &self.tls_key) {
            options = options.tls_identity(read(certificate)?, read(key)?);
        }
        Client::connect_with(&self.receiver, options).await.with_context(|| self.receiver.clone())
    }
}
