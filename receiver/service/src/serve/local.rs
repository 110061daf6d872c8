//! The service's ports with a subscriber in the same process: all of the service's path but its sockets.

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

use super::access::Access;
use super::handle::{PortHandle, PortSetup};
use super::rpc::Service;
use crate::backend::BackendArgs;

/// Dropping it stops the ports, and waits for that.
pub struct LocalPorts {
    ports: Vec<Arc<PortHandle>>,
    runtime: Runtime,
}

/// What one port's subscriber got.
pub struct Reception {
    /// For each response: when it came, and the number of reports up to its end.
    pub arrivals: Vec<(Instant, u64)>,
    pub ended: Instant,
    responses: Vec<EncodedResponse>,
    pub status: v1::PortStatus,
    pub usage: Usage,
}

impl Reception {
    /// Empty unless they were to be kept.
    pub fn reports(&self) -> Result<Vec<v1::Report>> {
        let mut all = v1::SubscribeResponse::default();
        self.responses.iter().flat_map(|response| &response.0).try_for_each(|piece| all.merge(&piece[..]))?;
        Ok(all.reports)
    }
}

impl LocalPorts {
    pub fn start(setups: Vec<PortSetup>, backend: &BackendArgs) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().build()?;
        Ok(Self { ports: PortHandle::start_all(setups, backend)?, runtime })
    }

    /// Takes every port's reports until its feed ends, and keeps those of the first `kept_ports`.
    pub fn receive(&self, kept_ports: usize) -> Result<Vec<Reception>> {
        let (_running, stopping) = watch::channel(false);
        let service = Service::new(self.ports.clone(), Access::open(), stopping);
        let subscribers =
            self.ports.iter().enumerate().map(|(index, port)| subscribe(&service, port, index < kept_ports));
        self.runtime.block_on(try_join_all(subscribers)).map_err(|status| anyhow!("{}", status.message()))
    }
}

async fn subscribe(service: &Service, port: &PortHandle, keep: bool) -> Result<Reception, tonic::Status> {
    let from_the_start = vec![v1::Cursor::default()];
    let request = v1::SubscribeRequest { port: port.name.clone(), resume: from_the_start, ..Default::default() };
    let mut stream = service.subscribe(tonic::Request::new(request)).await?.into_inner();
    let mut arrivals = Vec::new();
    let mut responses = Vec::new();
    while let Some(response) = stream.next().await.transpose()? {
        // The last piece has all but the reports.
        let rest = response.0.last().and_then(|piece| v1::SubscribeResponse::decode(&piece[..]).ok());
        arrivals.extend(rest.and_then(|rest| rest.cursor).map(|cursor| (Instant::now(), cursor.next_sequence)));
        responses.extend(keep.then_some(response));
    }
    let ended = Instant::now();
    let usage = port.call(|worker| worker.port.backend_usage()).await?;
    Ok(Reception { arrivals, ended, responses, status: port.status().await, usage })
}

impl Drop for LocalPorts {
    fn drop(&mut self) {
        self.ports.iter().for_each(|port| port.stop());
        for port in &self.ports {
            // A worker answers until it has gone, with its engine.
            while self.runtime.block_on(port.call(|_| ())).is_ok() {}
        }
    }
}
