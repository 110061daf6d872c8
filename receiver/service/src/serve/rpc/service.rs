//! The entry point of every gRPC method: it checks the caller's rights, and finds the port.

use std::sync::Arc;

use futures_util::future::join_all;
use futures_util::stream::{self, BoxStream, StreamExt};
use headwater_proto::server::EncodedResponse;
use headwater_proto::server::receiver_server::Receiver;
use headwater_proto::v1;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tonic::{Request, Response, Status, Streaming};

use super::port_list::PortList;
use super::{capture, configure, schedule, signal_quality, subscribe, update_sids, watch_spectrum};
use crate::serve::access::{AccessPolicy, Right};
use crate::serve::port::{PortHandle, ReportFilter, shutdown_status};
use crate::serve::run_id::run_id;

const MAX_SPECTRUM_WATCHERS: usize = 64;
const MAX_CAPTURES: usize = 4;

type ResponseStream<T> = BoxStream<'static, Result<T, Status>>;

pub struct ReceiverService {
    ports: PortList,
    access: AccessPolicy,
    spectrum_permits: Arc<Semaphore>,
    capture_permits: Arc<Semaphore>,
    is_stopping: watch::Receiver<bool>,
}

impl ReceiverService {
    pub fn new(ports: Vec<Arc<PortHandle>>, access: AccessPolicy, is_stopping: watch::Receiver<bool>) -> Self {
        let spectrum_permits = Arc::new(Semaphore::new(MAX_SPECTRUM_WATCHERS));
        let capture_permits = Arc::new(Semaphore::new(MAX_CAPTURES));
        Self { ports: PortList::new(ports), access, spectrum_permits, capture_permits, is_stopping }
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

/// `users` names those who hold the permits, for the refusal.
fn acquire(permits: &Arc<Semaphore>, limit: usize, users: &str) -> Result<OwnedSemaphorePermit, Status> {
    let refusal = |_| Status::resource_exhausted(format!("the receiver has its limit of {limit} {users}"));
    permits.clone().try_acquire_owned().map_err(refusal)
}

#[tonic::async_trait]
impl Receiver for ReceiverService {
    type ScheduleStream = ResponseStream<v1::ScheduleResponse>;
    type SubscribeStream = ResponseStream<EncodedResponse>;
    type WatchSpectrumStream = ResponseStream<v1::WatchSpectrumResponse>;
    type WatchFailedBurstsStream = ResponseStream<EncodedResponse>;
    type CaptureStream = ResponseStream<v1::CaptureResponse>;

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
        let request = request.into_inner();
        let filter = ReportFilter::new(&request).map_err(Status::invalid_argument)?;
        Ok(Response::new(subscribe::responses(&self.ports, &request.port, &filter, &request.resume)?.boxed()))
    }

    async fn get_status(
        &self,
        request: Request<v1::GetStatusRequest>,
    ) -> Result<Response<v1::GetStatusResponse>, Status> {
        self.access.require(&request, &[Right::Read, Right::Control])?;
        let ports = join_all(self.ports.select(&request.get_ref().port)?.iter().map(|port| port.status())).await;
        Ok(Response::new(v1::GetStatusResponse {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            ports,
            run_id: run_id(),
        }))
    }

    async fn watch_spectrum(
        &self,
        request: Request<v1::WatchSpectrumRequest>,
    ) -> Result<Response<Self::WatchSpectrumStream>, Status> {
        self.access.require(&request, &[Right::Read])?;
        let permit = acquire(&self.spectrum_permits, MAX_SPECTRUM_WATCHERS, "spectrum watchers")?;
        let port = self.ports.select_one(&request.get_ref().port)?.clone();
        Ok(self.until_stopped(watch_spectrum::responses(port, request.get_ref(), permit).await?.boxed()))
    }

    async fn find_anchor(
        &self,
        request: Request<v1::FindAnchorRequest>,
    ) -> Result<Response<v1::FindAnchorResponse>, Status> {
        self.access.require(&request, &[Right::Control])?;
        let port = self.ports.select_one(&request.get_ref().port)?;
        port.check_running()?;
        let starting = port.call(|port_thread| {
            let outcome = port_thread.anchor.find(&mut port_thread.port);
            port_thread.publish_reports();
            outcome
        });
        starting.await?.map_err(|error| Status::internal(error.to_string()))?;
        Ok(Response::new(v1::FindAnchorResponse { run_id: run_id() }))
    }

    async fn update_sids(
        &self,
        request: Request<v1::UpdateSidsRequest>,
    ) -> Result<Response<v1::UpdateSidsResponse>, Status> {
        self.access.require(&request, &[Right::Control])?;
        let request = request.into_inner();
        update_sids::apply(self.ports.select_one(&request.port)?, request).await.map(Response::new)
    }

    async fn get_signal_quality(
        &self,
        request: Request<v1::GetSignalQualityRequest>,
    ) -> Result<Response<v1::GetSignalQualityResponse>, Status> {
        self.access.require(&request, &[Right::Read, Right::Control])?;
        let request = request.into_inner();
        signal_quality::get(self.ports.select_one(&request.port)?, request).await.map(Response::new)
    }

    async fn watch_failed_bursts(
        &self,
        request: Request<v1::WatchFailedBurstsRequest>,
    ) -> Result<Response<Self::WatchFailedBurstsStream>, Status> {
        self.access.require(&request, &[Right::Read])?;
        let port_name = request.get_ref().port.clone();
        let filter = ReportFilter::for_failed_bursts(request.into_inner()).map_err(Status::invalid_argument)?;
        Ok(Response::new(subscribe::responses(&self.ports, &port_name, &filter, &[])?.boxed()))
    }

    async fn capture(&self, request: Request<v1::CaptureRequest>) -> Result<Response<Self::CaptureStream>, Status> {
        self.access.require(&request, &[Right::Read])?;
        let permit = acquire(&self.capture_permits, MAX_CAPTURES, "captures")?;
        let port = self.ports.select_one(&request.get_ref().port)?.clone();
        Ok(self.until_stopped(capture::responses(port, request.into_inner(), permit).await?.boxed()))
    }
}
