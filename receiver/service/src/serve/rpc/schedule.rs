//! `Schedule`: MAPs in; the feed's time and the MAPs' problems out.

use std::sync::Arc;

use futures_util::future::select_all;
use futures_util::{FutureExt, StreamExt, stream};
use headwater_engine::docsis::Message;
use headwater_engine::{Accepted, Map, MapError, Refusal};
use headwater_proto::v1::{self, MapProblemKind, allocation::Form};
use tonic::{Status, Streaming};

use super::{Ports, Responses};
use crate::serve::handle::{PortHandle, Progress};
use crate::serve::wire;
use crate::serve::worker::Worker;

/// Keeps the response under 4 MiB, and the port's pause short.
const MAX_MAPS: usize = 4096;

/// Tells one port's time at intervals.
struct Ticker {
    port: Arc<PortHandle>,
    interval_samples: i64,
    due_sample: i64,
}

impl Ticker {
    async fn next(&mut self) -> Result<v1::ScheduleResponse, Status> {
        let due = |progress: &Progress| progress.time.filter(|time| time.sample >= self.due_sample);
        let mut watch = self.port.progress.subscribe();
        let progress = watch.wait_for(|progress| due(progress).is_some() || progress.end.is_some()).await;
        let Some(time) = progress.ok().and_then(|progress| due(&progress)) else {
            return Err(self.port.check_running().err().unwrap_or_else(|| Status::internal("the port is gone")));
        };
        self.due_sample = time.sample + self.interval_samples;
        Ok(v1::ScheduleResponse {
            port: self.port.name.clone(),
            time: Some(wire::feed_time(time)),
            ..Default::default()
        })
    }
}

struct Session {
    ports: Ports,
    requests: Streaming<v1::ScheduleRequest>,
    answered: u64,
    tickers: Vec<Ticker>,
}

pub(super) fn responses(ports: Ports, requests: Streaming<v1::ScheduleRequest>) -> Responses<v1::ScheduleResponse> {
    let session = Session { ports, requests, answered: 0, tickers: Vec::new() };
    stream::try_unfold(session, async |mut session| Ok(session.next().await?.map(|response| (response, session))))
        .boxed()
}

impl Session {
    async fn next(&mut self) -> Result<Option<v1::ScheduleResponse>, Status> {
        let ticking = !self.tickers.is_empty();
        let tick = async { select_all(self.tickers.iter_mut().map(|ticker| ticker.next().boxed())).await.0 };
        let request = tokio::select! {
            biased;
            request = self.requests.message() => request?,
            response = tick, if ticking => return response.map(Some),
        };
        match request {
            Some(request) => self.answer(request).await.map(Some),
            None => Ok(None),
        }
    }

    async fn answer(&mut self, request: v1::ScheduleRequest) -> Result<v1::ScheduleResponse, Status> {
        let port = self.ports.one(&request.port)?;
        if request.maps.len() > MAX_MAPS {
            let count = request.maps.len();
            return Err(Status::invalid_argument(format!("maps has {count} entries; the limit is {MAX_MAPS}")));
        }
        port.check_running()?;
        let maps = Vec::from_iter(request.maps.iter().map(map));
        let command = |worker: &mut Worker| {
            let problems = (0..).zip(maps).filter_map(|(index, map)| {
                offer(worker, map).map(|(kind, reason)| v1::MapProblem { index, kind: kind.into(), reason })
            });
            (Vec::from_iter(problems), worker.port.feed_time(), worker.port.config().sample_rate_hz)
        };
        let (problems, time, sample_rate_hz) = port.call(command).await?;
        if let Some(interval_us) = request.tick_interval_us {
            let interval_samples = ((f64::from(interval_us) * sample_rate_hz / 1e6) as i64).max(1);
            let due_sample = time.map_or(i64::MIN, |time| time.sample + interval_samples);
            self.tickers.retain(|ticker| ticker.port.name != port.name);
            self.tickers.extend((interval_us > 0).then(|| Ticker { port: port.clone(), interval_samples, due_sample }));
        }
        self.answered += 1;
        let time = time.map(wire::feed_time);
        Ok(v1::ScheduleResponse { port: port.name.clone(), request_number: self.answered, time, problems })
    }
}

fn map(allocation: &v1::Allocation) -> Result<Map, String> {
    match allocation.form.as_ref().ok_or("it has neither map nor map_frame")? {
        Form::Map(map) => wire::map(map).map_err(|why| format!("map.{why}")),
        Form::MapFrame(frame) => match Message::parse(frame).map_err(|error| format!("map_frame: {error}"))? {
            Message::Map(map) => Ok(map),
            _ => Err("map_frame is not a whole MAC frame that holds a MAP".to_owned()),
        },
    }
}

/// Gives the port a MAP and counts it. Returns its problem, if it has one.
fn offer(worker: &mut Worker, map: Result<Map, String>) -> Option<(MapProblemKind, String)> {
    let Worker { port, maps, .. } = worker;
    maps.received += 1;
    let (kind, count, reason) = match map.map(|map| port.handle_map(&map)) {
        Ok(Ok(Accepted::Map { skipped: Some(fault), .. })) => {
            (MapProblemKind::Illegal, &mut maps.illegal, format!("an interval was left out: {fault}"))
        }
        Ok(Ok(Accepted::Map { late_s: Some(late_s), .. })) => {
            (MapProblemKind::Late, &mut maps.late, format!("the feed was {:.3} ms past its start", late_s * 1e3))
        }
        Ok(Ok(_)) => return None,
        Ok(Err(refusal @ Refusal::BadMap { cause: MapError::Overlapping, .. })) => {
            (MapProblemKind::Overlapping, &mut maps.overlapping, refusal.to_string())
        }
        Ok(Err(refusal)) => (MapProblemKind::Illegal, &mut maps.illegal, refusal.to_string()),
        Err(why) => (MapProblemKind::Illegal, &mut maps.illegal, why),
    };
    *count += 1;
    Some((kind, reason))
}
