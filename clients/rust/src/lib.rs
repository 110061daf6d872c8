//! A client for Headwater's gRPC API. The messages are in [`v1`].
//!
//! This prints a line for each frame that a receiver decodes:
//!
//! ```no_run
#![doc = include_str!("../examples/frames.rs")]
//! ```

mod options;
mod schedule;
mod subscription;

pub use headwater_proto::v1;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Channel;
pub use tonic::{Code, Status, Streaming};

pub use self::options::Options;
pub use self::schedule::ScheduleSender;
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
}
