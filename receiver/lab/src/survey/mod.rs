//! Finds channels and ingress in a recording's spectrum, with no plan.
//!
//! A median filter separates narrow peaks from the rest of the spectrum. Raised cosines that fit the rest are the channels,
//! and the peaks that no channel explains are ingress. So are the wider humps that are left.

mod idle_spectrum;
mod occupancy;
mod peaks;
mod raised_cosine;
mod rates;
mod symbol_clock;
mod wide_noise;

use self::occupancy::occupancies;
use self::peaks::{median_filter, separate_peaks};
use self::raised_cosine::{ChannelFit, PASSBAND_EDGE, find_channels};
use self::symbol_clock::has_symbol_clock;
use self::wide_noise::{MAX_BANDWIDTH_HZ, find_wide_noise, power_of};
use crate::excerpt::RecordingExcerpt;
use crate::math::{MIN_POWER, decibels, median, quantile};
use crate::spectrum::{ChannelMarker, PowerSpectrum};

/// At least this fraction of the spectrum is taken to hold only noise.
const NOISE_ONLY_FRACTION: f64 = 0.05;
/// Bins up to this many times the density of that quietest part hold only noise too.
const NOISE_SPREAD: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SurveyedChannel {
    pub frequency_hz: f64,
    /// The standard rate nearest to the one measured.
    pub symbol_rate_hz: u32,
    /// The fraction of the time in which a modem sends.
    pub occupancy: f64,
    /// The power while a modem sends.
    pub power_dbfs: f64,
    /// The power while a modem sends, over the noise in a bandwidth of the symbol rate.
    pub snr_db: f64,
}

/// A narrow carrier, or wide noise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SurveyedIngress {
    /// Its centre.
    pub frequency_hz: f64,
    /// Its whole power.
    pub power_dbfs: f32,
    /// The width of wide noise, or 0 for a carrier.
    pub bandwidth_hz: f32,
}

#[derive(Clone, Debug)]
pub struct Survey {
    /// The channels, in order of frequency.
    pub channels: Vec<SurveyedChannel>,
    /// The narrow carriers and the wide noise, in order of frequency.
    pub ingress: Vec<SurveyedIngress>,
    pub noise_dbfs_per_hz: f64,
    spectrum: PowerSpectrum,
}

impl Survey {
    /// Returns `None` if the excerpt is too short for a spectrum.
    pub fn new(excerpt: &RecordingExcerpt) -> Option<Self> {
        let spectrum = excerpt.mean_spectrum()?;
        let medians = median_filter(&spectrum.density);
        let (without_peaks, mut peaks) = separate_peaks(&spectrum, &medians);
        let noise_density = noise_density(medians);
        let is_noise = |fit: &ChannelFit| {
            fit.symbol_rate_hz <= MAX_BANDWIDTH_HZ
                && !has_symbol_clock(excerpt, fit.frequency_hz, fit.standard_rate_hz())
        };
        let fits = find_channels(&without_peaks, noise_density, is_noise);
        peaks.retain(|peak| !fits.iter().any(|fit| peak.is_from_preambles(fit, excerpt.duration_s())));
        let carriers = Vec::from_iter(peaks.into_iter().map(|peak| peak.carrier));
        let occupancies = occupancies(excerpt, &fits, noise_density);
        let wide_noise = find_wide_noise(excerpt, &without_peaks, noise_density, &fits, &occupancies, &carriers);
        let channels = fits.iter().zip(occupancies).map(|(fit, occupancy)| {
            let burst_density = (fit.passband_density - noise_density - passband_share(&wide_noise, fit)) / occupancy;
            SurveyedChannel {
                frequency_hz: fit.frequency_hz,
                symbol_rate_hz: fit.standard_rate_hz(),
                occupancy,
                power_dbfs: decibels(burst_density * fit.symbol_rate_hz),
                snr_db: decibels(burst_density / noise_density),
            }
        });
        let mut ingress = [&carriers[..], &wide_noise].concat();
        ingress.sort_by(|a, b| a.frequency_hz.total_cmp(&b.frequency_hz));
        Some(Self { channels: channels.collect(), ingress, noise_dbfs_per_hz: decibels(noise_density), spectrum })
    }

    /// The spectrum, with the channels numbered from 1.
    pub fn to_svg(&self) -> String {
        self.spectrum.to_svg(self.channels.iter().zip(1..).map(|(channel, number)| ChannelMarker {
            frequency_hz: channel.frequency_hz,
            symbol_rate_hz: channel.symbol_rate_hz,
            label: number.to_string(),
        }))
    }
}

/// What wide noise adds to the mean density of a channel's passband.
fn passband_share(wide_noise: &[SurveyedIngress], channel: &ChannelFit) -> f64 {
    let edge_hz = PASSBAND_EDGE * channel.symbol_rate_hz;
    let power_in_passband = |noise: &SurveyedIngress| {
        let offset_hz = noise.frequency_hz - channel.frequency_hz;
        let bandwidth_hz = f64::from(noise.bandwidth_hz);
        let inside_hz = (offset_hz + bandwidth_hz / 2.0).min(edge_hz) - (offset_hz - bandwidth_hz / 2.0).max(-edge_hz);
        power_of(noise) * inside_hz.max(0.0) / bandwidth_hz
    };
    wide_noise.iter().map(power_in_passband).sum::<f64>() / (2.0 * edge_hz)
}

/// The median of the bins that lie near the lowest.
fn noise_density(mut densities: Vec<f64>) -> f64 {
    let quietest = quantile(&mut densities, NOISE_ONLY_FRACTION);
    densities.retain(|&density| density <= NOISE_SPREAD * quietest);
    median(&mut densities).max(MIN_POWER)
}
