//! One run of some ports through the service's path. All of them receive the same signal.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use headwater_iq::{Error, LiveFeed, MemorySource, Source, SourceInfo};
use headwater_phy::{BatchCutter, BatchPart, SampleBlock};
use headwater_proto::v1;
use headwater_sim::{Capture, Scenario, Score};

use crate::backend::BackendArgs;
use crate::port::PortArgs;
use crate::serve::local::{LocalPorts, Reception};
use crate::serve::{Feed, PortSetup};
use crate::{scoring, simulate};

/// Live ports start evenly over this share of the signal, so that their batches and ranging regions do not coincide.
const STAGGERED_SHARE: f64 = 0.1237;
/// Latencies leave out this share of the signal: there memory is touched for the first time, and every modem ranges.
const SETTLING_SHARE: f64 = 0.2;
/// A port has kept up if, over as much of the signal's end, its median latency is within two batches and this.
const MOST_LATENESS_S: f64 = 5e-3;

pub struct Signal {
    pub scenario: Scenario,
    /// Without its samples.
    capture: Capture,
    pub samples: SampleBlock,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// Recordings, as fast as they are taken.
    Unpaced,
    /// Live feeds, which wait for nobody.
    RealTime,
}

pub struct Trial {
    pub receptions: Vec<Reception>,
    /// Of the first port.
    pub score: Score,
    /// The first port's frames are right, and every other's counts are the same.
    pub passed: bool,
    pub elapsed_s: f64,
    /// For live feeds: from each burst's last sample to its report, in rising order.
    pub latencies_s: Vec<f64>,
    pub kept_up: bool,
}

/// Hands over each batch when its last sample is due.
struct PacedSource {
    source: MemorySource,
    start: Arc<OnceLock<Instant>>,
    delay: Duration,
}

impl Source for PacedSource {
    fn info(&self) -> &SourceInfo {
        self.source.info()
    }

    fn fill(&mut self, cutter: &mut BatchCutter) -> Result<Option<BatchPart>, Error> {
        let start = *self.start.wait() + self.delay;
        let part = self.source.fill(cutter)?;
        if let Some(part) = &part {
            let info = self.source.info();
            let end_sample = part.first_sample as usize + part.samples.len() / info.stride();
            let due = start + Duration::from_secs_f64(end_sample as f64 / info.sample_rate_hz);
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
        Ok(part)
    }
}

fn counts(status: &v1::PortStatus) -> impl Iterator<Item = impl PartialEq> {
    status.channels.iter().map(|channel| (channel.bursts, channel.frames, channel.frame_bytes, channel.codewords))
}

fn ports_like_the_first(receptions: &[Reception]) -> usize {
    let is_alike = |port: &&Reception| counts(&port.status).eq(counts(&receptions[0].status));
    receptions.iter().filter(is_alike).filter(|port| port.status.missed_reports == 0).count()
}

impl Trial {
    /// By the port that has fewest. Only the first port's are checked, and the others must have the same counts.
    pub fn frames_received(&self) -> usize {
        let frames = |port: &Reception| port.status.channels.iter().map(|channel| channel.frames).sum::<u64>();
        let first = self.receptions.first().map_or(0, frames);
        let fewest = self.receptions.iter().map(frames).min().unwrap_or(0);
        self.score.frames_received.saturating_sub((first - fewest) as usize)
    }
}

impl Signal {
    pub fn new(scenario: Scenario) -> Result<Self> {
        let mut capture = Capture::new(&scenario, 1)?;
        Ok(Self { scenario, samples: std::mem::take(&mut capture.samples).into(), capture })
    }

    pub fn channels(&self) -> usize {
        self.scenario.channels.len() + self.capture.planned.len()
    }

    fn delay(&self, port: usize, ports: usize) -> Duration {
        Duration::from_secs_f64(STAGGERED_SHARE * self.scenario.duration_s * port as f64 / ports as f64)
    }

    /// Returns the ports, and the time at which their feeds start.
    pub fn start(
        &self,
        backend: &BackendArgs,
        ports: usize,
        batch_s: f64,
        pace: Pace,
    ) -> Result<(LocalPorts, Instant)> {
        let start = Arc::new(OnceLock::new());
        let setups = (0..ports).map(|port| {
            let source =
                MemorySource::new(simulate::source_info("the simulation", &self.scenario), self.samples.clone());
            let feed = match pace {
                Pace::Unpaced => Feed::Recording(Box::new(source)),
                Pace::RealTime => {
                    let paced = PacedSource { source, start: start.clone(), delay: self.delay(port, ports) };
                    Feed::Live { feed: LiveFeed::from_source(Box::new(paced)), lossless: false }
                }
            };
            Ok(PortSetup {
                name: port.to_string(),
                feed,
                plan: Some(simulate::plan_reader(&self.capture)?),
                port: PortArgs {
                    standard: Some(self.scenario.standard),
                    batch: Some(batch_s),
                    as_if_live: true,
                    ..PortArgs::default()
                },
                hold_s: None,
            })
        });
        let local = LocalPorts::start(setups.collect::<Result<_>>()?, backend);
        // Even if a port has failed to start, as the others' feeds wait for this.
        let started = *start.get_or_init(Instant::now);
        Ok((local?, started))
    }

    pub fn run(&self, backend: &BackendArgs, ports: usize, batch_s: f64, pace: Pace) -> Result<Trial> {
        let (local, started) = self.start(backend, ports, batch_s, pace)?;
        let receptions = local.receive(1)?;
        let elapsed_s = started.elapsed().as_secs_f64();
        drop(local);

        let first = receptions.first().context("there is no port")?;
        let reports = first.reports()?;
        let burst_ends_s = self.burst_ends_s(&reports);
        let score = scoring::score(&self.capture.expected, reports)?;
        let passed = score.passed() && ports_like_the_first(&receptions) == ports;
        let mut trial = Trial { receptions, score, passed, elapsed_s, latencies_s: Vec::new(), kept_up: false };
        if pace == Pace::RealTime {
            self.time_reports(&mut trial, &burst_ends_s, started, batch_s);
        }
        Ok(trial)
    }

    /// For each report, the time of its burst's last sample, if it has a burst.
    fn burst_ends_s(&self, reports: &[v1::Report]) -> Vec<Option<f64>> {
        let lengths = self.capture.expected.iter().filter_map(|sent| {
            Some(((sent.channel_id.into(), sent.minislot), sent.symbols? as f64 / f64::from(sent.symbol_rate)))
        });
        let lengths_s: HashMap<(u32, _), _> = lengths.collect();
        let ends = reports.iter().map(|report| {
            let start_s = report.time.unwrap_or_default().sample as f64 / self.scenario.feed.sample_rate_hz;
            lengths_s.get(&(report.channel_id, report.minislot)).map(|length_s| start_s + length_s)
        });
        ends.collect()
    }

    /// Every port makes the same reports in the same order, unless it has fallen so far behind as to shed batches.
    fn time_reports(&self, trial: &mut Trial, burst_ends_s: &[Option<f64>], started: Instant, batch_s: f64) {
        let signal_s = self.scenario.duration_s;
        trial.kept_up = trial
            .receptions
            .iter()
            .all(|port| port.status.feed.as_ref().is_some_and(|feed| feed.shed_batches + feed.shed_opportunities == 0));
        for (port, reception) in trial.receptions.iter().enumerate() {
            let feed_start = started + self.delay(port, trial.receptions.len());
            let mut last_latencies_s = Vec::new();
            let mut reported = 0;
            for &(arrival, reports) in &reception.arrivals {
                let arrival_s = arrival.saturating_duration_since(feed_start).as_secs_f64();
                for &end_s in burst_ends_s.get(reported..reports as usize).unwrap_or_default().iter().flatten() {
                    trial.latencies_s.extend((end_s > SETTLING_SHARE * signal_s).then_some(arrival_s - end_s));
                    last_latencies_s.extend((end_s > (1.0 - SETTLING_SHARE) * signal_s).then_some(arrival_s - end_s));
                }
                reported = reports as usize;
            }
            last_latencies_s.sort_by(f64::total_cmp);
            // A line has no bursts, so it is judged by how long it runs on after its feed.
            let overrun_s = reception.ended.saturating_duration_since(feed_start).as_secs_f64() - signal_s;
            let lateness_s = last_latencies_s.get(last_latencies_s.len() / 2).copied().unwrap_or(overrun_s);
            trial.kept_up &= lateness_s <= 2.0 * batch_s + MOST_LATENESS_S;
        }
        trial.latencies_s.sort_by(f64::total_cmp);
    }
}
