//! Runs the service's ports with a subscriber in the same process. Only the sockets are left out.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, anyhow};
use futures_util::StreamExt;
use futures_util::future::try_join_all;
use headwater_phy::Usage;
use headwater_proto::server::EncodedResponse;
use headwater_proto::server::receiver_server::Receiver;
use headwater_proto::v1;
use prost::Message;
use tokio::runtime::Runtime;
use tokio::sync::watch;

use super::access::AccessPolicy;
use super::port::{PortHandle, PortSetup, start_ports};
use super::rpc::ReceiverService;
use crate::backend::BackendArgs;

/// Running ports. Dropping this stops them, and waits until their engines are freed.
pub struct LocalPorts {
    ports: Vec<Arc<PortHandle>>,
    runtime: Runtime,
}

/// When a subscriber got one response.
pub struct ResponseArrival {
    pub arrived_at: Instant,
    /// The number of the port's reports up to the end of this response.
    pub next_sequence: u64,
}

/// What one port's subscriber got, and the port's state at the end.
pub struct PortReception {
    pub arrivals: Vec<ResponseArrival>,
    pub ended_at: Instant,
    responses: Vec<EncodedResponse>,
    pub status: v1::PortStatus,
    pub usage: Usage,
}

impl PortReception {
    /// Decodes the reports. There are none unless [`LocalPorts::receive`] was asked to keep this port's.
    pub fn reports(&self) -> Result<Vec<v1::Report>> {
        let mut merged = v1::SubscribeResponse::default();
        for EncodedResponse(pieces) in &self.responses {
            for piece in pieces {
                merged.merge(&piece[..])?;
            }
        }
        Ok(merged.reports)
    }
}

impl LocalPorts {
    pub fn start(setups: Vec<PortSetup>, backend: &BackendArgs) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().build()?;
        Ok(Self { ports: start_ports(setups, backend)?, runtime })
    }

    /// Reads every port's reports until its feed ends, and keeps those of the first `kept_ports` ports.
    pub fn receive(&self, kept_ports: usize) -> Result<Vec<PortReception>> {
        let (_stopping_sender, is_stopping) = watch::channel(false);
        let service = ReceiverService::new(self.ports.clone(), AccessPolicy::allow_all(), is_stopping);
        let subscribers =
            self.ports.iter().enumerate().map(|(index, port)| receive_port(&service, port, index < kept_ports));
        self.runtime.block_on(try_join_all(subscribers)).map_err(|status| anyhow!("{}", status.message()))
    }
}

async fn receive_port(
    service: &ReceiverService,
    port: &PortHandle,
    keeps_reports: bool,
) -> Result<PortReception, tonic::Status> {
    let from_the_start = vec![v1::Cursor::default()];
    let request = v1::SubscribeRequest { port: port.name.clone(), resume: from_the_start, ..Default::default() };
    let mut stream = service.subscribe(tonic::Request::new(request)).await?.into_inner();
    let mut arrivals = Vec::new();
    let mut responses = Vec::new();
    while let Some(response) = stream.next().await.transpose()? {
        if let Some(cursor) = cursor_of(&response) {
            arrivals.push(ResponseArrival { arrived_at: Instant::now(), next_sequence: cursor.next_sequence });
        }
        if keeps_reports {
            responses.push(response);
        }
    }
    let ended_at = Instant::now();
    let usage = port.call(|port_thread| port_thread.port.backend_usage()).await?;
    Ok(PortReception { arrivals, ended_at, responses, status: port.status().await, usage })
}

/// Decodes only a response's last piece, which holds every field but the reports.
fn cursor_of(EncodedResponse(pieces): &EncodedResponse) -> Option<v1::Cursor> {
    v1::SubscribeResponse::decode(&pieces.last()?[..]).ok()?.cursor
}

impl Drop for LocalPorts {
    fn drop(&mut self) {
        for port in &self.ports {
            port.stop();
        }
        for port in &self.ports {
            // A call fails only once the port thread has exited and dropped its engine.
            while self.runtime.block_on(port.call(|_| ())).is_ok() {}
        }
    }
}
