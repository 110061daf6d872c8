//! A client for Headwater's gRPC API. The messages are in [`v1`].
//!
//! This prints a line for each frame that a receiver decodes:
//!
//! ```no_run
#![doc = include_str!("../examples/frames.rs")]
//! ```

mod capture;
mod options;
mod reconnection;
mod schedule;
mod schedule_session;
mod subscription;

pub use headwater_proto::v1;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Channel;
pub use tonic::{Code, Status, Streaming};

pub use self::capture::{Capture, PendingCapture};
pub use self::options::Options;
pub use self::schedule::ScheduleSender;
pub use self::schedule_session::{ScheduleEvent, ScheduleSession};
pub use self::subscription::Subscription;

type Stub = v1::receiver_client::ReceiverClient<InterceptedService<Channel, options::BearerToken>>;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The address or the TLS settings are wrong, or nothing answers there.
    #[error("cannot connect to the receiver")]
    Connect(#[from] tonic::transport::Error),
    #[error("the token is not printable ASCII")]
    Token,
    /// The receiver refused the call, or the connection broke.
    #[error("{:?}: {}", .0.code(), .0.message())]
    Rpc(#[from] Status),
    /// The schedule stream takes no more requests. Read its responses to learn why.
    #[error("the schedule stream has ended")]
    ScheduleClosed,
}

impl Error {
    /// Whether the receiver could not be reached or is not ready, so that the same call may succeed later.
    pub fn is_outage(&self) -> bool {
        match self {
            // A status that the receiver did not send has the transport's error as its source.
            Self::Rpc(status) => status.code() == Code::Unavailable || std::error::Error::source(status).is_some(),
            Self::Connect(_) | Self::ScheduleClosed => true,
            Self::Token => false,
        }
    }
}

/// A connection to a receiver. It reconnects when it breaks, and its clones share it.
#[derive(Clone, Debug)]
pub struct Client {
    stub: Stub,
}

impl Client {
    /// Connects to `HOST:PORT` with no TLS and no token.
    pub async fn connect(address: &str) -> Result<Self, Error> {
        Self::connect_with(address, Options::default()).await
    }

    /// Connects to `HOST:PORT` with the TLS settings and the token in `options`.
    pub async fn connect_with(address: &str, options: Options) -> Result<Self, Error> {
        let token = options.bearer_token()?;
        let channel = options.endpoint(address)?.connect().await?;
        Ok(Self { stub: v1::receiver_client::ReceiverClient::with_interceptor(channel, token) })
    }

    /// Adds, changes or removes channels. If any part is refused, nothing changes.
    pub async fn configure(&self, request: v1::ConfigureRequest) -> Result<v1::ConfigureResponse, Error> {
        Ok(self.stub.clone().configure(request).await?.into_inner())
    }

    /// Opens a stream for MAPs. Keep reading its responses: there is one for each request, and there are time updates
    /// if a request has set `tick_interval_us`.
    pub async fn schedule(&self) -> Result<(ScheduleSender, Streaming<v1::ScheduleResponse>), Error> {
        let (sender, requests) = ScheduleSender::new();
        Ok((sender, self.stub.clone().schedule(requests).await?.into_inner()))
    }

    /// Makes a stream for one port's MAPs that outlasts a restart of the receiver. It connects when it is first read. With a
    /// `tick_interval_us` other than 0, it also gets time updates.
    pub fn schedule_session(&self, port: &str, tick_interval_us: u32) -> ScheduleSession {
        ScheduleSession::new(self.clone(), port, tick_interval_us)
    }

    /// Opens a stream of reports. It returns once the receiver has registered the subscriber, so every later report is
    /// either delivered or counted as missed.
    pub async fn subscribe(&self, request: v1::SubscribeRequest) -> Result<Subscription, Error> {
        Subscription::open(self.stub.clone(), request).await
    }

    /// The status of the named port, or of all ports if the name is empty.
    pub async fn status(&self, port: &str) -> Result<v1::GetStatusResponse, Error> {
        Ok(self.stub.clone().get_status(v1::GetStatusRequest { port: port.to_owned() }).await?.into_inner())
    }

    /// Opens a stream of the feed's power spectra.
    pub async fn watch_spectrum(
        &self,
        request: v1::WatchSpectrumRequest,
    ) -> Result<Streaming<v1::WatchSpectrumResponse>, Error> {
        Ok(self.stub.clone().watch_spectrum(request).await?.into_inner())
    }

    /// Starts a search for the feed's anchor. A schedule's responses have the `anchor_state` `Known` once it has succeeded.
    pub async fn find_anchor(&self, port: &str) -> Result<v1::FindAnchorResponse, Error> {
        Ok(self.stub.clone().find_anchor(v1::FindAnchorRequest { port: port.to_owned() }).await?.into_inner())
    }

    /// Releases SIDs, or says that their modems have loaded new pre-equalizer taps.
    pub async fn update_sids(&self, request: v1::UpdateSidsRequest) -> Result<v1::UpdateSidsResponse, Error> {
        Ok(self.stub.clone().update_sids(request).await?.into_inner())
    }

    /// The signal quality of a port's channels and SIDs. All pages are fetched, and joined into one response.
    pub async fn signal_quality(
        &self,
        request: v1::GetSignalQualityRequest,
    ) -> Result<v1::GetSignalQualityResponse, Error> {
        let mut stub = self.stub.clone();
        let mut quality = stub.get_signal_quality(request.clone()).await?.into_inner();
        while quality.next_page.is_some() {
            let request = v1::GetSignalQualityRequest { page: quality.next_page, ..request.clone() };
            let page = stub.get_signal_quality(request).await?.into_inner();
            quality.sids.extend(page.sids);
            quality.next_page = page.next_page;
        }
        Ok(quality)
    }

    /// Opens a stream of the reports of failed bursts, with their bytes. It does not reconnect.
    pub async fn watch_failed_bursts(
        &self,
        request: v1::WatchFailedBurstsRequest,
    ) -> Result<Streaming<v1::WatchFailedBurstsResponse>, Error> {
        Ok(self.stub.clone().watch_failed_bursts(request).await?.into_inner())
    }

    /// Arms a capture of the feed, and returns once it is armed.
    pub async fn capture(&self, request: v1::CaptureRequest) -> Result<PendingCapture, Error> {
        Ok(PendingCapture::new(self.stub.clone().capture(request).await?.into_inner()))
    }
}
