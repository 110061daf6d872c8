//! The receiver's `Schedule` stream: the controller sends MAPs on it, and learns from it the time and the receiver's state.

use std::time::Duration;

use headwater_client::v1::{self, AnchorState};
use headwater_client::{Client, Error, ScheduleEvent, ScheduleSession};
use tokio::time::{Instant, timeout_at};

use crate::clock::MasterClock;

/// The receiver sends a time update whenever its feed has advanced by this much.
const TIME_UPDATE_INTERVAL_US: u32 = 250;

/// What the receiver said last.
#[derive(Clone, Copy)]
pub struct ReceiverState {
    pub run_id: u64,
    pub anchor_state: AnchorState,
    /// `None` until its feed has begun.
    pub time: Option<v1::FeedTime>,
}

pub struct ScheduleStream {
    session: ScheduleSession,
    /// `None` during an outage.
    pub receiver: Option<ReceiverState>,
    pub clock: MasterClock,
    /// The run from which the clock was set. An anchor that this run only assumes is right by definition, and no other's is.
    reference_run_id: Option<u64>,
    /// A receiver that is silent for this long counts as away.
    stall_limit: Duration,
    heard_at: Instant,
    /// The requests of the present stream that have had no answer.
    unanswered_requests: u32,
}

impl ScheduleStream {
    /// Waits until the feed has begun, since the receiver knows no time before that, and takes its time.
    pub async fn open(client: &Client, stall_limit: Duration) -> Result<Self, Error> {
        let session = client.schedule_session("", TIME_UPDATE_INTERVAL_US);
        let mut stream = Self {
            session,
            receiver: None,
            clock: MasterClock::starting_at(0),
            reference_run_id: None,
            stall_limit,
            heard_at: Instant::now(),
            unanswered_requests: 0,
        };
        while !stream.take_receivers_time() {
            stream.receive().await?;
        }
        Ok(stream)
    }

    /// Sets the clock to the receiver's time, right or wrong. Returns false if it has none yet.
    fn take_receivers_time(&mut self) -> bool {
        let Some(ReceiverState { run_id, time: Some(time), .. }) = self.receiver else { return false };
        self.clock = MasterClock::starting_at(time.timestamp);
        self.reference_run_id = Some(run_id);
        true
    }

    /// The receiver's time, if it is known to be the master clock's.
    pub fn trusted_time(&self) -> Option<v1::FeedTime> {
        let ReceiverState { run_id, anchor_state, time } = self.receiver?;
        let is_assumption_right = anchor_state == AnchorState::Assumed && Some(run_id) == self.reference_run_id;
        time.filter(|_| anchor_state == AnchorState::Known || is_assumption_right)
    }

    /// Returns once the receiver has acknowledged the MAPs, or has gone. The result is whether it has them.
    pub async fn send_maps(&mut self, maps: Vec<v1::Map>) -> Result<bool, Error> {
        let to_allocation = |map| v1::Allocation { form: Some(v1::allocation::Form::Map(map)) };
        if !self.session.send(maps.into_iter().map(to_allocation).collect()).await {
            return Ok(false);
        }
        self.unanswered_requests += 1;
        while self.unanswered_requests > 0 {
            self.receive().await?;
            if self.receiver.is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Passes over the responses that were made before now.
    pub async fn wait_until_up_to_date(&mut self) -> Result<(), Error> {
        self.send_maps(Vec::new()).await.map(drop)
    }

    fn note_outage(&mut self, cause: &dyn std::fmt::Display) {
        if self.receiver.take().is_some() {
            eprintln!("warning: the receiver has gone: {cause}");
        }
        self.clock.run_free();
    }

    /// Waits for a response or an outage. It takes the time from a response, and warns of the problems that it lists.
    pub async fn receive(&mut self) -> Result<(), Error> {
        let has_running_feed = self.receiver.is_some_and(|receiver| receiver.time.is_some());
        let event = match self.heard_at.checked_add(self.stall_limit).filter(|_| has_running_feed) {
            Some(deadline) => timeout_at(deadline, self.session.next()).await.ok(),
            None => Some(self.session.next().await),
        };
        match event.transpose()? {
            None => self.note_outage(&"it or its feed has fallen silent"),
            Some(ScheduleEvent::Outage(error)) => self.note_outage(&error),
            Some(ScheduleEvent::NewRun(response) | ScheduleEvent::Resumed(response)) => {
                self.unanswered_requests = 0;
                self.take_response(&response);
            }
            Some(ScheduleEvent::Response(response)) => {
                let is_time_update = response.request_number == 0;
                self.unanswered_requests -= u32::from(!is_time_update);
                self.take_response(&response);
            }
        }
        Ok(())
    }

    fn take_response(&mut self, response: &v1::ScheduleResponse) {
        self.heard_at = Instant::now();
        self.receiver =
            Some(ReceiverState { run_id: response.run_id, anchor_state: response.anchor_state(), time: response.time });
        match self.trusted_time() {
            Some(time) => self.clock.follow(time.timestamp),
            None => self.clock.run_free(),
        }
        for problem in &response.problems {
            eprintln!("warning: the receiver found a MAP {:?}: {}", problem.kind(), problem.reason);
        }
    }
}
