//! A stream of reports that resumes after its connection breaks.

use std::time::Duration;

use tokio::time::Instant;
use tonic::Streaming;

use crate::reconnection::{RETRY_INTERVAL, Reconnection};
use crate::{Error, Stub, v1};

const DEFAULT_RETRY_FOR: Duration = Duration::from_secs(30);

/// Batches of reports. When the connection breaks it reconnects, and resumes where it was.
/// A batch's `missed_reports` and `restarted` say what could not be recovered.
#[derive(Debug)]
pub struct Subscription {
    stub: Stub,
    /// The caller's request, whose `resume` cursors follow the stream.
    request: v1::SubscribeRequest,
    /// `None` while the connection is broken.
    stream: Option<Streaming<v1::SubscribeResponse>>,
    reconnection: Option<Reconnection<Streaming<v1::SubscribeResponse>>>,
    retry_for: Duration,
}

impl Subscription {
    pub(crate) async fn open(mut stub: Stub, request: v1::SubscribeRequest) -> Result<Self, Error> {
        let stream = Some(stub.subscribe(request.clone()).await?.into_inner());
        Ok(Self { stub, request, stream, reconnection: None, retry_for: DEFAULT_RETRY_FOR })
    }

    /// How long [`Self::next`] tries to reach the receiver again before it fails. The default is 30 s.
    pub fn retry_for(self, retry_for: Duration) -> Self {
        Self { retry_for, ..self }
    }

    /// Where the stream is in each port. A later request can `resume` from these.
    pub fn cursors(&self) -> &[v1::Cursor] {
        &self.request.resume
    }

    /// Waits for the next batch, which may hold no reports. Returns `None` once the feed has ended.
    ///
    /// It is cancel safe: dropping the future, as `select!` does, loses no report.
    pub async fn next(&mut self) -> Result<Option<v1::SubscribeResponse>, Error> {
        let mut broken_since = None;
        loop {
            let outcome = self.receive().await;
            let is_outage = outcome.as_ref().is_err_and(Error::is_outage);
            if !is_outage || broken_since.get_or_insert_with(Instant::now).elapsed() >= self.retry_for {
                return outcome;
            }
        }
    }

    /// Takes one response, after subscribing again if the last stream broke.
    async fn receive(&mut self) -> Result<Option<v1::SubscribeResponse>, Error> {
        let stream = match &mut self.stream {
            Some(stream) => stream,
            None => {
                let attempt = || {
                    let mut stub = self.stub.clone();
                    let request = self.request.clone();
                    Reconnection::after(RETRY_INTERVAL, async move { Ok(stub.subscribe(request).await?.into_inner()) })
                };
                let outcome = self.reconnection.get_or_insert_with(attempt).outcome().await;
                self.reconnection = None;
                self.stream.insert(outcome?)
            }
        };
        let result = stream.message().await;
        if result.is_err() {
            self.stream = None;
        }
        let response = result?;
        if let Some(cursor) = response.as_ref().and_then(|response| response.cursor.as_ref()) {
            // The new cursor replaces its port's old one, and any that the caller gave without a port's name.
            self.request.resume.retain(|old| !old.port.is_empty() && old.port != cursor.port);
            self.request.resume.push(cursor.clone());
        }
        Ok(response)
    }
}
