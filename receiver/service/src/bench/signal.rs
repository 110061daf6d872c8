//! A simulated signal in memory, and starting ports of the service that all receive it.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use anyhow::Result;
use headwater_iq::{Error, LiveFeed, MemorySource, Source, SourceInfo};
use headwater_phy::{BatchCutter, BatchPart, SampleBlock};
use headwater_sim::{Capture, Expected, Scenario};

use crate::backend::BackendArgs;
use crate::port::PortOptions;
use crate::serve::{Feed, LocalPorts, PortSetup};
use crate::simulate;

/// The live ports' starts are spread evenly over this fraction of the signal, so that their batches and ranging regions
/// do not coincide.
const STAGGER_FRACTION: f64 = 0.1237;
const SEED: u64 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// The feeds are recordings, which come as fast as the ports take them.
    Unpaced,
    /// The feeds are live, and do not wait for the ports.
    RealTime,
}

pub struct TestSignal {
    pub scenario: Scenario,
    /// The plan and the expected reports. Its samples have been moved to `samples`, which all ports share.
    capture: Capture,
    pub samples: SampleBlock,
}

impl TestSignal {
    pub fn new(scenario: Scenario) -> Result<Self> {
        let mut capture = Capture::new(&scenario, SEED)?;
        let samples = std::mem::take(&mut capture.samples).into();
        Ok(Self { scenario, capture, samples })
    }

    pub fn expected(&self) -> &[Expected] {
        &self.capture.expected
    }

    pub fn channel_count(&self) -> usize {
        self.scenario.channels.len() + self.capture.planned.len()
    }

    /// How long after the first live port's feed the one at `index` starts.
    pub fn start_delay(&self, index: usize, port_count: usize) -> Duration {
        Duration::from_secs_f64(STAGGER_FRACTION * self.scenario.duration_s * index as f64 / port_count as f64)
    }

    /// Returns the ports, and the time at which the first one's feed starts.
    pub fn start_ports(
        &self,
        backend: &BackendArgs,
        port_count: usize,
        batch_s: f64,
        pace: Pace,
    ) -> Result<(LocalPorts, Instant)> {
        // Even with no pacing a GPU may defer bursts, so that its speed is that of a live port.
        let options = PortOptions { standard: self.scenario.standard, batch_s, ..PortOptions::for_live_feed() };
        let start = Arc::new(OnceLock::new());
        let mut setups = Vec::new();
        for index in 0..port_count {
            let source =
                MemorySource::new(simulate::source_info("the simulation", &self.scenario), self.samples.clone());
            let feed = match pace {
                Pace::Unpaced => Feed::Recording(Box::new(source)),
                Pace::RealTime => {
                    let paced =
                        PacedSource { source, start: start.clone(), delay: self.start_delay(index, port_count) };
                    Feed::Live { feed: LiveFeed::from_source(Box::new(paced)), is_lossless: false }
                }
            };
            setups.push(PortSetup {
                name: index.to_string(),
                feed,
                plan: Some(simulate::plan_reader(&self.capture)?),
                options,
            });
        }
        let ports = LocalPorts::start(setups, backend);
        // The start is set even if a port has failed to start, as the others' feed readers are blocked on it.
        let started_at = *start.get_or_init(Instant::now);
        Ok((ports?, started_at))
    }
}

/// Plays samples in real time: it hands over each batch when its last sample is due.
struct PacedSource {
    source: MemorySource,
    /// This is set once all ports have started.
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
