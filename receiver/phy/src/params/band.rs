//! The sizes and filters of the overlap-save channelizer.
//!
//! The feed is cut into overlapping blocks of N samples, and each block gets one forward FFT, X[k]. A band takes the M
//! bins around its centre bin c, multiplies them by its root-raised-cosine response H, and takes an inverse FFT of M points:
//!
//! y[m] = Σ X[c + k] H[k] e^(j2πkm/M), for k from −M/2 to M/2 − 1.
//!
//! That mixes it down, matched-filters it and resamples it by M/N in one step. The samples at both ends of y have wrapped
//! around, and are thrown away. The rest are derotated by what is left of the carrier, and go into the band's *ring*.

use std::f64::consts::PI;
use std::ops::{Range, RangeInclusive};

use crate::{BackendError, BandSpec, FeedSpec, Position};

/// Symbols of the matched filter's response that a block's margins hold, on each side.
const MARGIN_SYMBOLS: f64 = 10.0;
/// The least oversampling of a band, for which the interpolator is designed.
pub(super) const MIN_SAMPLES_PER_SYMBOL: f64 = 1.85;
/// The lengths that the forward FFT may have. From 4096 on they step by four, so that bands of different rates often share
/// one.
const FFT_SIZES: [usize; 9] = [256, 512, 1024, 2048, 4096, 1 << 14, 1 << 16, 1 << 18, 1 << 20];
/// From this length on, a margin is an eighth of a block and not a sixteenth. A slow band then fits a shorter block,
/// and so has less delay.
const WIDE_MARGIN_SIZE: usize = 1 << 16;
/// The blocks that are still run as a gap begins, which flush the last samples before it through the filters.
const BLOCKS_INTO_GAP: i64 = 3;
const ROLL_OFFS: RangeInclusive<f64> = 0.05..=0.35;
/// A band's centre bin is a multiple of this, which aligns the vectors that read its bins.
const CENTRE_BIN_STEP: i64 = 16;
const MAX_RING_SAMPLES: f64 = (1 << 24) as f64;
/// What a ring holds beyond its history, for the reach of the survey, the interpolator and the equalizer.
const RING_SLACK_SAMPLES: f64 = 8192.0;

/// How the feed is cut into blocks. Bands with the same blocking share their forward FFTs.
///
/// Block b reads `size` samples from b × hop − margin, and filters those from b × hop to (b + 1) × hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Blocking {
    /// N, the length of the forward FFT.
    pub size: usize,
    /// The samples at each end of a block that overlap its neighbour's filtered part.
    pub margin: usize,
}

impl Blocking {
    /// The shortest blocks whose margins hold the matched filter, for a symbol that lasts `feed_samples`.
    #[inline]
    pub fn for_symbol_length(feed_samples: f64) -> Option<Self> {
        let of_size = |&size: &usize| Self { size, margin: if size < WIDE_MARGIN_SIZE { size / 16 } else { size / 8 } };
        FFT_SIZES.iter().map(of_size).find(|blocking| blocking.margin as f64 >= MARGIN_SYMBOLS * feed_samples)
    }

    /// Feed samples from one block to the next.
    #[inline]
    pub fn hop(self) -> usize {
        self.size - 2 * self.margin
    }

    /// The first feed sample that a block reads.
    #[inline]
    pub fn first_sample(self, block: i64) -> i64 {
        block * self.hop() as i64 - self.margin as i64
    }

    /// One past the last block that the samples before `end_sample` complete.
    pub fn blocks_before(self, end_sample: i64) -> i64 {
        (end_sample - self.margin as i64).div_euclid(self.hop() as i64)
    }

    /// How far the feed must reach for `sample` to be filtered.
    #[inline]
    pub fn samples_to_filter(self, sample: i64) -> i64 {
        let hop = self.hop() as i64;
        let next_block = sample.div_euclid(hop) + 1;
        next_block.saturating_mul(hop).saturating_add(self.margin as i64)
    }

    /// The blocks that new `samples` complete, when the feed last ended at `previous_end`.
    ///
    /// The blocks deep inside a gap are left out. So there are two ranges, of which the second is usually empty.
    pub fn due(self, previous_end: Option<i64>, samples: &Range<i64>) -> [Range<i64>; 2] {
        let first_for_new = self.blocks_before(samples.start) - 1;
        let end = self.blocks_before(samples.end);
        let next = previous_end.map_or(first_for_new, |previous| self.blocks_before(previous));
        if first_for_new <= next + BLOCKS_INTO_GAP {
            [next..end, end..end]
        } else {
            [next..next + BLOCKS_INTO_GAP, first_for_new..end]
        }
    }
}

/// The raised-cosine spectrum, at a frequency in units of the symbol rate. It is 1 in the flat part.
pub fn raised_cosine(frequency: f64, roll_off: f64) -> f64 {
    let into_slope = ((frequency.abs() - (1.0 - roll_off) / 2.0) / roll_off).clamp(0.0, 1.0);
    0.5 + 0.5 * (PI * into_slope).cos()
}

/// How one band is cut from the feed into its ring. Ring sample r lies at feed sample r × N / M.
#[derive(Clone, Debug, PartialEq)]
pub struct BandParams {
    pub spec: BandSpec,
    pub blocking: Blocking,
    /// M, the length of the inverse FFT: 2^n or 3 × 2^n, from 192 to 1536.
    pub inverse_size: usize,
    /// c, the forward FFT's bin that becomes the inverse FFT's bin 0.
    pub centre_bin: i64,
    /// H, the matched filter at each bin of the inverse FFT, with all scaling.
    pub response: Vec<f32>,
    /// The band's centre frequency, in turns for each feed sample, times 2^64.
    pub carrier_step: u64,
    /// The band's centre frequency minus the centre bin's, in turns for each ring sample.
    pub residual_turns: f64,
    /// Ring samples for each symbol.
    pub samples_per_symbol: f64,
    /// The ring's capacity, a power of two.
    pub ring_samples: usize,
}

impl BandSpec {
    /// Whether the band can be cut from the feed. Callers check this before they open it.
    pub fn check(&self, feed: &FeedSpec) -> Result<(), BackendError> {
        BandParams::new(feed, self).map(drop)
    }
}

/// The frequencies that a feed holds, from its centre.
fn covered_hz(feed: &FeedSpec) -> RangeInclusive<f64> {
    let nyquist_hz = feed.sample_rate_hz / 2.0;
    if feed.format.complex { -nyquist_hz..=nyquist_hz } else { 0.0..=nyquist_hz }
}

fn check_fits(feed: &FeedSpec, spec: &BandSpec) -> Result<(), String> {
    let covered_hz = covered_hz(feed);
    let edges_hz = [spec.offset_hz - spec.symbol_rate_hz / 2.0, spec.offset_hz + spec.symbol_rate_hz / 2.0];
    if !(spec.symbol_rate_hz > 0.0 && edges_hz.iter().all(|edge| covered_hz.contains(edge))) {
        let [low, high] = edges_hz.map(|edge_hz| edge_hz / 1e6);
        let [from, to] = [covered_hz.start(), covered_hz.end()].map(|edge_hz| edge_hz / 1e6);
        return Err(format!(
            "it spans {low:.3} to {high:.3} MHz from the feed's centre, and the feed covers {from:.3} to {to:.3} MHz"
        ));
    }
    if !ROLL_OFFS.contains(&spec.roll_off) {
        return Err(format!("its roll-off is {}; the limits are 0.05 and 0.35", spec.roll_off));
    }
    Ok(())
}

/// H at each of the inverse FFT's bins, in that FFT's order: the positive frequencies, then the negative ones.
fn matched_filter(feed: &FeedSpec, spec: &BandSpec, size: usize, inverse_size: usize, centre_bin: i64) -> Vec<f32> {
    // A real tone puts half its amplitude at the negative frequency.
    let scale = if feed.format.complex { 1.0 } else { 2.0 } / size as f64;
    let bins = inverse_size as i64;
    let response = (0..bins).map(|bin| {
        let signed_bin = if bin < bins / 2 { bin } else { bin - bins };
        let frequency_hz = (centre_bin + signed_bin) as f64 * feed.sample_rate_hz / size as f64;
        let gain = raised_cosine((frequency_hz - spec.offset_hz) / spec.symbol_rate_hz, spec.roll_off).sqrt();
        if covered_hz(feed).contains(&frequency_hz) { (gain * scale) as f32 } else { 0.0 }
    });
    response.collect()
}

impl BandParams {
    pub fn new(feed: &FeedSpec, spec: &BandSpec) -> Result<Self, BackendError> {
        check_fits(feed, spec).map_err(BackendError::UnusableBand)?;
        let feed_samples_per_symbol = feed.sample_rate_hz / spec.symbol_rate_hz;
        let Some(blocking) = Blocking::for_symbol_length(feed_samples_per_symbol) else {
            let cause = format!("a symbol lasts {feed_samples_per_symbol:.0} samples; the limit is 13107");
            return Err(BackendError::UnusableBand(cause));
        };
        let size = blocking.size as f64;
        let least_inverse_size = (MIN_SAMPLES_PER_SYMBOL * size / feed_samples_per_symbol).ceil() as usize;
        let power_of_two = least_inverse_size.next_power_of_two();
        let thrice_power_of_two = 3 * least_inverse_size.div_ceil(3).next_power_of_two();
        let inverse_size = power_of_two.min(thrice_power_of_two);
        let samples_per_symbol = inverse_size as f64 / size * feed_samples_per_symbol;

        let ring_samples = Self::ring_samples_to_hold(spec.history_s, feed, blocking, inverse_size);
        if ring_samples > MAX_RING_SAMPLES {
            let [needed_s, limit_s] =
                [ring_samples, MAX_RING_SAMPLES].map(|samples| samples / samples_per_symbol / spec.symbol_rate_hz);
            let cause = format!("it needs {needed_s:.2} s of history; the limit is {limit_s:.2} s");
            return Err(BackendError::UnusableBand(cause));
        }

        let carrier_turns = spec.offset_hz / feed.sample_rate_hz;
        let centre_bin = CENTRE_BIN_STEP * (carrier_turns * size / CENTRE_BIN_STEP as f64).round() as i64;
        Ok(Self {
            spec: *spec,
            blocking,
            inverse_size,
            centre_bin,
            response: matched_filter(feed, spec, blocking.size, inverse_size, centre_bin),
            // The cast goes through i128, so that a negative frequency wraps and does not saturate.
            carrier_step: (carrier_turns * 2f64.powi(64)) as i128 as u64,
            residual_turns: (carrier_turns * size - centre_bin as f64) / inverse_size as f64,
            samples_per_symbol,
            ring_samples: (ring_samples as usize).next_power_of_two(),
        })
    }

    /// The least that a ring needs to reach `history_s` back from a batch's start.
    pub fn ring_samples_to_hold(history_s: f64, feed: &FeedSpec, blocking: Blocking, inverse_size: usize) -> f64 {
        let size = blocking.size as f64;
        let feed_samples = history_s.max(0.0) * feed.sample_rate_hz + feed.max_batch_samples as f64 + 2.0 * size;
        feed_samples * inverse_size as f64 / size + RING_SLACK_SAMPLES
    }

    /// Samples at each end of an inverse FFT that are thrown away.
    #[inline]
    pub fn ring_margin(&self) -> usize {
        self.inverse_size * self.blocking.margin / self.blocking.size
    }

    /// Ring samples that one block yields.
    #[inline]
    pub fn ring_hop(&self) -> usize {
        self.inverse_size - 2 * self.ring_margin()
    }

    /// The carrier's phase at a block's first sample, in turns times 2^32.
    #[inline]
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
        // M / N, which is exact as N is a power of two.
        let per_feed_sample = ((self.inverse_size as u64) << 32) >> self.blocking.size.ilog2();
        let of_whole_samples = (position.sample as u64).wrapping_mul(per_feed_sample);
        of_whole_samples.wrapping_add((position.fraction * per_feed_sample as f64) as u64)
    }
}
