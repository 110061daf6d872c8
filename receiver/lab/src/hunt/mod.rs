//! Receives TDMA bursts with no MAPs.
//!
//! Probes tile the feed, one series for each burst profile, and each preamble that they find is a *sighting*. Once its
//! burst must be over, a sighting is decoded at one length after another, until its checks pass.

mod form;
mod lane;
mod trial;

use std::collections::{BTreeMap, VecDeque};

use headwater_engine::{ChannelCounters, PortConfig, PortError, ReportBatch, Ucd, WildSampleFilter};
use headwater_phy::{Backend, BackendError, BandId, Batch, BatchOutput, BurstJob, FeedSpec};
use headwater_standards::docsis::Profile;

use self::lane::Lane;

/// UCDs past either limit are left out. A symbol takes 15 to 45 bytes, and a UCD up to half a megabyte.
const MAX_HISTORY_SYMBOLS: f64 = 4e6;
const MAX_UCDS: usize = 256;

/// A burst that was received whole, as a [`Timetable`](crate::Timetable) needs it.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    /// From the feed's sample 0, by the feed's clock.
    pub(crate) time_s: f64,
    pub(crate) frequency_hz: u32,
    pub(crate) symbol_rate_hz: u32,
    pub(crate) preamble_symbols: usize,
    pub(crate) coded_bytes: u32,
    /// `None` if the burst was too short to tell.
    pub(crate) frequency_error_hz: Option<f32>,
}

/// The backend, and how far it has been fed.
struct Runner {
    backend: Box<dyn Backend>,
    feed: FeedSpec,
    end_sample: i64,
}

impl Runner {
    fn run(&mut self, batch: Batch) -> Result<BatchOutput, BackendError> {
        self.end_sample = batch.first_sample + (batch.samples.len() / self.feed.format.bytes_per_sample()) as i64;
        self.backend.submit(batch)?;
        self.backend.collect()?.ok_or_else(BackendError::lost_batch)
    }

    /// Runs jobs on the samples that the backend already holds. An unknown sender's echoes are undone only by
    /// retries, and all the wrong guesses would use up their budget.
    fn attempt(&mut self, bursts: Vec<BurstJob>) -> Result<BatchOutput, BackendError> {
        self.run(Batch {
            first_sample: self.end_sample,
            bursts,
            unlimited_retries: true,
            defers_nothing: true,
            ..Batch::default()
        })
    }
}

/// Its reports depend on the samples alone, and not on the sizes in which they come.
pub struct Hunter {
    config: PortConfig,
    runner: Runner,
    lanes: Vec<Lane>,
    /// Where `filling` starts. `None` before the first sample, and after a gap.
    position: Option<i64>,
    filling: Vec<u8>,
    wild_samples: WildSampleFilter,
    opened: bool,
    keep_symbols: bool,
    ready: VecDeque<(ReportBatch, Option<Arrival>)>,
    counters: BTreeMap<u8, ChannelCounters>,
}

/// A lane for each band of the UCDs that the feed holds, as far as the limits allow.
fn lanes(config: &PortConfig, feed: FeedSpec, ucds: &[Ucd]) -> Vec<Lane> {
    let (mut lanes, mut left_out) = (Vec::<Lane>::new(), ucds.len().saturating_sub(MAX_UCDS));
    for profile in ucds.iter().take(MAX_UCDS).filter_map(|ucd| Profile::new(ucd.clone(), config.standard).ok()) {
        if let Some(lane) = lanes.iter_mut().find(|lane| lane.carries(&profile)) {
            lane.add(&profile);
        } else if let Some(mut lane) = Lane::new(BandId(lanes.len() as u16), config, feed, profile.tuning()) {
            if lanes.iter().chain([&lane]).map(Lane::history_symbols).sum::<f64>() > MAX_HISTORY_SYMBOLS {
                left_out += 1;
                continue;
            }
            lane.add(&profile);
            lanes.push(lane);
        }
    }
    if left_out > 0 {
        tracing::warn!(
            "{left_out} UCDs were left out of the search for bursts, \
             which takes {MAX_UCDS} and {MAX_HISTORY_SYMBOLS} symbols of history"
        );
    }
    lanes
}

impl Hunter {
    /// `backend` is new, and made for [`PortConfig::feed_spec`]. UCDs that a port would refuse are passed over.
    pub fn new(config: PortConfig, backend: Box<dyn Backend>, ucds: &[Ucd]) -> Result<Self, PortError> {
        let feed = config.feed_spec()?;
        Ok(Self {
            config,
            runner: Runner { backend, feed, end_sample: i64::MIN },
            lanes: lanes(&config, feed, ucds),
            position: None,
            filling: Vec::new(),
            wild_samples: WildSampleFilter::new(feed.format, 1, feed.sample_rate_hz),
            opened: false,
            keep_symbols: false,
            ready: VecDeque::new(),
            counters: BTreeMap::new(),
        })
    }

    /// Has the reports carry their equalized symbols.
    pub fn keep_symbols(&mut self) {
        self.keep_symbols = true;
    }

    /// Takes whole samples, which start where the last ones ended or after a gap.
    pub fn handle_samples(&mut self, first_sample: i64, mut samples: &[u8]) -> Result<(), PortError> {
        let width = self.runner.feed.format.bytes_per_sample();
        if self.position.is_some_and(|start| start + (self.filling.len() / width) as i64 != first_sample) {
            self.wind_down(first_sample)?;
        }
        if self.position.is_none() {
            self.position = Some(first_sample);
            self.lanes.iter_mut().for_each(|lane| lane.resume(first_sample));
        }
        let batch_bytes = self.runner.feed.max_batch_samples * width;
        while !samples.is_empty() {
            let piece;
            (piece, samples) = samples.split_at(samples.len().min(batch_bytes - self.filling.len()));
            self.filling.extend_from_slice(piece);
            if self.filling.len() == batch_bytes {
                self.run_filling(i64::MAX)?;
            }
        }
        Ok(())
    }

    /// Ends the feed. Poll for the last reports.
    pub fn finish(&mut self) -> Result<(), PortError> {
        Ok(self.wind_down(i64::MAX)?)
    }

    /// The report of one burst, with its arrival if that helps to place it. Each channel's come in order of time.
    pub fn poll(&mut self) -> Option<(ReportBatch, Option<Arrival>)> {
        self.ready.pop_front()
    }

    pub fn counters(&self, channel_id: u8) -> Option<ChannelCounters> {
        self.counters.get(&channel_id).copied()
    }

    /// Runs on into silence, no further than `limit`, until all that began before it is reported.
    fn wind_down(&mut self, limit: i64) -> Result<(), BackendError> {
        self.run_filling(i64::MAX)?;
        let (end, step) = (self.runner.end_sample, self.runner.feed.max_batch_samples as i64);
        while let Some(position) = self.position.filter(|&position| position < limit)
            && self.lanes.iter().any(|lane| lane.is_busy_before(end))
        {
            self.position = Some(limit.min(position + step));
            self.run_filling(end)?;
        }
        self.position = None;
        Ok(())
    }

    /// Runs a batch, with the probes that start before `probe_limit`.
    fn run_filling(&mut self, probe_limit: i64) -> Result<(), BackendError> {
        let Some(first_sample) = self.position else { return Ok(()) };
        self.wild_samples.zero_wild(&mut self.filling);
        let mut batch = Batch { first_sample, samples: std::mem::take(&mut self.filling).into(), ..Batch::default() };
        if !std::mem::replace(&mut self.opened, true) {
            batch.open.extend(self.lanes.iter().map(Lane::band));
        }
        self.runner.run(batch)?;
        self.position = Some(self.runner.end_sample);
        for lane in &mut self.lanes {
            lane.probe(&mut self.runner, probe_limit)?;
            for found in lane.settle(&mut self.runner, self.keep_symbols)? {
                let (batch, arrival) = lane.report(found, &self.config, self.runner.end_sample);
                for report in &batch.reports {
                    self.counters.entry(report.channel_id).or_default().count(report, &batch);
                }
                self.ready.push_back((batch, arrival));
            }
        }
        Ok(())
    }
}
