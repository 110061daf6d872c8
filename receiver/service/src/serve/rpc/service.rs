//! The entry point of every gRPC method: it checks the caller's rights, and finds the port.

use std::sync::Arc;

use futures_util::future::join_all;
use futures_util::stream::{self, BoxStream, StreamExt};
use headwater_proto::server::EncodedResponse;
use headwater_proto::server::receiver_server::Receiver;
use headwater_proto::v1;
use tokio::sync::{Semaphore, watch};
use tonic::{Request, Response, Status, Streaming};

use super::port_list::PortList;
use super::{configure, schedule, subscribe, watch_spectrum};
use crate::serve::access::{AccessPolicy, Right};
use crate::serve::port::{PortHandle, shutdown_status};

const MAX_SPECTRUM_WATCHERS: usize = 64;

type ResponseStream<T> = BoxStream<'static, Result<T, Status>>;

pub struct ReceiverService {
    ports: PortList,
    access: AccessPolicy,
    spectrum_permits: Arc<Semaphore>,
    is_stopping: watch::Receiver<bool>,
}

impl ReceiverService {
    pub fn new(ports: Vec<Arc<PortHandle>>, access: AccessPolicy, is_stopping: watch::Receiver<bool>) -> Self {
        let spectrum_permits = Arc::new(Semaphore::new(MAX_SPECTRUM_WATCHERS));
        Self { ports: PortList::new(ports), access, spectrum_permits, is_stopping }
    }

    /// Makes a stream end with an error as soon as the service stops. `Subscribe` does not use this, as its clients
    /// should get their last reports.
    fn until_stopped<T: Send + 'static>(&self, responses: ResponseStream<T>) -> Response<ResponseStream<T>> {
        let mut is_stopping = self.is_stopping.clone();
        let stopped = async move { drop(is_stopping.wait_for(|&is_stopping| is_stopping).await) };
        // This is evaluated only once the responses have ended, which they may also do of their own accord.
        let is_stopping = self.is_stopping.clone();
        let final_error = std::iter::once_with(move || is_stopping.borrow().then(|| Err(shutdown_status()))).flatten();
        Response::new(responses.take_until(stopped).chain(stream::iter(final_error)).boxed())
    }
}

#[tonic::async_trait]
impl Receiver for ReceiverService {
    type ScheduleStream = ResponseStream<v1::ScheduleResponse>;
    type SubscribeStream = ResponseStream<EncodedResponse>;
    type WatchSpectrumStream = ResponseStream<v1::WatchSpectrumResponse>;

    async fn configure(
        &self,
        request: Request<v1::ConfigureRequest>,
    ) -> Result<Response<v1::ConfigureResponse>, Status> {
        self.access.require(&request, &[Right::Control])?;
        let request = request.into_inner();
        configure::apply(self.ports.select_one(&request.port)?, request).await.map(Response::new)
    }

    async fn schedule(
        &self,
        request: Request<Streaming<v1::ScheduleRequest>>,
    ) -> Result<Response<Self::ScheduleStream>, Status> {
        self.access.require(&request, &[Right::Control])?;
        Ok(self.until_stopped(schedule::responses(self.ports.clone(), request.into_inner()).boxed()))
    }

    async fn subscribe(
        &self,
        request: Request<v1::SubscribeRequest>,
    ) -> Result<Response<Self::SubscribeStream>, Status> {
        self.access.require(&request, &[Right::Read])?;
        Ok(Response::new(subscribe::responses(&self.ports, request.get_ref())?.boxed()))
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
        let permit = self.spectrum_permits.clone().try_acquire_owned().map_err(|_| {
            Status::resource_exhausted(format!(
                "the receiver has its limit of {MAX_SPECTRUM_WATCHERS} spectrum watchers"
            ))
        })?;
        let port = self.ports.select_one(&request.get_ref().port)?.clone();
        Ok(self.until_stopped(watch_spectrum::responses(port, request.get_ref(), permit).await?.boxed()))
    }
}
