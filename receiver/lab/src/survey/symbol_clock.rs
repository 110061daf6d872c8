//! Tells a channel from noise of the same shape, by its cyclostationarity.
//!
//! A signal with the symbol rate R carries the same data at f and at f + R. So its two skirts are coherent, and those of
//! noise are not. Over the N pairs of bins of a segment's spectrum X that lie in the skirts,
//!
//! ```text
//! coherence = |Σ exp(j arg(X(f + R) X*(f)))|² / N
//! ```
//!
//! is near N for a channel. For noise it is 1, or several times that where the window or a short burst ties neighbouring
//! bins together. So it is compared with the coherence at spacings other than R.
//!
//! In: the excerpt, a centre and a symbol rate. Out: whether something is modulated at that rate.

use headwater_phy::Complex32;
use rustfft::FftPlanner;
use rustfft::num_complex::Complex64;

use crate::excerpt::RecordingExcerpt;
use crate::math::median;
use crate::welch::hann_window;

/// A segment lasts at least this many symbols. A longer one would span bursts with different timing.
const SEGMENT_SYMBOLS: f64 = 128.0;
/// The most segments that are taken. They are spread over the excerpt.
const MAX_SEGMENTS: usize = 512;
/// The skirts are taken to reach this many symbol rates from their middles.
const SKIRT_HALF_WIDTH: f64 = 0.1;
/// The other spacings, in symbol rates.
const REFERENCE_SPACINGS: [f64; 2] = [0.79, 0.89];
/// A channel's coherence is at least this many times its mean at those.
const MIN_COHERENCE_RATIO: f64 = 2.2;

/// Returns `true` too if the excerpt is too short to tell.
pub(super) fn has_symbol_clock(excerpt: &RecordingExcerpt, frequency_hz: f64, symbol_rate_hz: u32) -> bool {
    let symbol_rate_hz = f64::from(symbol_rate_hz);
    let samples = excerpt.samples();
    let length = ((SEGMENT_SYMBOLS * excerpt.sample_rate_hz / symbol_rate_hz) as usize).next_power_of_two();
    if length > samples.len() {
        return true;
    }
    let to_bins = |hz: f64| (hz * length as f64 / excerpt.sample_rate_hz).round() as i64;
    let lower_skirt_bin = to_bins(frequency_hz - excerpt.centre_hz - symbol_rate_hz / 2.0);
    let half_width_bins = to_bins(SKIRT_HALF_WIDTH * symbol_rate_hz);

    let window = hann_window(length);
    let fft = FftPlanner::new().plan_fft_forward(length);
    let mut at_rate = 0.0;
    let mut at_references = 0.0;
    for segment in samples.chunks_exact(length).step_by((samples.len() / length).div_ceil(MAX_SEGMENTS)) {
        let mut spectrum = Vec::from_iter(segment.iter().zip(&window).map(|(sample, weight)| sample * weight));
        fft.process(&mut spectrum);
        let at = |bin: i64| {
            let Complex32 { re, im } = spectrum[bin.rem_euclid(length as i64) as usize];
            Complex64::new(re.into(), im.into())
        };
        let lower_bins = lower_skirt_bin - half_width_bins..=lower_skirt_bin + half_width_bins;
        // Only the phases are summed, so that a carrier in a skirt does no harm.
        let coherence = |spacing: f64| {
            let spacing_bins = to_bins(spacing * symbol_rate_hz);
            let phasors = lower_bins.clone().map(|bin| Complex64::cis((at(bin + spacing_bins) * at(bin).conj()).arg()));
            phasors.sum::<Complex64>().norm_sqr()
        };
        // The weights favour the segments that hold bursts.
        let weight = median(&mut Vec::from_iter(lower_bins.clone().map(|bin| at(bin).norm_sqr())));
        at_rate += weight * coherence(1.0);
        at_references += weight * REFERENCE_SPACINGS.map(coherence).iter().sum::<f64>();
    }
    at_rate >= MIN_COHERENCE_RATIO * at_references / REFERENCE_SPACINGS.len() as f64
}
