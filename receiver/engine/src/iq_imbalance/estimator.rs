//! Estimates a recorder's I/Q imbalance blindly. It turns the signal x into y = x + ε x*, so that each frequency has an
//! image at its negative.
//!
//! What modems send is proper: its spectrum at f is independent of that at −f. So each pair of bins gives an estimate,
//!
//! ```text
//! ε[k] = Σ Y[k] Y[−k] / Σ (|Y[k]|² + |Y[−k]|²),
//! ```
//!
//! summed over short segments. A DC offset, a pair of tones and an alternating preamble are not proper, but fill few bins.
//! So ε is the weighted mean of those ε[k] that lie near their median. Other preambles may be improper in all bins,
//! but with another phase in each burst. So the standard error is the greater of two: from the scatter among the bins,
//! and among the segments.
//!
//! In: segments of the feed. Out: ε and its standard error.

use std::f32::consts::TAU;
use std::sync::Arc;

use headwater_phy::Complex32;
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

pub(super) const SEGMENT_SAMPLES: usize = 256;
/// The bins below this hold the DC offset.
const FIRST_BIN: usize = 2;
const PAIRS: usize = SEGMENT_SAMPLES / 2 - FIRST_BIN;
/// No pair weighs more than the one of this rank in power, so that a few strong tones cannot outvote the rest.
const HEAVIEST_RANK: usize = 24;
/// The time constant with which old segments are forgotten.
const MEMORY_SEGMENTS: f64 = 2048.0;
/// An estimate needs the power to be spread over at least this many segments.
const MIN_EFFECTIVE_SEGMENTS: f64 = 20.0;
/// The standard error of a mean of n values, times √n, over their median absolute deviation. It is 1.48 for
/// independent Gaussian values, and 1.4 times that as the window ties neighbouring bins together.
const ERROR_PER_DEVIATION: f64 = 2.1;
/// A pair counts toward the mean if it lies within this many median absolute deviations of the median.
const MAX_DEVIATIONS: f64 = 5.0;

pub(super) struct ImbalanceEstimate {
    /// ε.
    pub image_gain: Complex64,
    /// That of each of its two components.
    pub standard_error: f64,
}

/// The numerator and the denominator of an estimate of ε.
#[derive(Clone, Copy, Default)]
struct PairSums {
    product: Complex64,
    power: f64,
}

/// Sums over the segments, each of which has its own product c and power p over all pairs.
#[derive(Default)]
struct SegmentSums {
    /// Σ p.
    power: f64,
    /// Σ c.
    product: Complex64,
    /// Σ p².
    squared_power: f64,
    /// Σ |c|².
    squared_product: f64,
    /// Σ c p.
    cross: Complex64,
}

impl SegmentSums {
    fn add(&mut self, PairSums { product, power }: PairSums, decay: f64) {
        self.power = decay * self.power + power;
        self.product = decay * self.product + product;
        self.squared_power = decay * decay * self.squared_power + power * power;
        self.squared_product = decay * decay * self.squared_product + product.norm_sqr();
        self.cross = decay * decay * self.cross + product * power;
    }

    /// The standard error of each component of the ratio r = Σ c / Σ p, which is √(Σ |c − r p|² / 2) / Σ p.
    fn standard_error(&self) -> f64 {
        let ratio = self.product / self.power;
        let scatter =
            self.squared_product - 2.0 * (self.cross * ratio.conj()).re + ratio.norm_sqr() * self.squared_power;
        (scatter.max(0.0) / 2.0).sqrt() / self.power
    }
}

pub(super) struct ImbalanceEstimator {
    fft: Arc<dyn Fft<f32>>,
    fft_scratch: Vec<Complex32>,
    window: [f32; SEGMENT_SAMPLES],
    pairs: [PairSums; PAIRS],
    segments: SegmentSums,
}

impl ImbalanceEstimator {
    pub fn new() -> Self {
        let fft = FftPlanner::new().plan_fft_forward(SEGMENT_SAMPLES);
        let length = SEGMENT_SAMPLES as f32;
        Self {
            fft_scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
            // A Hann window, so small that no finite samples overflow the transform.
            window: std::array::from_fn(|at| (1.0 - (TAU * at as f32 / length).cos()) / (2.0 * length)),
            pairs: [PairSums::default(); PAIRS],
            segments: SegmentSums::default(),
        }
    }

    /// Takes [`SEGMENT_SAMPLES`] consecutive samples.
    pub fn add_segment(&mut self, samples: &[Complex32]) {
        let mut spectrum: [Complex32; SEGMENT_SAMPLES] = std::array::from_fn(|at| samples[at] * self.window[at]);
        self.fft.process_with_scratch(&mut spectrum, &mut self.fft_scratch);
        let decay = 1.0 - 1.0 / MEMORY_SEGMENTS;
        let widen = |value: Complex32| Complex64::new(value.re.into(), value.im.into());
        let mut total = PairSums::default();
        for (pair, bin) in self.pairs.iter_mut().zip(FIRST_BIN..) {
            let upper = widen(spectrum[bin]);
            let lower = widen(spectrum[SEGMENT_SAMPLES - bin]);
            let product = upper * lower;
            let power = upper.norm_sqr() + lower.norm_sqr();
            *pair = PairSums { product: decay * pair.product + product, power: decay * pair.power + power };
            total = PairSums { product: total.product + product, power: total.power + power };
        }
        self.segments.add(total, decay);
    }

    /// Returns `None` while the power lies in too few segments.
    pub fn estimate(&self) -> Option<ImbalanceEstimate> {
        let effective_segments = self.segments.power.powi(2) / self.segments.squared_power;
        let mut powers = self.pairs.map(|pair| pair.power);
        let (_, &mut max_weight, _) = powers.select_nth_unstable_by(PAIRS - HEAVIEST_RANK, f64::total_cmp);
        if !(effective_segments >= MIN_EFFECTIVE_SEGMENTS && max_weight > 0.0) {
            return None;
        }
        let weights = self.pairs.map(|pair| (pair.power / max_weight).min(1.0));
        let gains = self.pairs.map(|pair| if pair.power > 0.0 { pair.product / pair.power } else { Complex64::ZERO });
        let median = Complex64::new(
            weighted_median(gains.map(|gain| gain.re), &weights),
            weighted_median(gains.map(|gain| gain.im), &weights),
        );
        let real_deviation = weighted_median(gains.map(|gain| (gain.re - median.re).abs()), &weights);
        let imaginary_deviation = weighted_median(gains.map(|gain| (gain.im - median.im).abs()), &weights);
        let deviation = (real_deviation + imaginary_deviation) / 2.0;

        let mut gain_sum = Complex64::ZERO;
        let mut weight_sum = 0.0;
        let mut squared_weight_sum = 0.0;
        for (gain, weight) in gains.into_iter().zip(weights) {
            if (gain - median).norm() <= MAX_DEVIATIONS * deviation {
                gain_sum += gain * weight;
                weight_sum += weight;
                squared_weight_sum += weight * weight;
            }
        }
        if weight_sum == 0.0 {
            return None;
        }
        let image_gain = gain_sum / weight_sum;
        let error_among_pairs = ERROR_PER_DEVIATION * deviation * f64::sqrt(squared_weight_sum) / weight_sum;
        Some(ImbalanceEstimate { image_gain, standard_error: error_among_pairs.max(self.segments.standard_error()) })
    }
}

fn weighted_median(values: [f64; PAIRS], weights: &[f64; PAIRS]) -> f64 {
    let mut order: [usize; PAIRS] = std::array::from_fn(|index| index);
    order.sort_unstable_by(|&a, &b| values[a].total_cmp(&values[b]));
    let mut weight_left = weights.iter().sum::<f64>() / 2.0;
    let middle = order.into_iter().find(|&index| {
        weight_left -= weights[index];
        weight_left <= 0.0
    });
    middle.map_or(0.0, |index| values[index])
}
