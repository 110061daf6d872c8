//! The receiver's `Schedule` stream: MAPs go in, and the time comes out.

use anyhow::{Context, Result};
use headwater_client::{Client, Error, ScheduleSender, Streaming, v1};

const TICK_US: u32 = 250;

/// The count of the master clock that has this 32-bit timestamp and is nearest to `near`.
pub fn unwrap(timestamp: u32, near: i64) -> i64 {
    near + i64::from(timestamp.wrapping_sub(near as u32) as i32)
}

pub struct Schedule {
    requests: ScheduleSender,
    responses: Streaming<v1::ScheduleResponse>,
    /// How far the receiver has come, in counts of the master clock. It does not wrap.
    pub now: i64,
}

impl Schedule {
    /// Waits until the feed has begun, since there is no time before that.
    pub async fn open(client: &Client) -> Result<Self> {
        let (requests, mut responses) = client.schedule().await?;
        requests.send(v1::ScheduleRequest { tick_interval_us: Some(TICK_US), ..Default::default() }).await?;
        loop {
            if let Some(time) = next(&mut responses).await?.time {
                return Ok(Self { requests, responses, now: time.timestamp.into() });
            }
        }
    }

    /// Waits for the clock to move.
    pub async fn tick(&mut self) -> Result<()> {
        self.receive().await.map(drop)
    }

    /// Returns once the receiver has the MAPs.
    pub async fn send(&mut self, maps: Vec<v1::Map>) -> Result<()> {
        let typed = |map| v1::Allocation { form: Some(v1::allocation::Form::Map(map)) };
        let maps = maps.into_iter().map(typed).collect();
        self.requests.send(v1::ScheduleRequest { maps, ..Default::default() }).await?;
        // A tick answers no request.
        while self.receive().await?.request_number == 0 {}
        Ok(())
    }

    async fn receive(&mut self) -> Result<v1::ScheduleResponse> {
        let response = next(&mut self.responses).await?;
        self.now = response.time.map_or(self.now, |time| unwrap(time.timestamp, self.now));
        for problem in &response.problems {
            eprintln!("warning: the receiver found a MAP {:?}: {}", problem.kind(), problem.reason);
        }
        Ok(response)
    }
}

async fn next(responses: &mut Streaming<v1::ScheduleResponse>) -> Result<v1::ScheduleResponse> {
    responses.message().await.map_err(Error::from)?.context("the receiver has closed the schedule stream")
}
