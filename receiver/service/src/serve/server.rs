//! The listening socket, its protection, and an orderly stop.

use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use futures_util::future::join_all;
use headwater_proto::server::DESCRIPTORS;
use headwater_proto::server::receiver_server::ReceiverServer;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tonic::transport::{Certificate, Identity, ServerTlsConfig};
use tonic_health::ServingStatus;

use super::access::{Access, Right};
use super::handle::{PortHandle, PortSetup};
use super::monitor::Monitor;
use super::rpc::Service;
use super::{http, incoming};
use crate::backend::BackendArgs;

/// How long subscribers get for their last reports.
const GRACE: Duration = Duration::from_secs(5);
/// A client that has vanished is dropped after twice this.
const KEEPALIVE: Duration = Duration::from_secs(30);
const MAX_CONNECTIONS: usize = 1024;
/// On one connection. Further calls wait in the client.
const MAX_CALLS: u32 = 512;
/// Of a health check or a reflection request, which anyone may send.
const MAX_OPEN_REQUEST_BYTES: usize = 4096;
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

fn read(path: &Path) -> Result<String> {
    std::fs::read_to_string(path).with_context(|| path.display().to_string())
}

impl ListenArgs {
    /// Any free port on loopback, open to all.
    pub fn ephemeral() -> Self {
        Self { listen: "127.0.0.1:0".to_owned(), ..Self::default() }
    }

    fn access(&self) -> Result<Access> {
        let Some(path) = &self.access else {
            return if self.tls_client_ca.is_some() { Access::parse("") } else { Ok(Access::open()) };
        };
        let access = Access::parse(&read(path)?).with_context(|| path.display().to_string())?;
        let checkable = self.tls_client_ca.is_some() || !access.has_certificates();
        ensure!(checkable, "{}: it lists certificates, which needs --tls-client-ca", path.display());
        Ok(access)
    }

    fn builder(&self, access: &Access) -> Result<tonic::transport::Server> {
        let builder = tonic::transport::Server::builder()
            .max_concurrent_streams(MAX_CALLS)
            .http2_keepalive_interval(Some(KEEPALIVE))
            .http2_keepalive_timeout(Some(KEEPALIVE));
        let Some((certificate, key)) = self.tls_cert.as_ref().zip(self.tls_key.as_ref()) else { return Ok(builder) };
        let mut tls =
            ServerTlsConfig::new().identity(Identity::from_pem(read(certificate)?, read(key)?)).timeout(GRACE);
        if let Some(authority) = &self.tls_client_ca {
            tls = tls.client_ca_root(Certificate::from_pem(read(authority)?)).client_auth_optional(access.has_tokens());
        }
        builder.tls_config(tls).context(UNUSABLE_TLS)
    }

    fn http_tls(&self) -> Result<Option<TlsAcceptor>> {
        let Some((certificate, key)) = self.tls_cert.as_ref().zip(self.tls_key.as_ref()) else { return Ok(None) };
        let authority = self.tls_client_ca.as_deref().map(read).transpose()?;
        http::acceptor(&read(certificate)?, &read(key)?, authority.as_deref()).map(Some).context(UNUSABLE_TLS)
    }

    fn bind(&self, flag: &str, address: &str) -> Result<TcpListener> {
        let named = || format!("{flag} {address}");
        let addresses = Vec::from_iter(std::net::ToSocketAddrs::to_socket_addrs(address).with_context(named)?);
        let protected = self.tls_cert.is_some() && (self.tls_client_ca.is_some() || self.access.is_some());
        ensure!(
            protected || self.insecure || addresses.iter().all(|address| address.ip().to_canonical().is_loopback()),
            "{} is not loopback; give --tls-cert and --tls-key with --tls-client-ca or --access, or else --insecure",
            named()
        );
        let listener = TcpListener::bind(&addresses[..]).with_context(named)?;
        listener.set_nonblocking(true)?;
        Ok(listener)
    }
}

/// Running ports, and a bound socket that is not served yet.
pub struct Server {
    ports: Vec<Arc<PortHandle>>,
    access: Access,
    builder: tonic::transport::Server,
    listener: TcpListener,
    address: SocketAddr,
    http: Option<(TcpListener, Option<TlsAcceptor>)>,
}

impl Server {
    pub fn start(setups: Vec<PortSetup>, listen: &ListenArgs, backend: &BackendArgs) -> Result<Self> {
        let access = listen.access()?;
        let (builder, listener) = (listen.builder(&access)?, listen.bind("--listen", &listen.listen)?);
        let http = match &listen.http {
            Some(address) => Some((listen.bind("--http", address)?, listen.http_tls()?)),
            None => None,
        };
        let ports = PortHandle::start_all(setups, &BackendArgs { serving: true, ..backend.clone() })?;
        for port in ports.iter().filter(|_| http.is_some()) {
            let monitor = Monitor::new(&port.name, !port.lossless)?;
            port.inbox.command(Box::new(|worker| worker.monitor = Some(monitor)));
        }
        Ok(Self { ports, access, builder, address: listener.local_addr()?, listener, http })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn page_url(&self) -> Option<String> {
        let (listener, tls) = self.http.as_ref()?;
        Some(format!("{}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr().ok()?))
    }

    /// Serves until `stop`, or until every port has failed. Then flushes the ports, and gives the subscribers a moment.
    pub async fn run_until(mut self, stop: impl Future<Output = ()>) -> Result<()> {
        let (stopping, mut stopped) = watch::channel(false);
        // Dropping the set closes the socket.
        let mut pages = JoinSet::new();
        if let Some((listener, tls)) = self.http {
            let router = http::router(self.ports.clone(), self.access.clone(), stopped.clone());
            pages.spawn(http::serve(tokio::net::TcpListener::from_std(listener)?, tls, router));
        }
        let (health, health_service) = tonic_health::server::health_reporter();
        health.set_serving::<ReceiverServer<Service>>().await;
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let incoming = incoming::connections(tokio::net::TcpListener::from_std(self.listener)?, MAX_CONNECTIONS);
        let service = Service::new(self.ports.clone(), self.access.clone(), stopped.clone());
        // tonic reads and decodes a request before the RPC sees it, so strangers are turned away here.
        let known = move |request| self.access.require(&request, &[Right::Read, Right::Control]).map(|()| request);
        let router = self
            .builder
            .add_service(ReceiverServer::with_interceptor(service, known))
            .add_service(health_service.max_decoding_message_size(MAX_OPEN_REQUEST_BYTES))
            .add_service(reflection().build_v1()?.max_decoding_message_size(MAX_OPEN_REQUEST_BYTES))
            .add_service(reflection().build_v1alpha()?.max_decoding_message_size(MAX_OPEN_REQUEST_BYTES));
        let shutdown = async move { drop(stopped.changed().await) };
        let mut serving = tokio::spawn(router.serve_with_incoming_shutdown(incoming, shutdown));

        let failed = tokio::select! {
            () = stop => false,
            _ = join_all(self.ports.iter().map(|port| port.failure())) => true,
            outcome = &mut serving => return outcome?.context("the gRPC service stopped"),
        };
        health.set_service_status("", ServingStatus::NotServing).await;
        health.set_not_serving::<ReceiverServer<Service>>().await;
        self.ports.iter().for_each(|port| port.stop());
        stopping.send_replace(true);
        if tokio::time::timeout(GRACE, serving).await.is_err() {
            tracing::warn!("some clients had not finished after {} s, and were cut off", GRACE.as_secs());
        }
        if failed {
            bail!("no port is left running");
        }
        Ok(())
    }
}
