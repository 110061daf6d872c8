//! A stream of reports that outlives its connection.

use std::error::Error as _;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use tonic::{Code, Status, Streaming};

use crate::{Error, Stub, v1};

const RETRY_EVERY: Duration = Duration::from_millis(100);

/// Batches of reports. When the connection breaks it is made again, and the stream resumes where it was.
/// A batch's `missed_reports` and `restarted` tell of what could not be recovered.
#[derive(Debug)]
pub struct Subscription {
    stub: Stub,
    request: v1::SubscribeRequest,
    stream: Option<Streaming<v1::SubscribeResponse>>,
    retry_for: Duration,
}

impl Subscription {
    pub(crate) async fn open(mut stub: Stub, request: v1::SubscribeRequest) -> Result<Self, Error> {
        let stream = Some(stub.subscribe(request.clone()).await?.into_inner());
        Ok(Self { stub, request, stream, retry_for: Duration::from_secs(30) })
    }

    /// How long [`Self::next`] tries to reach the receiver again before it fails. The default is 30 s.
    pub fn retry_for(self, retry_for: Duration) -> Self {
        Self { retry_for, ..self }
    }

    /// Where the stream is in each port. A later request can `resume` from these.
    pub fn cursors(&self) -> &[v1::Cursor] {
        &self.request.resume
    }

    /// The next batch, which may hold no reports. `None` once the feed has ended. Cancelling it loses nothing.
    pub async fn next(&mut self) -> Result<Option<v1::SubscribeResponse>, Error> {
        let mut broken_since = None;
        loop {
            let status = match self.receive().await {
                Ok(response) => return Ok(response),
                Err(status) => status,
            };
            // A status that the receiver did not send has the transport's error as its source.
            let broken = status.code() == Code::Unavailable || status.source().is_some();
            if !broken || broken_since.get_or_insert_with(Instant::now).elapsed() >= self.retry_for {
                return Err(status.into());
            }
            sleep(RETRY_EVERY).await;
        }
    }

    async fn receive(&mut self) -> Result<Option<v1::SubscribeResponse>, Status> {
        let stream = match &mut self.stream {
            Some(stream) => stream,
            None => self.stream.insert(self.stub.subscribe(self.request.clone()).await?.into_inner()),
        };
        let response = stream.message().await.inspect_err(|_| self.stream = None)?;
        if let Some(cursor) = response.as_ref().and_then(|response| response.cursor.as_ref()) {
            self.request.resume.retain(|old| !old.port.is_empty() && old.port != cursor.port);
            self.request.resume.push(cursor.clone());
        }
        Ok(response)
    }
}
