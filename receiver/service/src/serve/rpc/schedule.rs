//! `Schedule`: a MAC controller sends MAPs, and gets back what was wrong with them, and the feed's time.
//!
//! Every request gets one response. The controller may also ask for periodic *time updates*, by `tick_interval_us`.

use std::sync::Arc;

use futures_util::future::select_all;
use futures_util::{FutureExt, Stream, stream};
use headwater_engine::docsis::Message;
use headwater_engine::{Accepted, FeedTime, Map, MapError, Refusal};
use headwater_proto::v1::allocation::Form;
use headwater_proto::v1::{self, AnchorState, MapProblemKind};
use tonic::{Status, Streaming};

use super::port_list::PortList;
use crate::serve::port::{PortHandle, PortProgress, PortThread};
use crate::serve::run_id::run_id;
use crate::wire;

/// This limit keeps the response under 4 MiB, and keeps a request from holding up the port thread for long.
const MAX_MAPS_PER_REQUEST: usize = 4096;

pub fn responses(
    ports: PortList,
    requests: Streaming<v1::ScheduleRequest>,
) -> impl Stream<Item = Result<v1::ScheduleResponse, Status>> {
    let call = ScheduleCall { ports, requests, answered_requests: 0, time_updates: Vec::new() };
    stream::try_unfold(call, async |mut call| Ok(call.next_response().await?.map(|response| (response, call))))
}

/// One controller's stream.
struct ScheduleCall {
    ports: PortList,
    requests: Streaming<v1::ScheduleRequest>,
    answered_requests: u64,
    /// The time updates that the controller has asked for, with at most one entry for each port.
    time_updates: Vec<TimeUpdates>,
}

impl ScheduleCall {
    /// Answers the next request, or gives a time update if one falls due first. `None` once the client has finished.
    async fn next_response(&mut self) -> Result<Option<v1::ScheduleResponse>, Status> {
        let wants_updates = !self.time_updates.is_empty();
        let next_update = async {
            let (update, ..) = select_all(self.time_updates.iter_mut().map(|updates| updates.next().boxed())).await;
            update
        };
        let request = tokio::select! {
            biased;
            request = self.requests.message() => request?,
            update = next_update, if wants_updates => return update.map(Some),
        };
        match request {
            Some(request) => self.answer(request).await.map(Some),
            None => Ok(None),
        }
    }

    async fn answer(&mut self, request: v1::ScheduleRequest) -> Result<v1::ScheduleResponse, Status> {
        let port = self.ports.select_one(&request.port)?;
        super::configure::check_length("maps", request.maps.len(), MAX_MAPS_PER_REQUEST)?;
        port.check_running()?;
        // The MAPs are parsed here, to spare the port thread.
        let maps = Vec::from_iter(request.maps.iter().map(parse_allocation));
        let MapsOutcome { problems, time, anchor_state, sample_rate_hz } =
            port.call(|port_thread| submit_maps(port_thread, maps)).await?;

        if let Some(interval_us) = request.tick_interval_us {
            // A new interval replaces the port's old one, and 0 turns its updates off.
            self.time_updates.retain(|updates| updates.port.name != port.name);
            if interval_us > 0 {
                let interval_samples = ((f64::from(interval_us) * sample_rate_hz / 1e6) as i64).max(1);
                // If the feed has not started, the first update is due as soon as it does.
                let due_sample = time.map_or(i64::MIN, |time| time.sample + interval_samples);
                self.time_updates.push(TimeUpdates { port: port.clone(), interval_samples, due_sample });
            }
        }
        self.answered_requests += 1;
        Ok(v1::ScheduleResponse {
            port: port.name.clone(),
            request_number: self.answered_requests,
            time: time.map(wire::feed_time),
            problems,
            run_id: run_id(),
            anchor_state: anchor_state.into(),
        })
    }
}

/// Tells a controller one port's time, at intervals of signal time.
struct TimeUpdates {
    port: Arc<PortHandle>,
    interval_samples: i64,
    due_sample: i64,
}

impl TimeUpdates {
    /// Waits until the feed has reached the next update. Fails if the feed ends first.
    async fn next(&mut self) -> Result<v1::ScheduleResponse, Status> {
        let time_if_due = |progress: &PortProgress| progress.time.filter(|time| time.sample >= self.due_sample);
        let mut receiver = self.port.outbox.progress.subscribe();
        let progress =
            receiver.wait_for(|progress| time_if_due(progress).is_some() || progress.outcome.is_some()).await;
        let due = progress.ok().and_then(|progress| Some((time_if_due(&progress)?, progress.anchor_state)));
        let Some((time, anchor_state)) = due else {
            return Err(self.port.check_running().err().unwrap_or_else(|| Status::internal("the port is gone")));
        };
        self.due_sample = time.sample + self.interval_samples;
        Ok(v1::ScheduleResponse {
            port: self.port.name.clone(),
            time: Some(wire::feed_time(time)),
            run_id: run_id(),
            anchor_state: anchor_state.into(),
            ..Default::default()
        })
    }
}

fn parse_allocation(allocation: &v1::Allocation) -> Result<Map, String> {
    match allocation.form.as_ref().ok_or("it has neither map nor map_frame")? {
        Form::Map(map) => wire::parse_map(map).map_err(|why| format!("map.{why}")),
        Form::MapFrame(frame) => match Message::parse(frame).map_err(|error| format!("map_frame: {error}"))? {
            Message::Map(map) => Ok(map),
            _ => Err("map_frame is not a whole MAC frame that holds a MAP".to_owned()),
        },
    }
}

/// The port thread's answer to a request's MAPs.
struct MapsOutcome {
    problems: Vec<v1::MapProblem>,
    time: Option<FeedTime>,
    anchor_state: AnchorState,
    sample_rate_hz: f64,
}

fn submit_maps(port_thread: &mut PortThread, maps: Vec<Result<Map, String>>) -> MapsOutcome {
    let mut problems = Vec::new();
    for (index, map) in (0..).zip(maps) {
        if let Some((kind, reason)) = submit_map(port_thread, map) {
            problems.push(v1::MapProblem { index, kind: kind.into(), reason });
        }
    }
    MapsOutcome {
        problems,
        time: port_thread.port.feed_time(),
        anchor_state: port_thread.anchor.state(),
        sample_rate_hz: port_thread.port.config().sample_rate_hz,
    }
}

/// Gives the engine a MAP, unless it failed to parse, and counts it. Returns its problem and the reason, if it has one.
fn submit_map(port_thread: &mut PortThread, map: Result<Map, String>) -> Option<(MapProblemKind, String)> {
    let counts = &mut port_thread.api_map_counts;
    counts.received += 1;
    let (kind, reason) = match map {
        Ok(map) => {
            let outcome = port_thread.port.handle_map(&map);
            if let Ok(Accepted::Map { end_sample, .. }) = outcome {
                port_thread.anchor.check_map(&port_thread.port, end_sample);
            }
            problem_of(outcome)?
        }
        Err(why) => (MapProblemKind::Illegal, why),
    };
    match kind {
        MapProblemKind::Late => counts.late += 1,
        MapProblemKind::Overlapping => counts.overlapping += 1,
        _ => counts.illegal += 1,
    }
    Some((kind, reason))
}

fn problem_of(outcome: Result<Accepted, Refusal>) -> Option<(MapProblemKind, String)> {
    match outcome {
        Ok(Accepted::Map { skipped: Some(fault), .. }) => {
            Some((MapProblemKind::Illegal, format!("an interval was left out: {fault}")))
        }
        Ok(Accepted::Map { late_s: Some(late_s), .. }) => {
            Some((MapProblemKind::Late, format!("the feed was {:.3} ms past its start", late_s * 1e3)))
        }
        Ok(_) => None,
        Err(refusal @ Refusal::BadMap { cause: MapError::Overlapping, .. }) => {
            Some((MapProblemKind::Overlapping, refusal.to_string()))
        }
        Err(refusal) => Some((MapProblemKind::Illegal, refusal.to_string())),
    }
}
