//! Finds wide noise: humps in a spectrum that are neither carriers nor channels.
//!
//! A hump is a run of bins that rise clearly above a baseline. With e the excess over the baseline in bins of width Δ,
//!
//! ```text
//! power = Δ Σ e,   centre = Σ f e / Σ e,   bandwidth = Δ (Σ e)² / Σ e²
//! ```
//!
//! In a channel the baseline is its raised cosine. Elsewhere it is the spectrum's morphological opening, which is the
//! spectrum without its narrow parts. A channel's idle time is searched too, as it shows far weaker noise.
//!
//! In: the mean spectrum without its carriers, and the channels. Out: each hump's centre, bandwidth and power.

use std::ops::Range;

use headwater_phy::params::raised_cosine;

use super::SurveyedIngress;
use super::idle_spectrum::idle_spectra;
use super::peaks::median_filter;
use super::raised_cosine::{ChannelFit, PASSBAND_EDGE, ROLL_OFF};
use super::rates::nearest_standard_rate_hz;
use super::symbol_clock::has_symbol_clock;
use crate::excerpt::RecordingExcerpt;
use crate::math::{decibels, median, quantile};
use crate::spectrum::PowerSpectrum;

/// Anything wider is a part of the noise floor, or a channel.
pub(super) const MAX_BANDWIDTH_HZ: f64 = 2e6;
/// Anything narrower than this many bins cannot be told from a carrier.
const MIN_BANDWIDTH_BINS: f64 = 4.0;
/// Between channels and in idle time, a hump's excess is over this many times the baseline.
const MIN_EXCESS_OVER_NOISE: f64 = 3.0;
/// Under a channel's bursts, it is over this fraction of their density.
const MIN_EXCESS_OVER_BURSTS: f64 = 0.5;
/// A hump reaches as far as its excess is over this fraction of its highest.
const EDGE_FRACTION: f64 = 0.1;
/// A channel's raised cosine is the baseline within this many symbol rates of its centre.
const CHANNEL_HALF_WIDTH: f64 = 0.7;
/// Echoes and recurring bursts make ripples, which have troughs too. A passband is taken to have none if this quantile of
/// its bins is at least `MIN_TROUGH_FRACTION` of their median.
const TROUGH_QUANTILE: f64 = 0.1;
const MIN_TROUGH_FRACTION: f64 = 0.8;
/// Nor can a channel's own ripples be told from a hump if it is narrower than this, or has sent fewer symbols.
const MIN_CHANNEL_BINS: f64 = 128.0;
const MIN_CHANNEL_SYMBOLS: f64 = 20_000.0;
/// Bursts that are alike make narrow ripples. A hump under bursts has at least this fraction of their mean power.
const MIN_POWER_FRACTION: f64 = 0.02;
/// A hump in idle time is made of known carriers if they have this fraction of its power.
const MIN_CARRIER_FRACTION: f64 = 0.25;

/// A hump's persistence is judged in segments in which it is this many bins wide, or up to twice that.
const PERSISTENCE_BINS: f64 = 8.0;
/// A hump persists if this quantile of the power in those bins is at least `MIN_PERSISTENT_FRACTION` of its own.
const PERSISTENCE_QUANTILE: f64 = 0.75;
const MIN_PERSISTENT_FRACTION: f64 = 0.5;

/// What a bin would hold without wide noise.
#[derive(Clone, Copy)]
struct Baseline {
    density: f64,
    /// The excess over that density which makes the bin a part of a hump.
    min_excess: f64,
}

impl Baseline {
    fn of_noise(density: f64) -> Self {
        Self { density, min_excess: MIN_EXCESS_OVER_NOISE * density }
    }
}

/// `spectrum` is the mean spectrum, with the `carriers` taken out.
pub(super) fn find_wide_noise(
    excerpt: &RecordingExcerpt,
    spectrum: &PowerSpectrum,
    noise_density: f64,
    channels: &[ChannelFit],
    occupancies: &[f64],
    carriers: &[SurveyedIngress],
) -> Vec<SurveyedIngress> {
    let smoothed = PowerSpectrum { density: median_filter(&spectrum.density), ..*spectrum };
    let busy_times_s = Vec::from_iter(occupancies.iter().map(|occupancy| occupancy * excerpt.duration_s()));
    let mut found = find_humps(&smoothed, &baselines(&smoothed, noise_density, channels, &busy_times_s));
    found.retain(|hump| !channels.iter().any(|channel| may_be_ripple(hump, channel)));
    for idle in idle_spectra(excerpt, channels) {
        let baseline = Baseline::of_noise(median(&mut idle.density.clone()));
        for hump in find_humps(&idle, &vec![baseline; idle.density.len()]) {
            let is_known = found.iter().any(|other| overlap(&hump, other));
            let carrier_power: f64 = carriers.iter().filter(|carrier| overlap(&hump, carrier)).map(power_of).sum();
            if !is_known && carrier_power < MIN_CARRIER_FRACTION * power_of(&hump) {
                found.push(hump);
            }
        }
    }
    found.retain(|hump| is_persistent(excerpt, hump));
    // A hump may be a channel that no raised cosine fits, or a slower logical channel in the band of a faster one.
    found.retain(|hump| {
        !has_symbol_clock(excerpt, hump.frequency_hz, nearest_standard_rate_hz(hump.bandwidth_hz.into()))
    });
    found
}

/// Whether it is there for a quarter of the time or more. The spectrum of a few impulses has humps too.
fn is_persistent(excerpt: &RecordingExcerpt, hump: &SurveyedIngress) -> bool {
    let bandwidth_hz = f64::from(hump.bandwidth_hz);
    let segment_samples = ((PERSISTENCE_BINS * excerpt.sample_rate_hz / bandwidth_hz) as usize).next_power_of_two();
    let mut powers = Vec::new();
    excerpt.for_each_segment_spectrum(segment_samples.max(2), |spectrum| {
        let densities = spectrum.density_around(hump.frequency_hz, bandwidth_hz / 2.0);
        powers.push(densities.iter().sum::<f64>() * spectrum.bin_width_hz);
    });
    quantile(&mut powers, PERSISTENCE_QUANTILE) >= MIN_PERSISTENT_FRACTION * power_of(hump)
}

/// The power as a ratio to full scale.
pub(super) fn power_of(ingress: &SurveyedIngress) -> f64 {
    10_f64.powf(f64::from(ingress.power_dbfs) / 10.0)
}

fn overlap(a: &SurveyedIngress, b: &SurveyedIngress) -> bool {
    (a.frequency_hz - b.frequency_hz).abs() <= f64::from(a.bandwidth_hz + b.bandwidth_hz) / 2.0
}

fn may_be_ripple(hump: &SurveyedIngress, channel: &ChannelFit) -> bool {
    let is_in_channel = (hump.frequency_hz - channel.frequency_hz).abs() < CHANNEL_HALF_WIDTH * channel.symbol_rate_hz;
    is_in_channel && power_of(hump) < MIN_POWER_FRACTION * channel.passband_density * channel.symbol_rate_hz
}

/// `busy_times_s` says how long each channel has carried bursts.
fn baselines(
    spectrum: &PowerSpectrum,
    noise_density: f64,
    channels: &[ChannelFit],
    busy_times_s: &[f64],
) -> Vec<Baseline> {
    let half_width_bins = (MAX_BANDWIDTH_HZ / 2.0 / spectrum.bin_width_hz) as usize;
    let eroded = sliding_extreme(&spectrum.density, half_width_bins, f64::min);
    let opened = sliding_extreme(&eroded, half_width_bins, f64::max);

    let mut in_channels = vec![None; opened.len()];
    for (channel, busy_s) in channels.iter().zip(busy_times_s) {
        let rate_hz = channel.symbol_rate_hz;
        let mut passband = spectrum.density_around(channel.frequency_hz, PASSBAND_EDGE * rate_hz).to_vec();
        let level = median(&mut passband);
        let is_flat = quantile(&mut passband, TROUGH_QUANTILE) >= MIN_TROUGH_FRACTION * level;
        let is_resolved =
            rate_hz >= MIN_CHANNEL_BINS * spectrum.bin_width_hz && rate_hz * busy_s >= MIN_CHANNEL_SYMBOLS;
        let min_excess = if is_flat && is_resolved { MIN_EXCESS_OVER_BURSTS * level } else { f64::INFINITY };
        for bin in spectrum.bins_around(channel.frequency_hz, CHANNEL_HALF_WIDTH * rate_hz) {
            let offset = (spectrum.frequency_hz(bin as f64) - channel.frequency_hz) / rate_hz;
            let baseline = in_channels[bin].get_or_insert(Baseline::of_noise(noise_density));
            baseline.density += (level - noise_density) * raised_cosine(offset, ROLL_OFF);
            baseline.min_excess = baseline.min_excess.max(min_excess);
        }
    }
    in_channels.into_iter().zip(opened).map(|(known, density)| known.unwrap_or(Baseline::of_noise(density))).collect()
}

/// The least or the greatest of the values around each.
fn sliding_extreme(values: &[f64], half_width: usize, pick: fn(f64, f64) -> f64) -> Vec<f64> {
    let around = |at: usize| &values[at.saturating_sub(half_width)..values.len().min(at + half_width + 1)];
    (0..values.len()).map(|at| around(at).iter().copied().fold(values[at], pick)).collect()
}

fn find_humps(spectrum: &PowerSpectrum, baselines: &[Baseline]) -> Vec<SurveyedIngress> {
    let excess = Vec::from_iter(spectrum.density.iter().zip(baselines).map(|(density, base)| density - base.density));
    let mut high_bins = Vec::from_iter((0..excess.len()).filter(|&bin| excess[bin] > baselines[bin].min_excess));
    high_bins.sort_by(|&a, &b| excess[b].total_cmp(&excess[a]));

    let mut extents: Vec<Range<usize>> = Vec::new();
    let mut humps = Vec::new();
    for peak in high_bins {
        if extents.iter().any(|extent| extent.contains(&peak)) {
            continue;
        }
        let is_low = |&value: &f64| value < EDGE_FRACTION * excess[peak];
        let first = excess[..peak].iter().rposition(is_low).map_or(0, |bin| bin + 1);
        let end = excess[peak..].iter().position(is_low).map_or(excess.len(), |bins| peak + bins);
        // The flank of something higher is no hump, and what reaches the spectrum's end cannot be measured.
        let is_flank = excess[first..end].iter().any(|&value| value > excess[peak]);
        if !is_flank && first > 0 && end < excess.len() {
            humps.extend(measure(spectrum, &excess, first..end));
        }
        extents.push(first..end);
    }
    humps
}

/// Returns `None` if the hump is too narrow or too wide.
fn measure(spectrum: &PowerSpectrum, excess: &[f64], bins: Range<usize>) -> Option<SurveyedIngress> {
    let total: f64 = excess[bins.clone()].iter().sum();
    let width_bins = excess[bins.clone()].iter().map(|value| (value / total).powi(2)).sum::<f64>().recip();
    let centre_bin = bins.map(|bin| bin as f64 * excess[bin] / total).sum();
    let bandwidth_hz = width_bins * spectrum.bin_width_hz;
    (width_bins >= MIN_BANDWIDTH_BINS && bandwidth_hz <= MAX_BANDWIDTH_HZ).then(|| SurveyedIngress {
        frequency_hz: spectrum.frequency_hz(centre_bin),
        power_dbfs: decibels(total * spectrum.bin_width_hz) as f32,
        bandwidth_hz: bandwidth_hz as f32,
    })
}
