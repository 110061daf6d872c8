//! A stream of MAPs that is opened again after it breaks, and that says when the receiver has restarted.

use std::time::Duration;

use tonic::Streaming;

use crate::reconnection::{RETRY_INTERVAL, Reconnection};
use crate::{Client, Error, ScheduleSender, v1};

/// What [`ScheduleSession::next`] gives.
#[derive(Debug)]
pub enum ScheduleEvent {
    /// The first response of a run of the receiver, the first run included. Give that run its channels and flows, and
    /// look at `anchor_state`, before you send it MAPs.
    NewRun(v1::ScheduleResponse),
    /// The first response after an outage, from the same run as before.
    Resumed(v1::ScheduleResponse),
    /// A time update, whose `request_number` is 0, or the answer to the oldest MAPs that have had none.
    Response(v1::ScheduleResponse),
    /// The receiver cannot be reached. MAPs that have had no answer will get none. This comes again for each attempt, about
    /// ten times a second.
    Outage(Error),
}

#[derive(Debug)]
struct OpenStream {
    requests: ScheduleSender,
    responses: Streaming<v1::ScheduleResponse>,
}

/// One port's stream of MAPs. Keep calling [`Self::next`].
#[derive(Debug)]
pub struct ScheduleSession {
    client: Client,
    /// The first request of each stream.
    opening: v1::ScheduleRequest,
    stream: Option<OpenStream>,
    /// The attempt to open a stream, which also gives its first response.
    reconnection: Option<Reconnection<(OpenStream, v1::ScheduleResponse)>>,
    /// It is 0 before the first attempt.
    retry_delay: Duration,
    run_id: Option<u64>,
}

impl ScheduleSession {
    pub(crate) fn new(client: Client, port: &str, tick_interval_us: u32) -> Self {
        let opening = v1::ScheduleRequest {
            port: port.to_owned(),
            tick_interval_us: Some(tick_interval_us),
            ..Default::default()
        };
        Self { client, opening, stream: None, reconnection: None, retry_delay: Duration::ZERO, run_id: None }
    }

    /// Queues MAPs. During an outage it drops them and returns false, so that a new run never gets MAPs before its channels.
    pub async fn send(&self, maps: Vec<v1::Allocation>) -> bool {
        let request = v1::ScheduleRequest { port: self.opening.port.clone(), maps, ..Default::default() };
        match &self.stream {
            Some(stream) => stream.requests.send(request).await.is_ok(),
            None => false,
        }
    }

    /// Waits for the next event. It fails if the receiver refuses the stream, as it does once the feed has ended.
    ///
    /// It is cancel safe: dropping the future, as `select!` does, loses no event.
    pub async fn next(&mut self) -> Result<ScheduleEvent, Error> {
        let event = match &mut self.stream {
            Some(stream) => stream.next_response().await.map(ScheduleEvent::Response),
            None => self.reconnect().await,
        };
        event.or_else(|error| {
            self.stream = None;
            if error.is_outage() { Ok(ScheduleEvent::Outage(error)) } else { Err(error) }
        })
    }

    async fn reconnect(&mut self) -> Result<ScheduleEvent, Error> {
        let attempt =
            || Reconnection::after(self.retry_delay, OpenStream::open(self.client.clone(), self.opening.clone()));
        let outcome = self.reconnection.get_or_insert_with(attempt).outcome().await;
        self.reconnection = None;
        self.retry_delay = RETRY_INTERVAL;
        let (stream, response) = outcome?;
        self.stream = Some(stream);
        let is_same_run = self.run_id.replace(response.run_id) == Some(response.run_id);
        Ok(if is_same_run { ScheduleEvent::Resumed(response) } else { ScheduleEvent::NewRun(response) })
    }
}

impl OpenStream {
    async fn open(client: Client, opening: v1::ScheduleRequest) -> Result<(Self, v1::ScheduleResponse), Error> {
        let (requests, responses) = client.schedule().await?;
        requests.send(opening).await?;
        let mut stream = Self { requests, responses };
        let response = stream.next_response().await?;
        Ok((stream, response))
    }

    async fn next_response(&mut self) -> Result<v1::ScheduleResponse, Error> {
        self.responses.message().await?.ok_or(Error::ScheduleClosed)
    }
}
