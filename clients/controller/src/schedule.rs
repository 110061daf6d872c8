//! The receiver's `Schedule` stream: the controller sends MAPs on it, and learns the time from it.

use anyhow::{Context, Result};
use headwater_client::{Client, Error, ScheduleSender, Streaming, v1};

use crate::clock::unwrap_timestamp;

/// The receiver sends a time update whenever its feed has advanced by this much.
const TIME_UPDATE_INTERVAL_US: u32 = 250;

pub struct ScheduleStream {
    requests: ScheduleSender,
    responses: Streaming<v1::ScheduleResponse>,
    now_count: i64,
}

impl ScheduleStream {
    /// Waits until the feed has begun, since the receiver knows no time before that.
    pub async fn open(client: &Client) -> Result<Self> {
        let (requests, mut responses) = client.schedule().await?;
        let request = v1::ScheduleRequest { tick_interval_us: Some(TIME_UPDATE_INTERVAL_US), ..Default::default() };
        requests.send(request).await?;
        loop {
            if let Some(time) = next_response(&mut responses).await?.time {
                return Ok(Self { requests, responses, now_count: time.timestamp.into() });
            }
        }
    }

    /// The master clock's count that the receiver's feed had reached at its latest response.
    pub fn now_count(&self) -> i64 {
        self.now_count
    }

    pub async fn wait_for_time_update(&mut self) -> Result<()> {
        self.receive().await?;
        Ok(())
    }

    /// Returns once the receiver has acknowledged the MAPs.
    pub async fn send_maps(&mut self, maps: Vec<v1::Map>) -> Result<()> {
        let to_allocation = |map| v1::Allocation { form: Some(v1::allocation::Form::Map(map)) };
        let maps = maps.into_iter().map(to_allocation).collect();
        self.requests.send(v1::ScheduleRequest { maps, ..Default::default() }).await?;
        loop {
            let response = self.receive().await?;
            let is_time_update = response.request_number == 0;
            if !is_time_update {
                return Ok(());
            }
        }
    }

    /// Waits for a response, takes the time from it, and warns of the problems that it lists.
    async fn receive(&mut self) -> Result<v1::ScheduleResponse> {
        let response = next_response(&mut self.responses).await?;
        if let Some(time) = response.time {
            self.now_count = unwrap_timestamp(time.timestamp, self.now_count);
        }
        for problem in &response.problems {
            eprintln!("warning: the receiver found a MAP {:?}: {}", problem.kind(), problem.reason);
        }
        Ok(response)
    }
}

async fn next_response(responses: &mut Streaming<v1::ScheduleResponse>) -> Result<v1::ScheduleResponse> {
    responses.message().await.map_err(Error::from)?.context("the receiver has closed the schedule stream")
}
