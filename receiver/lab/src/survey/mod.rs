//! Finds channels and ingress in a recording's spectrum, with no plan.
//!
//! A median filter separates narrow peaks from the rest of the spectrum. Raised cosines that fit the rest are the channels,
//! and the peaks that no channel explains are ingress.

mod occupancy;
mod peaks;
mod raised_cosine;
mod rates;

use headwater_engine::Ingress;

use self::occupancy::occupancies;
use self::peaks::{median_filter, separate_peaks};
use self::raised_cosine::find_channels;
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

#[derive(Clone, Debug)]
pub struct Survey {
    /// The channels, in order of frequency.
    pub channels: Vec<SurveyedChannel>,
    /// The narrow carriers, in order of frequency.
    pub ingress: Vec<Ingress>,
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
        let fits = find_channels(&without_peaks, noise_density);
        peaks.retain(|peak| !fits.iter().any(|fit| peak.is_from_preambles(fit, excerpt.duration_s())));
        let channels = fits.iter().zip(occupancies(excerpt, &fits, noise_density)).map(|(fit, occupancy)| {
            let burst_density = (fit.passband_density - noise_density) / occupancy;
            SurveyedChannel {
                frequency_hz: fit.frequency_hz,
                symbol_rate_hz: fit.standard_rate_hz(),
                occupancy,
                power_dbfs: decibels(burst_density * fit.symbol_rate_hz),
                snr_db: decibels(burst_density / noise_density),
            }
        });
        Some(Self {
            channels: channels.collect(),
            ingress: peaks.into_iter().map(|peak| peak.carrier).collect(),
            noise_dbfs_per_hz: decibels(noise_density),
            spectrum,
        })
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

/// The median of the bins that lie near the lowest.
fn noise_density(mut densities: Vec<f64>) -> f64 {
    let quietest = quantile(&mut densities, NOISE_ONLY_FRACTION);
    densities.retain(|&density| density <= NOISE_SPREAD * quietest);
    median(&mut densities).max(MIN_POWER)
}
