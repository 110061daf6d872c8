//! The list of a band's ingress, for its status: the survey's carriers, and the peaks of its measured noise.
//!
//! The measured autocorrelation gives a prediction-error filter A and an error of power σ², and with them the
//! maximum-entropy spectrum
//!
//! ```text
//! S(f) = σ² / |A(f)|²
//! ```
//!
//! Each run of frequencies in which S stands well above its lower quartile is one interferer. Its power is the integral
//! of that excess, and its width is twice the distance between the quartiles of that integral.
//!
//! In: the carriers and the [`NoiseEstimate`]. Out: a [`Carrier`] for each interferer.

use std::sync::{Arc, LazyLock};

use rustfft::{Fft, FftPlanner};

use super::measurement::{Tone, decibels};
use super::noise::NoiseEstimate;
use crate::params::tuning::PREDICTOR_TAPS;
use crate::{BandSpec, Carrier, Complex32};

/// The frequencies at which the spectrum is worked out, over one symbol rate.
const BINS: usize = 2048;
/// An interferer's density is above this many times the floor throughout.
const EDGE_RATIO: f32 = 3.0;
/// Its peak is above this many times the floor.
const PEAK_RATIO: f32 = 6.0;
/// An interferer that is narrower than this fraction of the symbol rate cannot be told from a carrier.
const RESOLUTION: f32 = 0.015;
/// The spectrum is worked out after 1, 2, 3 … more batches, and in the end after this many.
const MAX_INTERVAL_BATCHES: u32 = 32;

static FFT: LazyLock<Arc<dyn Fft<f32>>> = LazyLock::new(|| FftPlanner::new().plan_fft_forward(BINS));

/// Lists one band's ingress, batch after batch.
#[derive(Clone, Debug, Default)]
pub struct IngressLister {
    /// The peaks of the measured noise, when its spectrum was last worked out.
    peaks: Vec<Carrier>,
    interval_batches: u32,
    batches_left: u32,
}

impl IngressLister {
    /// The ingress, from the lowest frequency up. `noise` is the measured noise, if that is being cancelled.
    pub fn list(&mut self, band: &BandSpec, tones: &[Tone], noise: Option<&NoiseEstimate>) -> Vec<Carrier> {
        let mut ingress = Vec::from_iter(tones.iter().map(|tone| tone.carrier(band)));
        let Some(noise) = noise.filter(|noise| noise.is_certain()) else {
            *self = Self::default();
            return ingress;
        };
        if self.batches_left == 0 {
            self.peaks = find_peaks(noise, band.symbol_rate_hz as f32);
            self.interval_batches = (self.interval_batches + 1).min(MAX_INTERVAL_BATCHES);
            self.batches_left = self.interval_batches;
        }
        self.batches_left -= 1;
        for peak in &self.peaks {
            add_peak(&mut ingress, *peak, band.symbol_rate_hz as f32);
        }
        ingress.sort_by(|one, other| one.offset_hz.total_cmp(&other.offset_hz));
        ingress
    }
}

/// Adds a peak of the measured noise to the list, so that no interferer stands twice.
///
/// The survey measures a carrier more exactly. But it also takes wide noise for a carrier while a channel is idle.
fn add_peak(ingress: &mut Vec<Carrier>, peak: Carrier, symbol_rate_hz: f32) {
    let reach_hz = peak.bandwidth_hz.max(RESOLUTION * symbol_rate_hz);
    let is_same = |other: &Carrier| {
        // Sampled once a symbol, frequencies that are a symbol rate apart look alike.
        let distance_hz = other.offset_hz - peak.offset_hz;
        (distance_hz - symbol_rate_hz * (distance_hz / symbol_rate_hz).round()).abs() < reach_hz
    };
    if peak.bandwidth_hz > 0.0 {
        ingress.retain(|other| other.bandwidth_hz > 0.0 || !is_same(other));
        ingress.push(peak);
    } else if !ingress.iter().any(is_same) {
        ingress.push(peak);
    }
}

/// S, as the power in each bin, from 0 Hz up. Levinson's recursion stops at the last order that is stable.
fn maximum_entropy_spectrum(noise: &NoiseEstimate) -> Vec<f32> {
    let mut filter = vec![Complex32::ZERO; BINS];
    filter[0] = Complex32::ONE;
    let mut error_power = noise.power + noise.loading();
    for order in 1..=PREDICTOR_TAPS {
        let predicted: Complex32 = (0..order).map(|tap| filter[tap] * noise.lags[order - 1 - tap]).sum();
        let reflection = -predicted / error_power;
        let is_stable = reflection.norm_sqr() < 1.0;
        if !is_stable {
            break;
        }
        let previous: [Complex32; PREDICTOR_TAPS + 1] = std::array::from_fn(|tap| filter[tap]);
        for tap in 1..=order {
            filter[tap] += reflection * previous[order - tap].conj();
        }
        error_power *= 1.0 - reflection.norm_sqr();
    }
    FFT.process(&mut filter);
    filter.iter().map(|response| error_power / (BINS as f32 * response.norm_sqr())).collect()
}

fn find_peaks(noise: &NoiseEstimate, symbol_rate_hz: f32) -> Vec<Carrier> {
    let mut spectrum = maximum_entropy_spectrum(noise);
    let mut sorted = spectrum.clone();
    let (_, &mut floor, _) = sorted.select_nth_unstable_by(BINS / 4, f32::total_cmp);
    // The spectrum is periodic. It is read from a bin of the floor on, so that no run is cut in two.
    let mut first_bin = spectrum.iter().position(|&power| power <= floor).unwrap_or(0);
    spectrum.rotate_left(first_bin);

    let mut peaks = Vec::new();
    let is_raised = |power: &f32| *power > EDGE_RATIO * floor;
    for run in spectrum.chunk_by(|lower, upper| is_raised(lower) == is_raised(upper)) {
        if run.iter().any(|&power| power > PEAK_RATIO * floor) {
            peaks.push(describe_run(run, first_bin, floor, symbol_rate_hz));
        }
        first_bin += run.len();
    }
    // Chance makes weak peaks in the mean of a few snapshots.
    peaks.retain(|peak| peak.power_dbfs.is_finite() && peak.power_dbfs > decibels(noise.loading()));
    peaks
}

fn describe_run(run: &[f32], first_bin: usize, floor: f32, symbol_rate_hz: f32) -> Carrier {
    let power: f32 = run.iter().map(|power| power - floor).sum();
    // The frequency, in symbol rates, below which a fraction of that power lies.
    let quantile = |fraction: f32| {
        let mut below = 0.0;
        let bins = run.iter().take_while(|&&bin_power| {
            below += bin_power - floor;
            below < fraction * power
        });
        (first_bin + bins.count()) as f32 / BINS as f32
    };
    let centre = 0.5 * (quantile(0.25) + quantile(0.75));
    let width = 2.0 * (quantile(0.75) - quantile(0.25));
    Carrier {
        offset_hz: (centre - centre.round()) * symbol_rate_hz,
        power_dbfs: decibels(power),
        bandwidth_hz: if width > RESOLUTION { width * symbol_rate_hz } else { 0.0 },
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::{PI, TAU};

    use super::*;

    const SYMBOL_RATE_HZ: f32 = 5e6;

    /// White noise at −60 dBFS, and flat interferers.
    fn noise_of(interferers: &[Carrier]) -> NoiseEstimate {
        let mut noise = NoiseEstimate { weight: 1.0, power: 1e-6, ..NoiseEstimate::default() };
        for interferer in interferers {
            let power = 10f32.powf(interferer.power_dbfs / 10.0);
            noise.power += power;
            for (value, lag) in noise.lags.iter_mut().zip(1u8..) {
                let lag_s = f32::from(lag) / SYMBOL_RATE_HZ;
                let angle = PI * interferer.bandwidth_hz.max(1.0) * lag_s;
                *value += Complex32::from_polar(power * angle.sin() / angle, TAU * interferer.offset_hz * lag_s);
            }
        }
        noise
    }

    #[test]
    fn wide_noise_and_weak_carriers_are_found_anywhere_in_the_band() {
        let sent = [
            Carrier { offset_hz: -2.45e6, power_dbfs: -48.0, bandwidth_hz: 400e3 },
            Carrier { offset_hz: -1.1e6, power_dbfs: -58.0, bandwidth_hz: 0.0 },
            Carrier { offset_hz: 50e3, power_dbfs: -41.0, bandwidth_hz: 300e3 },
        ];
        let found = find_peaks(&noise_of(&sent), SYMBOL_RATE_HZ);
        assert_eq!(found.len(), sent.len(), "{found:?}");
        for sent in sent {
            let is_match = |found: &Carrier| {
                (found.offset_hz - sent.offset_hz).abs() < 20e3
                    && (found.power_dbfs - sent.power_dbfs).abs() < 1.0
                    && (found.bandwidth_hz - sent.bandwidth_hz).abs() <= 0.3 * sent.bandwidth_hz
            };
            assert!(found.iter().any(is_match), "{sent:?} is not among {found:?}");
        }
        assert_eq!(find_peaks(&noise_of(&[]), SYMBOL_RATE_HZ), []);
    }

    #[test]
    fn no_interferer_is_listed_twice() {
        let carrier = |offset_hz: f32, bandwidth_hz: f32| Carrier { offset_hz, power_dbfs: -40.0, bandwidth_hz };
        let mut ingress = vec![carrier(2.8e6, 0.0), carrier(1.05e6, 0.0)];
        for peak in [carrier(-2.19e6, 0.0), carrier(1e6, 300e3), carrier(-0.5e6, 0.0)] {
            add_peak(&mut ingress, peak, SYMBOL_RATE_HZ);
        }
        assert_eq!(ingress, [carrier(2.8e6, 0.0), carrier(1e6, 300e3), carrier(-0.5e6, 0.0)]);
    }
}
