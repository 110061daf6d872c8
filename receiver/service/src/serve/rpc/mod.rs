//! The RPCs of `headwater.v1.Receiver`.

mod configure;
mod schedule;
mod spectrum;
mod subscribe;

use std::sync::Arc;

use futures_util::future::join_all;
use futures_util::stream::{self, BoxStream, StreamExt};
use headwater_proto::server::EncodedResponse;
use headwater_proto::server::receiver_server::Receiver;
use headwater_proto::v1;
use tokio::sync::{Semaphore, watch};
use tonic::{Request, Response, Status, Streaming};

use super::access::{Access, Right};
use super::handle::{PortHandle, shutting_down};

const MAX_SPECTRUM_WATCHERS: usize = 64;

type Responses<T> = BoxStream<'static, Result<T, Status>>;

#[derive(Clone)]
struct Ports(Arc<[Arc<PortHandle>]>);

impl Ports {
    /// The named port, or the only one.
    fn one(&self, name: &str) -> Result<&Arc<PortHandle>, Status> {
        match self.select(name)? {
            [port] => Ok(port),
            all => Err(Status::invalid_argument(format!("port: a name is needed, as there are {} ports", all.len()))),
        }
    }

    /// The named port, or all.
    fn select(&self, name: &str) -> Result<&[Arc<PortHandle>], Status> {
        if name.is_empty() {
            return Ok(&self.0);
        }
        let port = self.0.iter().find(|port| port.name == name).map(std::slice::from_ref);
        port.ok_or_else(|| Status::not_found(format!("port: there is none named `{name:.63}`")))
    }
}

pub(super) struct Service {
    ports: Ports,
    access: Access,
    spectrum_watchers: Arc<Semaphore>,
    stopping: watch::Receiver<bool>,
}

impl Service {
    pub fn new(ports: Vec<Arc<PortHandle>>, access: Access, stopping: watch::Receiver<bool>) -> Self {
        let spectrum_watchers = Arc::new(Semaphore::new(MAX_SPECTRUM_WATCHERS));
        Self { ports: Ports(ports.into()), access, spectrum_watchers, stopping }
    }

    /// Ends a stream that has nothing to flush as soon as the service stops.
    fn until_stopped<T: Send + 'static>(&self, responses: Responses<T>) -> Response<Responses<T>> {
        let (mut watching, stopping) = (self.stopping.clone(), self.stopping.clone());
        let stopped = async move { drop(watching.wait_for(|stopping| *stopping).await) };
        let why = stream::iter(std::iter::once_with(move || stopping.borrow().then(|| Err(shutting_down()))).flatten());
        Response::new(responses.take_until(stopped).chain(why).boxed())
    }
}

#[tonic::async_trait]
impl Receiver for Service {
    type ScheduleStream = Responses<v1::ScheduleResponse>;
    type SubscribeStream = Responses<EncodedResponse>;
    type WatchSpectrumStream = Responses<v1::WatchSpectrumResponse>;

    async fn configure(
        &self,
        request: Request<v1::ConfigureRequest>,
    ) -> Result<Response<v1::ConfigureResponse>, Status> {
        self.access.require(&request, &[Right::Control])?;
        let request = request.into_inner();
        configure::apply(self.ports.one(&request.port)?, request).await.map(Response::new)
    }

    async fn schedule(
        &self,
        request: Request<Streaming<v1::ScheduleRequest>>,
    ) -> Result<Response<Self::ScheduleStream>, Status> {
        self.access.require(&request, &[Right::Control])?;
        Ok(self.until_stopped(schedule::responses(self.ports.clone(), request.into_inner())))
    }

    async fn subscribe(
        &self,
        request: Request<v1::SubscribeRequest>,
    ) -> Result<Response<Self::SubscribeStream>, Status> {
        self.access.require(&request, &[Right::Read])?;
        subscribe::responses(&self.ports, request.get_ref()).map(Response::new)
    }

    async fn get_status(
        &self,
        request: Request<v1::GetStatusRequest>,
    ) -> Result<Response<v1::GetStatusResponse>, Status> {
        self.access.require(&request, &[Right::Read, Right::Control])?;
        let ports = join_all(self.ports.select(&request.get_ref().port)?.iter().map(|port| port.status())).await;
        Ok(Response::new(v1::GetStatusResponse { version: env!("CARGO_PKG_VERSION").to_owned(), ports }))
    }

    async fn watch_spectrum(
        &self,
        request: Request<v1::WatchSpectrumRequest>,
    ) -> Result<Response<Self::WatchSpectrumStream>, Status> {
        self.access.require(&request, &[Right::Read])?;
        let permit = self.spectrum_watchers.clone().try_acquire_owned().map_err(|_| {
            Status::resource_exhausted(format!(
                "the receiver has its limit of {MAX_SPECTRUM_WATCHERS} spectrum watchers"
            ))
        })?;
        let port = self.ports.one(&request.get_ref().port)?.clone();
        Ok(self.until_stopped(spectrum::responses(port, request.get_ref(), permit).await?))
    }
}
