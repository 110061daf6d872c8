//! A port's settings.

use std::ops::RangeInclusive;

use headwater_phy::{FeedSpec, SampleFormat};
use headwater_standards::{IllegalValue, Standard};

use crate::answer::PortError;

const MAX_BATCH_SAMPLES: usize = 1 << 24;

/// Ties one sample of the feed to the 10.24 MHz master clock.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Anchor {
    pub sample: i64,
    /// The count that is in progress at that sample.
    pub timestamp: u32,
    /// How far into that count the sample lies, from 0 to 1.
    pub fraction: f64,
    /// How much faster than nominal the feed is sampled, measured against the master clock. 0 if the two are locked.
    pub rate_error_ppm: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PortConfig {
    pub sample_rate_hz: f64,
    pub format: SampleFormat,
    /// How many signals the feed interleaves, sample by sample. With more than one, it carries only RADSL lines.
    pub lines: usize,
    /// The RF frequency that lies at 0 Hz in the feed.
    pub centre_hz: f64,
    pub anchor: Anchor,
    /// Whether `anchor` is true. If not, the port starts as after [`Port::forget_anchor`](crate::Port::forget_anchor).
    pub is_anchored: bool,
    pub standard: Standard,
    /// Batches are cut this far apart in signal time. Longer ones trade latency for throughput.
    pub batch_s: f64,
    /// How long samples are held for MAPs that come late.
    pub hold_s: f64,
    /// The memory that MAPs may take while they wait for their samples.
    pub max_schedule_bytes: usize,
    /// Whether a backend may *defer* a slow burst: return its result with a later batch. The bursts in between are then
    /// received without what the band would have learnt from it, such as its sender's equalizer taps.
    pub may_defer: bool,
    /// Whether retries are unlimited, and every part of a ranging region is searched.
    pub patient: bool,
    /// Whether the channels' impulse noise is measured. It changes no report.
    pub measures_impulses: bool,
    /// How long MAPs are kept after their end, for [`Port::logged_maps`](crate::Port::logged_maps). With 0, none are logged.
    pub map_history_s: f64,
}

impl PortConfig {
    pub fn new(sample_rate_hz: f64, format: SampleFormat, centre_hz: f64) -> Self {
        Self {
            sample_rate_hz,
            format,
            lines: 1,
            centre_hz,
            anchor: Anchor::default(),
            is_anchored: true,
            standard: Standard::Docsis,
            batch_s: 0.5e-3,
            hold_s: 20e-3,
            max_schedule_bytes: 64 << 20,
            may_defer: true,
            patient: false,
            measures_impulses: false,
            map_history_s: 0.0,
        }
    }

    /// Checks the settings, and returns the description of the feed from which to make the port's backend.
    pub fn feed_spec(&self) -> Result<FeedSpec, PortError> {
        check_range("the sample rate in Hz", self.sample_rate_hz, 1e5..=1e10)?;
        check_range("the centre frequency in Hz", self.centre_hz, -1e11..=1e11)?;
        check_range("the batch length in seconds", self.batch_s, 2e-5..=0.1)?;
        check_range("the time that samples are held, in seconds", self.hold_s, 0.0..=1.0)?;
        check_range("the number of interleaved lines", self.lines as f64, 1.0..=255.0)?;
        self.anchor.check()?;
        let max_batch_samples =
            ((self.batch_s * self.sample_rate_hz).round() as usize).min(MAX_BATCH_SAMPLES / self.lines);
        Ok(FeedSpec { sample_rate_hz: self.sample_rate_hz, format: self.format, max_batch_samples })
    }
}

impl Anchor {
    pub(crate) fn check(&self) -> Result<(), IllegalValue> {
        check_position(self.sample)?;
        check_range("the fraction of a count", self.fraction, 0.0..=1.0)?;
        check_range("the feed's rate error in ppm", self.rate_error_ppm, -1000.0..=1000.0)
    }
}

/// Positions stay far enough from the ends of an `i64` that no sum or conversion to counts overflows.
pub(crate) fn check_position(sample: i64) -> Result<(), IllegalValue> {
    check_range("the position in samples", sample as f64, -3e16..=3e16)
}

fn check_range(field: &str, value: f64, range: RangeInclusive<f64>) -> Result<(), IllegalValue> {
    let limit = || format!("{} to {}", range.start(), range.end());
    if range.contains(&value) { Ok(()) } else { Err(IllegalValue::new(field, value, limit())) }
}
