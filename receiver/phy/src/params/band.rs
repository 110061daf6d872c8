//! The sizes and filters of the overlap-save channelizer.

use std::f64::consts::PI;
use std::ops::Range;

use crate::{BackendError, BandSpec, FeedSpec, Position};

/// Symbols of the matched filter's response that a block's margins hold, on each side.
const MARGIN_SYMBOLS: f64 = 10.0;
/// The least oversampling of a band, for which the interpolator is designed.
pub(super) const MIN_SAMPLES_PER_SYMBOL: f64 = 1.85;
/// Sizes step by four above 4096, so that a port of mixed rates needs at most three forward transforms.
const FFT_SIZES: [usize; 9] = [256, 512, 1024, 2048, 4096, 1 << 14, 1 << 16, 1 << 18, 1 << 20];
const MAX_RING_SAMPLES: f64 = (1 << 24) as f64;

/// How the feed is cut into blocks. Bands with the same blocking share their forward transforms.
///
/// Block b reads `size` samples from b × hop − margin, and filters those from b × hop to (b + 1) × hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Blocking {
    pub size: usize,
    pub margin: usize,
}

impl Blocking {
    #[inline]
    pub fn for_symbol_length(feed_samples: f64) -> Option<Self> {
        // The long transforms of slow channels overlap more, to keep their delay short.
        let mut all = FFT_SIZES.iter().map(|&size| Self { size, margin: size / if size < 1 << 16 { 16 } else { 8 } });
        all.find(|blocking| blocking.margin as f64 >= MARGIN_SYMBOLS * feed_samples)
    }

    pub fn hop(self) -> usize {
        self.size - 2 * self.margin
    }

    pub fn first_sample(self, block: i64) -> i64 {
        block * self.hop() as i64 - self.margin as i64
    }

    /// The first block that cannot run until the feed passes `end_sample`.
    pub fn blocks_before(self, end_sample: i64) -> i64 {
        (end_sample - self.margin as i64).div_euclid(self.hop() as i64)
    }

    /// How far the feed must reach for `sample` to be filtered.
    #[inline]
    pub fn samples_to_filter(self, sample: i64) -> i64 {
        let hop = self.hop() as i64;
        (sample.div_euclid(hop) + 1).saturating_mul(hop).saturating_add(self.margin as i64)
    }

    /// The blocks that new `samples` complete, when the feed last ended at `previous_end`. Those deep in a gap are
    /// left out, so there may be two runs.
    pub fn due(self, previous_end: Option<i64>, samples: &Range<i64>) -> [Range<i64>; 2] {
        let (resume, end) = (self.blocks_before(samples.start) - 1, self.blocks_before(samples.end));
        let next = previous_end.map_or(resume, |previous| self.blocks_before(previous));
        if resume <= next + 3 { [next..end, end..end] } else { [next..next + 3, resume..end] }
    }
}

/// The raised-cosine spectrum, at a frequency in units of the symbol rate.
pub fn raised_cosine(frequency: f64, roll_off: f64) -> f64 {
    let into_slope = ((frequency.abs() - (1.0 - roll_off) / 2.0) / roll_off).clamp(0.0, 1.0);
    0.5 + 0.5 * (PI * into_slope).cos()
}

/// How one band is cut from the feed into its ring. Ring sample r lies at feed sample r × size / `inverse_size`.
#[derive(Clone, Debug, PartialEq)]
pub struct BandParams {
    pub spec: BandSpec,
    pub blocking: Blocking,
    /// 2^n or 3 × 2^n, from 192 to 1536.
    pub inverse_size: usize,
    /// The forward bin that becomes the inverse transform's bin 0. A multiple of 16, which aligns vectors.
    pub centre_bin: i64,
    /// The matched filter at each bin of the inverse transform, with all scaling.
    pub response: Vec<f32>,
    /// The band's centre in turns for each feed sample, as a fraction of 2^64.
    pub carrier_step: u64,
    /// What the choice of that bin leaves of the carrier, in turns for each ring sample.
    pub residual_turns: f64,
    pub samples_per_symbol: f64,
    /// A power of two.
    pub ring_samples: usize,
}

impl BandParams {
    pub fn new(feed: &FeedSpec, spec: &BandSpec) -> Result<Self, BackendError> {
        let refuse = |cause: String| BackendError::UnusableBand(cause);
        let (rate_hz, symbol_rate_hz) = (feed.sample_rate_hz, spec.symbol_rate_hz);
        let covered_hz = if feed.format.complex { -rate_hz / 2.0 } else { 0.0 }..=rate_hz / 2.0;
        let edges_hz = [spec.offset_hz - symbol_rate_hz / 2.0, spec.offset_hz + symbol_rate_hz / 2.0];
        if !(symbol_rate_hz > 0.0 && edges_hz.iter().all(|edge| covered_hz.contains(edge))) {
            let ([low, high], from, to) = (edges_hz.map(|edge| edge / 1e6), covered_hz.start() / 1e6, rate_hz / 2e6);
            return Err(refuse(format!(
                "it spans {low:.3} to {high:.3} MHz from the feed's centre, and the feed covers {from:.3} to {to:.3} MHz"
            )));
        }
        if !(0.05..=0.35).contains(&spec.roll_off) {
            return Err(refuse(format!("its roll-off is {}; the limits are 0.05 and 0.35", spec.roll_off)));
        }
        let per_symbol = rate_hz / symbol_rate_hz;
        let blocking = Blocking::for_symbol_length(per_symbol)
            .ok_or_else(|| refuse(format!("a symbol lasts {per_symbol:.0} samples; the limit is 13107")))?;
        let size = blocking.size as f64;
        let least = (MIN_SAMPLES_PER_SYMBOL * size / per_symbol).ceil() as usize;
        let inverse_size = least.next_power_of_two().min(3 * least.div_ceil(3).next_power_of_two());
        let samples_per_symbol = inverse_size as f64 / size * per_symbol;

        let ring_samples = Self::ring_samples_to_hold(spec.history_s, feed, blocking, inverse_size);
        if ring_samples > MAX_RING_SAMPLES {
            let [needed_s, limit_s] =
                [ring_samples, MAX_RING_SAMPLES].map(|all| all / samples_per_symbol / symbol_rate_hz);
            return Err(refuse(format!("it needs {needed_s:.2} s of history; the limit is {limit_s:.2} s")));
        }

        let carrier_turns = spec.offset_hz / rate_hz;
        let centre_bin = 16 * (carrier_turns * size / 16.0).round() as i64;
        // A real tone puts half its amplitude at the negative frequency.
        let scale = if feed.format.complex { 1.0 } else { 2.0 } / size;
        let response = (0..inverse_size as i64).map(|bin| {
            let signed = if bin < inverse_size as i64 / 2 { bin } else { bin - inverse_size as i64 };
            let frequency_hz = (centre_bin + signed) as f64 * rate_hz / size;
            let gain = raised_cosine((frequency_hz - spec.offset_hz) / symbol_rate_hz, spec.roll_off).sqrt();
            if covered_hz.contains(&frequency_hz) { (gain * scale) as f32 } else { 0.0 }
        });
        Ok(Self {
            spec: *spec,
            blocking,
            inverse_size,
            centre_bin,
            response: response.collect(),
            carrier_step: (carrier_turns * 2f64.powi(64)) as i128 as u64,
            residual_turns: (carrier_turns * size - centre_bin as f64) / inverse_size as f64,
            samples_per_symbol,
            ring_samples: (ring_samples as usize).next_power_of_two(),
        })
    }

    /// The least that a ring needs to reach `history_s` back from a batch's start, with room for the filters.
    pub fn ring_samples_to_hold(history_s: f64, feed: &FeedSpec, blocking: Blocking, inverse_size: usize) -> f64 {
        let size = blocking.size as f64;
        let held = history_s.max(0.0) * feed.sample_rate_hz + feed.max_batch_samples as f64 + 2.0 * size;
        held * inverse_size as f64 / size + 8192.0
    }

    /// Samples at each end of an inverse transform that are thrown away.
    pub fn ring_margin(&self) -> usize {
        self.inverse_size * self.blocking.margin / self.blocking.size
    }

    /// Ring samples that one block yields.
    pub fn ring_hop(&self) -> usize {
        self.inverse_size - 2 * self.ring_margin()
    }

    /// The carrier's phase at a block's first sample, as a fraction of 2^32 turns.
    pub fn carrier_phase(&self, block: i64) -> u32 {
        (self.carrier_step.wrapping_mul(self.blocking.first_sample(block) as u64) >> 32) as u32
    }

    /// A symbol's length in ring samples, with 32 bits of fraction.
    #[inline]
    pub fn ring_step(&self) -> u64 {
        (self.samples_per_symbol * 2f64.powi(32) + 0.5) as u64
    }

    /// A moment in ring samples, with 32 bits of fraction. It wraps, as the ring does.
    pub fn ring_time(&self, position: Position) -> u64 {
        let per_sample = ((self.inverse_size as u64) << 32) >> self.blocking.size.ilog2();
        (position.sample as u64).wrapping_mul(per_sample).wrapping_add((position.fraction * per_sample as f64) as u64)
    }
}
