//! Welch's method, as a running estimate: a band's spectrum from exponential averages of Hann-windowed periodograms.
//!
//! ```text
//! P[k]          = |Σ w[n] x[n] e^(−j2π (k − N/2) n / N)|²,   N = SURVEY_BINS
//! power[k]      += (P[k] − power[k]) / D
//! log2_power[k] += (log₂ P[k] − log2_power[k]) / D
//! ```
//!
//! D is the number of periodograms so far, up to [`SURVEY_DEPTH`]. The Hann window w is scaled so that the bins sum to the
//! signal's power.
//!
//! In: N samples of the band's ring. Out: both averages. The twin is `shared/periodogram.wgsl`.

use std::f32::consts::PI;
use std::sync::LazyLock;

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use headwater_phy::Complex32;
use headwater_phy::params::tuning::{SURVEY_BINS, SURVEY_DEPTH};

use crate::fft::{Fft, FftInput, FftOutput, Quads, Workspace};
use crate::lanes::{LANES, Native, SplitComplex};

/// The bin of the band's centre frequency.
pub const CENTRE_BIN: usize = SURVEY_BINS / 2;

const FFT_ROWS: usize = SURVEY_BINS / LANES;
/// Added to each bin's power, so that the logarithm of silence is finite.
const POWER_GUARD: f32 = 1e-24;

static FFT: LazyLock<Fft> = LazyLock::new(|| Fft::new(SURVEY_BINS));

/// The window w, times (−1)ⁿ, which moves 0 Hz to [`CENTRE_BIN`].
static WINDOW: LazyLock<[f32; SURVEY_BINS]> = LazyLock::new(|| {
    // A Hann window's mean square is 3/8.
    let scale = (8.0f32 / 3.0).sqrt() / SURVEY_BINS as f32;
    let hann = |at: usize| (PI * at as f32 / SURVEY_BINS as f32).sin().powi(2);
    std::array::from_fn(|at| hann(at) * if at % 2 == 0 { scale } else { -scale })
});

#[repr(C, align(64))]
pub struct RunningSpectrum {
    /// The running mean of each bin's power.
    pub power: [f32; SURVEY_BINS],
    /// The running mean of log₂(power), which bursts and impulses hardly move.
    pub log2_power: [f32; SURVEY_BINS],
    /// The latest periodogram P.
    latest: [f32; SURVEY_BINS],
    /// D, the periodograms in the running means.
    pub periodograms: usize,
}

impl Default for RunningSpectrum {
    fn default() -> Self {
        Self { power: [0.0; _], log2_power: [0.0; _], latest: [0.0; _], periodograms: 0 }
    }
}

/// The FFT's input: the samples times the window.
#[derive(Clone, Copy)]
struct WindowedSamples<'a> {
    samples: &'a [[Complex32; LANES]],
    window: &'a [[f32; LANES]],
}

impl<'a, S: Simd> FftInput<S> for WindowedSamples<'a> {
    type RowRef = (&'a [Complex32; LANES], &'a [f32; LANES]);

    #[inline(always)]
    fn rows(self, first: usize, count: usize) -> Self {
        Self { samples: &self.samples[first..][..count], window: &self.window[first..][..count] }
    }

    #[inline(always)]
    fn row(self, index: usize) -> Self::RowRef {
        (&self.samples[index], &self.window[index])
    }

    #[inline(always)]
    fn load(simd: S, (samples, window): Self::RowRef, first: usize) -> Native<S> {
        let width = S::f32s::LEN;
        let (early, late) = bytemuck::must_cast_slice(&samples[first..][..width]).split_at(width);
        let (re, im) = S::f32s::from_slice(simd, early).deinterleave(S::f32s::from_slice(simd, late));
        SplitComplex { re, im }.scale(S::f32s::from_slice(simd, &window[first..][..width]))
    }
}

/// The FFT's output for one group: it writes each bin's power.
struct PowerWriter<'a> {
    powers: &'a mut [f32; SURVEY_BINS],
    group: usize,
}

impl<S: Simd> FftOutput<S> for PowerWriter<'_> {
    #[inline(always)]
    fn store<V: Quads<S>>(&mut self, simd: S, sixteenth: usize, first: usize, values: SplitComplex<V>) {
        let bin = sixteenth * FFT_ROWS + self.group * LANES + first;
        values.dot_add(values, V::splat(simd, POWER_GUARD)).store_slice(&mut self.powers[bin..][..V::LEN]);
    }
}

/// Mitchell's approximation of log₂, to within 0.09. The float 2^e (1 + m) has the bits 2²³ (e + 127 + m), and
/// log₂(1 + m) ≈ m.
#[inline(always)]
fn rough_log2(power: f32) -> f32 {
    const MANTISSA_BITS: u32 = 23;
    const EXPONENT_BIAS: f32 = 127.0;
    power.to_bits() as i32 as f32 / (1 << MANTISSA_BITS) as f32 - EXPONENT_BIAS
}

/// Adds the periodogram of the first [`SURVEY_BINS`] `samples` to the running means.
#[simd]
pub fn add_periodogram<S: Simd>(
    simd: S,
    spectrum: &mut RunningSpectrum,
    samples: &[Complex32],
    workspace: &mut Workspace,
) {
    let (rows, tile) = workspace.rows_and_tile(FFT_ROWS);
    let fft = &*FFT;
    let input = WindowedSamples { samples: samples[..SURVEY_BINS].as_chunks().0, window: WINDOW.as_chunks().0 };
    fft.transform_columns(simd, input, rows);
    for group in 0..FFT_ROWS / LANES {
        fft.begin_group(simd, rows, group, tile);
        fft.end_group(simd, group, tile, &mut PowerWriter { powers: &mut spectrum.latest, group });
    }

    spectrum.periodograms = (spectrum.periodograms + 1).min(SURVEY_DEPTH);
    let weight = 1.0 / spectrum.periodograms as f32;
    let means = spectrum.power.iter_mut().zip(&mut spectrum.log2_power);
    for (&latest, (power, log2_power)) in spectrum.latest.iter().zip(means) {
        *power += weight * (latest - *power);
        *log2_power += weight * (rough_log2(latest) - *log2_power);
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::dispatch;
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::instruction_set::InstructionSet;
    use crate::tests::{on_every_set, random_point};

    /// P by RustFFT, with the window scaled by its own energy.
    fn plain_periodogram(samples: &[Complex32]) -> Vec<f32> {
        let window = Vec::from_iter((0..SURVEY_BINS).map(|at| 1.0 - (2.0 * PI * at as f32 / SURVEY_BINS as f32).cos()));
        let window_energy: f32 = window.iter().map(|weight| weight * weight).sum();
        let mut bins = Vec::from_iter(samples.iter().zip(&window).map(|(sample, weight)| sample * weight));
        rustfft::FftPlanner::new().plan_fft_forward(SURVEY_BINS).process(&mut bins);
        bins.rotate_right(CENTRE_BIN);
        bins.iter().map(|bin| bin.norm_sqr() / (window_energy * SURVEY_BINS as f32)).collect()
    }

    #[test]
    fn both_running_means_match_their_equations() {
        on_every_set!(|simd, random| {
            let mut spectrum = RunningSpectrum::default();
            let mut power = [0.0; SURVEY_BINS];
            let mut log2_power = [0.0; SURVEY_BINS];
            for count in 1..=SURVEY_DEPTH + 3 {
                let samples = Vec::from_iter((0..SURVEY_BINS).map(|_| random_point(random, count as f32)));
                add_periodogram(simd, &mut spectrum, &samples, &mut Workspace::new());
                let depth = count.min(SURVEY_DEPTH);
                assert_eq!(spectrum.periodograms, depth);
                for (bin, latest) in plain_periodogram(&samples).into_iter().enumerate() {
                    power[bin] += (latest - power[bin]) / depth as f32;
                    log2_power[bin] += (latest.log2() - log2_power[bin]) / depth as f32;
                    assert!((spectrum.power[bin] / power[bin] - 1.0).abs() < 1e-3, "bin {bin} after {count}");
                    assert!((spectrum.log2_power[bin] - log2_power[bin]).abs() < 0.09, "bin {bin} after {count}");
                }
            }
        });
    }
}
