//! Starts the ports, serves gRPC and HTTP for them, and stops everything in order.

use std::convert::Infallible;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use futures_util::future::join_all;
use futures_util::stream;
use headwater_proto::server::DESCRIPTORS;
use headwater_proto::server::receiver_server::ReceiverServer;
use tokio::runtime::Runtime;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tonic::transport::server::Router;
use tonic_health::ServingStatus;
use tonic_health::server::{HealthReporter, health_reporter};

use super::access::{AccessPolicy, Right};
use super::connection_limiter::ConnectionLimiter;
use super::http;
use super::listen::ListenArgs;
use super::port::{PortHandle, PortSetup, start_ports};
use super::rpc::ReceiverService;
use crate::backend::BackendArgs;

/// On shutdown, subscribers get this long to read their last reports.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);
const MAX_GRPC_CONNECTIONS: usize = 1024;
/// The limit on a health check or a reflection request, which need no credentials.
const MAX_ANONYMOUS_REQUEST_BYTES: usize = 4096;
const MAX_RUNTIME_THREADS: usize = 8;

/// The runtime whose threads serve the sockets. They have work only while there are clients.
pub fn runtime(backend: &BackendArgs) -> Result<Runtime> {
    let threads = backend.threads().div_ceil(2).min(MAX_RUNTIME_THREADS);
    Ok(tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build()?)
}

struct HttpSocket {
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
}

/// Running ports, and sockets that are bound but not yet served.
pub struct Server {
    ports: Vec<Arc<PortHandle>>,
    access: AccessPolicy,
    grpc_server: tonic::transport::Server,
    grpc_listener: TcpListener,
    grpc_address: SocketAddr,
    http_socket: Option<HttpSocket>,
}

impl Server {
    pub fn start(setups: Vec<PortSetup>, listen: &ListenArgs, backend: &BackendArgs) -> Result<Self> {
        let access = listen.access_policy()?;
        let grpc_server = listen.grpc_server(&access)?;
        let grpc_listener = listen.bind("--listen", &listen.listen)?;
        let http_socket = match &listen.http {
            Some(address) => Some(HttpSocket { listener: listen.bind("--http", address)?, tls: listen.http_tls()? }),
            None => None,
        };
        let ports = start_ports(setups, &BackendArgs { always_fails_over: true, ..backend.clone() })?;
        if http_socket.is_some() {
            for port in &ports {
                port.start_monitor()?;
            }
        }
        Ok(Self { ports, access, grpc_server, grpc_address: grpc_listener.local_addr()?, grpc_listener, http_socket })
    }

    pub fn grpc_address(&self) -> SocketAddr {
        self.grpc_address
    }

    pub fn page_url(&self) -> Option<String> {
        let socket = self.http_socket.as_ref()?;
        let scheme = if socket.tls.is_some() { "https" } else { "http" };
        Some(format!("{scheme}://{}", socket.listener.local_addr().ok()?))
    }

    /// Serves until `stop` completes or every port has failed. Then flushes the ports, and waits briefly for the
    /// subscribers to read their last reports.
    pub async fn run_until(mut self, stop: impl Future<Output = ()>) -> Result<()> {
        let (stopping_sender, mut is_stopping) = watch::channel(false);

        // Dropping the set on return aborts the task, which closes the socket.
        let mut http_task = JoinSet::new();
        if let Some(HttpSocket { listener, tls }) = self.http_socket.take() {
            let router = http::router(self.ports.clone(), self.access.clone(), is_stopping.clone());
            http_task.spawn(http::serve(tokio::net::TcpListener::from_std(listener)?, tls, router));
        }

        let (router, health) = self.grpc_router(is_stopping.clone()).await?;
        let limiter = ConnectionLimiter::new(
            tokio::net::TcpListener::from_std(self.grpc_listener)?,
            "--listen",
            MAX_GRPC_CONNECTIONS,
            format!("cannot take a connection: it has its limit of {MAX_GRPC_CONNECTIONS}"),
        );
        let connections =
            stream::unfold(limiter, async |mut limiter| Some((Ok::<_, Infallible>(limiter.accept().await), limiter)));
        let shutdown = async move { drop(is_stopping.changed().await) };
        let mut grpc_task = tokio::spawn(router.serve_with_incoming_shutdown(connections, shutdown));

        let have_all_failed = tokio::select! {
            () = stop => false,
            _ = join_all(self.ports.iter().map(|port| port.outbox.wait_for_failure())) => true,
            outcome = &mut grpc_task => return outcome?.context("the gRPC service stopped"),
        };

        // In gRPC's health protocol, the empty name stands for the whole server.
        health.set_service_status("", ServingStatus::NotServing).await;
        health.set_not_serving::<ReceiverServer<ReceiverService>>().await;
        for port in &self.ports {
            port.stop();
        }
        stopping_sender.send_replace(true);
        if tokio::time::timeout(SHUTDOWN_GRACE, grpc_task).await.is_err() {
            tracing::warn!("some clients had not finished after {} s, and were cut off", SHUTDOWN_GRACE.as_secs());
        }
        if have_all_failed {
            bail!("no port is left running");
        }
        Ok(())
    }

    /// Routes the receiver's service, the health service and reflection. Also returns the handle that sets the health
    /// status.
    async fn grpc_router(&mut self, is_stopping: watch::Receiver<bool>) -> Result<(Router, HealthReporter)> {
        let (health, health_service) = health_reporter();
        health.set_serving::<ReceiverServer<ReceiverService>>().await;
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let receiver = ReceiverService::new(self.ports.clone(), self.access.clone(), is_stopping);
        // tonic reads and decodes a request before its method runs, so clients with no rights are refused before that.
        let access = self.access.clone();
        let authenticate = move |request| access.require(&request, &[Right::Read, Right::Control]).map(|()| request);
        let router = self
            .grpc_server
            .add_service(ReceiverServer::with_interceptor(receiver, authenticate))
            .add_service(health_service.max_decoding_message_size(MAX_ANONYMOUS_REQUEST_BYTES))
            .add_service(reflection().build_v1()?.max_decoding_message_size(MAX_ANONYMOUS_REQUEST_BYTES))
            .add_service(reflection().build_v1alpha()?.max_decoding_message_size(MAX_ANONYMOUS_REQUEST_BYTES));
        Ok((router, health))
    }
}
