//! The receiver's `Schedule` stream: the controller sends MAPs on it, and learns from it the time and the receiver's state.

use headwater_client::v1::{self, AnchorState};
use headwater_client::{Client, Error, ScheduleEvent, ScheduleSession};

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
}

impl ScheduleStream {
    /// Waits until the feed has begun, since the receiver knows no time before that, and takes its time.
    pub async fn open(client: &Client) -> Result<Self, Error> {
        let session = client.schedule_session("", TIME_UPDATE_INTERVAL_US);
        let mut stream = Self { session, receiver: None, clock: MasterClock::starting_at(0), reference_run_id: None };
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
        while let Some(response) = self.receive().await? {
            let is_time_update = response.request_number == 0;
            if !is_time_update {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Passes over the responses that were made before now.
    pub async fn wait_until_up_to_date(&mut self) -> Result<(), Error> {
        self.send_maps(Vec::new()).await.map(drop)
    }

    /// Waits for a response, takes the time from it, and warns of the problems that it lists. Returns `None` for an outage.
    pub async fn receive(&mut self) -> Result<Option<v1::ScheduleResponse>, Error> {
        let response = match self.session.next().await? {
            ScheduleEvent::NewRun(response) | ScheduleEvent::Resumed(response) | ScheduleEvent::Response(response) => {
                response
            }
            ScheduleEvent::Outage(error) => {
                if self.receiver.take().is_some() {
                    eprintln!("warning: the receiver has gone: {error}");
                }
                self.clock.run_free();
                return Ok(None);
            }
        };
        self.receiver =
            Some(ReceiverState { run_id: response.run_id, anchor_state: response.anchor_state(), time: response.time });
        match self.trusted_time() {
            Some(time) => self.clock.follow(time.timestamp),
            None => self.clock.run_free(),
        }
        for problem in &response.problems {
            eprintln!("warning: the receiver found a MAP {:?}: {}", problem.kind(), problem.reason);
        }
        Ok(Some(response))
    }
}
