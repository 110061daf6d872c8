//! The blind receiver's outer loop: cuts the feed into batches, and runs each band's search after each batch.

use std::collections::{BTreeMap, VecDeque};

use headwater_engine::{ChannelCounters, PortConfig, PortError, ReportBatch, Ucd, WildSampleFilter};
use headwater_phy::{Backend, BackendError, BandId, Batch, FeedSpec};
use headwater_standards::docsis::Profile;

use super::arrival::Arrival;
use super::band::BandSearch;
use super::runner::BatchRunner;

/// Bands that would take the history of all bands past this are left out. A symbol takes 15 to 45 bytes.
const MAX_HISTORY_SYMBOLS: f64 = 4e6;
/// UCDs beyond this number are left out. The search for one takes up to half a megabyte.
const MAX_UCDS: usize = 256;
/// A sample that no feed reaches.
const NO_LIMIT: i64 = i64::MAX;

/// Receives the TDMA bursts of some UCDs with no MAPs. Its reports depend on the samples alone, and not on the sizes of the
/// blocks in which they come.
pub struct BlindReceiver {
    config: PortConfig,
    runner: BatchRunner,
    bands: Vec<BandSearch>,
    has_opened_bands: bool,
    /// The samples of the next batch, so far.
    pending_samples: Vec<u8>,
    /// Where the next batch starts. It is `None` before the first sample, and after a gap.
    next_batch_sample: Option<i64>,
    wild_samples: WildSampleFilter,
    keeps_symbols: bool,
    reports: VecDeque<(ReportBatch, Option<Arrival>)>,
    counters: BTreeMap<u8, ChannelCounters>,
}

impl BlindReceiver {
    /// `backend` must be new, and made for [`PortConfig::feed_spec`]. UCDs that a port would refuse are ignored.
    pub fn new(config: PortConfig, backend: Box<dyn Backend>, ucds: &[Ucd]) -> Result<Self, PortError> {
        let feed = config.feed_spec()?;
        Ok(Self {
            config,
            runner: BatchRunner::new(backend, feed),
            bands: band_searches(&config, feed, ucds),
            has_opened_bands: false,
            pending_samples: Vec::new(),
            next_batch_sample: None,
            wild_samples: WildSampleFilter::new(feed.format, 1, feed.sample_rate_hz),
            keeps_symbols: false,
            reports: VecDeque::new(),
            counters: BTreeMap::new(),
        })
    }

    /// Makes the reports carry their equalized symbols.
    pub fn keep_symbols(&mut self) {
        self.keeps_symbols = true;
    }

    /// Takes whole samples, which start where the last ones ended or after a gap.
    pub fn handle_samples(&mut self, first_sample: i64, mut samples: &[u8]) -> Result<(), PortError> {
        let sample_bytes = self.runner.feed.format.bytes_per_sample();
        let expected_sample =
            self.next_batch_sample.map(|start| start + (self.pending_samples.len() / sample_bytes) as i64);
        if expected_sample.is_some_and(|expected| expected != first_sample) {
            self.flush(first_sample)?;
        }
        if self.next_batch_sample.is_none() {
            self.next_batch_sample = Some(first_sample);
            for band in &mut self.bands {
                band.start_at(first_sample);
            }
        }
        let batch_bytes = self.runner.feed.max_batch_samples * sample_bytes;
        while !samples.is_empty() {
            let (taken, rest) = samples.split_at(samples.len().min(batch_bytes - self.pending_samples.len()));
            self.pending_samples.extend_from_slice(taken);
            samples = rest;
            if self.pending_samples.len() == batch_bytes {
                self.run_batch(NO_LIMIT)?;
            }
        }
        Ok(())
    }

    /// Ends the feed. Poll for the last reports afterwards.
    pub fn finish(&mut self) -> Result<(), PortError> {
        Ok(self.flush(NO_LIMIT)?)
    }

    /// The next burst's report, with its arrival if that can help to align the recording with its MAPs. Each channel's
    /// reports come in order of time.
    pub fn poll(&mut self) -> Option<(ReportBatch, Option<Arrival>)> {
        self.reports.pop_front()
    }

    pub fn counters(&self, channel_id: u8) -> Option<ChannelCounters> {
        self.counters.get(&channel_id).copied()
    }

    /// Runs the pending samples and then silence, until every burst that began in the samples is reported. The silence ends
    /// at `limit_sample` at the latest.
    fn flush(&mut self, limit_sample: i64) -> Result<(), BackendError> {
        self.run_batch(NO_LIMIT)?;
        let signal_end_sample = self.runner.end_sample;
        let batch_samples = self.runner.feed.max_batch_samples as i64;
        while let Some(position) = self.next_batch_sample
            && position < limit_sample
            && self.bands.iter().any(|band| band.has_work_before(signal_end_sample))
        {
            // The backend reads the gap before an empty batch as silence.
            self.next_batch_sample = Some(limit_sample.min(position + batch_samples));
            self.run_batch(signal_end_sample)?;
        }
        self.next_batch_sample = None;
        Ok(())
    }

    /// Gives the backend the pending samples. Then it searches the detection windows that start before
    /// `window_limit_sample`, and reports the bursts that have ended.
    fn run_batch(&mut self, window_limit_sample: i64) -> Result<(), BackendError> {
        let Some(first_sample) = self.next_batch_sample else { return Ok(()) };
        self.wild_samples.zero_wild(&mut self.pending_samples);
        let samples = std::mem::take(&mut self.pending_samples).into();
        let mut batch = Batch { first_sample, samples, ..Batch::default() };
        if !self.has_opened_bands {
            batch.open.extend(self.bands.iter().map(|band| (band.id, band.spec)));
            self.has_opened_bands = true;
        }
        self.runner.run(batch)?;
        self.next_batch_sample = Some(self.runner.end_sample);

        for band in &mut self.bands {
            band.detect_preambles(&mut self.runner, window_limit_sample)?;
            for burst in band.decode_ended_bursts(&mut self.runner, self.keeps_symbols)? {
                let (batch, arrival) = band.report(burst, &self.config, self.runner.end_sample);
                for report in &batch.reports {
                    self.counters.entry(report.channel_id).or_default().add_report(report, &batch);
                }
                self.reports.push_back((batch, arrival));
            }
        }
        Ok(())
    }
}

/// A search for each of the UCDs' bands that the feed holds, as far as the limits allow.
fn band_searches(config: &PortConfig, feed: FeedSpec, ucds: &[Ucd]) -> Vec<BandSearch> {
    let mut bands = Vec::<BandSearch>::new();
    let mut left_out = ucds.len().saturating_sub(MAX_UCDS);
    for channel in ucds.iter().take(MAX_UCDS).filter_map(|ucd| Profile::new(ucd.clone(), config.standard).ok()) {
        if let Some(band) = bands.iter_mut().find(|band| band.carries(&channel)) {
            band.add_channel(&channel);
        } else if let Some(mut band) = BandSearch::new(BandId(bands.len() as u16), config, feed, channel.tuning()) {
            let history_symbols: f64 = bands.iter().chain([&band]).map(BandSearch::history_symbols).sum();
            if history_symbols > MAX_HISTORY_SYMBOLS {
                left_out += 1;
                continue;
            }
            band.add_channel(&channel);
            bands.push(band);
        }
    }
    if left_out > 0 {
        tracing::warn!(
            "{left_out} UCDs were left out of the search for bursts, \
             which takes {MAX_UCDS} and {MAX_HISTORY_SYMBOLS} symbols of history"
        );
    }
    bands
}
