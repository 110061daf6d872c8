//! Finds channels by a grid search: a raised cosine is fitted to the spectrum at every centre and symbol rate.
//!
//! The passband and the two skirts are cut into pieces, and each piece's mean density is compared with the ideal one:
//! error = √(Σ weight × (10 log₁₀(measured / ideal))² / Σ weight). Offsets from a centre are in symbol rates.

use std::f64::consts::PI;

use super::rates::{STANDARD_RATES_HZ, nearest_standard_rate_hz};
use crate::math::decibels;
use crate::spectrum::PowerSpectrum;

pub(super) const ROLL_OFF: f64 = 0.25;
/// The offset at which the flat passband ends and a skirt begins.
pub(super) const PASSBAND_EDGE: f64 = (1.0 - ROLL_OFF) / 2.0;
const PASSBAND_PIECES: usize = 8;
const PASSBAND_PIECE_WIDTH: f64 = 2.0 * PASSBAND_EDGE / PASSBAND_PIECES as f64;
const SKIRT_PIECES: usize = 5;
const SKIRT_PIECE_WIDTH: f64 = ROLL_OFF / SKIRT_PIECES as f64;

const MIN_SYMBOL_RATE_HZ: f64 = 115e3;
const MIN_SYMBOL_RATE_BINS: f64 = 12.0;
/// Each symbol rate that is tried is this many times the one before.
const SYMBOL_RATE_STEP_RATIO: f64 = 1.015;
const CENTRE_STEPS_PER_SYMBOL_RATE: f64 = 400.0;
const MIN_CENTRE_STEP_BINS: f64 = 0.25;

/// A channel's passband is at least this many times the noise.
const MIN_PASSBAND_TO_NOISE: f64 = 3.0;
/// Below this symbol rate, a ripple in the spectrum of a few impulses could pass for a channel.
const NARROW_SYMBOL_RATE_BINS: f64 = 64.0;
/// The passband of so narrow a channel is at least this many times the noise.
const MIN_NARROW_PASSBAND_TO_NOISE: f64 = 10.0;
/// The outermost piece of each skirt is at most this fraction of the passband.
const MAX_SKIRT_END_FRACTION: f64 = 0.6;
/// A skirt's outermost piece is so low that leakage and neighbours raise it. So this fraction of the skirt's height is
/// added to the measured and the ideal densities.
const LEAKAGE_FRACTION: f64 = 0.02;

const MAX_FLAT_ERROR_DB: f64 = 1.5;
/// Echoes and tilt bend a flat passband, so its pieces count for less than the skirts', whose weight is 1.
const FLAT_PASSBAND_WEIGHT: f64 = 0.3;
const MAX_UNEVEN_ERROR_DB: f64 = 1.2;
/// No piece of an uneven passband lies below this fraction of its lower end.
const MIN_DIP_FRACTION: f64 = 0.4;

/// Two fits in the same place are of the same thing if their symbol rates differ by less than this factor.
const SAME_RATE_RATIO: f64 = 1.3;
/// Two channels' centres are further apart than this many times the sum of their symbol rates.
const MIN_CHANNEL_SPACING: f64 = 0.55;

#[derive(Clone, Copy, PartialEq)]
enum PassbandModel {
    Flat,
    /// The passband is far from flat, as when slower logical channels use the same band. Only the skirts are fitted.
    Uneven,
}

/// A raised cosine that fits the spectrum.
#[derive(Clone, Copy, Debug)]
pub(super) struct ChannelFit {
    pub frequency_hz: f64,
    /// The rate as measured.
    pub symbol_rate_hz: f64,
    /// The passband's mean density, noise included.
    pub passband_density: f64,
    error_db: f64,
}

impl ChannelFit {
    pub fn standard_rate_hz(&self) -> u32 {
        nearest_standard_rate_hz(self.symbol_rate_hz)
    }

    fn is_clear_of(&self, other: &Self) -> bool {
        let spacing_hz = (self.frequency_hz - other.frequency_hz).abs();
        spacing_hz > MIN_CHANNEL_SPACING * (self.symbol_rate_hz + other.symbol_rate_hz)
    }

    fn is_like(&self, other: &Self) -> bool {
        let rate_ratio = self.symbol_rate_hz / other.symbol_rate_hz;
        !self.is_clear_of(other) && rate_ratio.max(rate_ratio.recip()) < SAME_RATE_RATIO
    }
}

/// Returns the channels in order of frequency. Where fits overlap, a flat one is preferred, and then the least error.
///
/// Wide noise may have a channel's shape, and `is_noise` tells the two apart.
pub(super) fn find_channels(
    spectrum: &PowerSpectrum,
    noise_density: f64,
    is_noise: impl Fn(&ChannelFit) -> bool,
) -> Vec<ChannelFit> {
    let fitter = RaisedCosineFitter::new(spectrum, noise_density);

    let lowest_rate_bins = (MIN_SYMBOL_RATE_HZ / spectrum.bin_width_hz).max(MIN_SYMBOL_RATE_BINS);
    let all_rates_bins = std::iter::successors(Some(lowest_rate_bins), |bins| Some(bins * SYMBOL_RATE_STEP_RATIO))
        .take_while(|&bins| bins <= spectrum.density.len() as f64);
    let flat_fits = fitter.search(all_rates_bins, PassbandModel::Flat);

    let standard_rates_bins = STANDARD_RATES_HZ
        .into_iter()
        .map(|rate_hz| f64::from(rate_hz) / spectrum.bin_width_hz)
        .filter(|&bins| bins >= NARROW_SYMBOL_RATE_BINS);
    let uneven_fits = fitter.search(standard_rates_bins, PassbandModel::Uneven);

    let mut channels = Vec::new();
    let mut noise_fits = Vec::new();
    for fit in flat_fits.into_iter().chain(uneven_fits) {
        let is_new = channels.iter().all(|channel| fit.is_clear_of(channel))
            && !noise_fits.iter().any(|noise| fit.is_like(noise));
        if is_new && is_noise(&fit) {
            noise_fits.push(fit);
        } else if is_new {
            channels.push(fit);
        }
    }
    channels.sort_by(|a, b| a.frequency_hz.total_cmp(&b.frequency_hz));
    channels
}

/// Positions in the spectrum are counted in bins, from the first bin's lower edge.
struct RaisedCosineFitter<'a> {
    spectrum: &'a PowerSpectrum,
    /// For each bin, the sum of the densities before it.
    prefix_sums: Vec<f64>,
    noise_density: f64,
    /// The ideal mean of each piece of a skirt, from the passband outwards, as a fraction of the skirt's height.
    ideal_skirt: [f64; SKIRT_PIECES],
}

impl<'a> RaisedCosineFitter<'a> {
    fn new(spectrum: &'a PowerSpectrum, noise_density: f64) -> Self {
        let mut prefix_sums = Vec::with_capacity(spectrum.density.len());
        let mut sum = 0.0;
        for density in &spectrum.density {
            prefix_sums.push(sum);
            sum += density;
        }
        // A skirt is (1 + cos(πx / SKIRT_PIECES)) / 2, where x counts pieces.
        let cosine_integral = |x: usize| (PI * x as f64 / SKIRT_PIECES as f64).sin() * SKIRT_PIECES as f64 / PI;
        let ideal_skirt = std::array::from_fn(|x| 0.5 + 0.5 * (cosine_integral(x + 1) - cosine_integral(x)));
        Self { spectrum, prefix_sums, noise_density, ideal_skirt }
    }

    /// Tries each symbol rate at every centre. Returns the fits that are good enough, the best first.
    fn search(&self, symbol_rates_bins: impl Iterator<Item = f64>, model: PassbandModel) -> Vec<ChannelFit> {
        let spectrum_bins = self.spectrum.density.len() as f64;
        let mut fits = Vec::new();
        for symbol_rate_bins in symbol_rates_bins {
            let occupied_bins = symbol_rate_bins * (1.0 + ROLL_OFF);
            if occupied_bins > spectrum_bins {
                continue;
            }
            let step_bins = (symbol_rate_bins / CENTRE_STEPS_PER_SYMBOL_RATE).max(MIN_CENTRE_STEP_BINS);
            let last_step = ((spectrum_bins - occupied_bins) / step_bins) as usize;
            let centres = (0..=last_step).map(|step| occupied_bins / 2.0 + step as f64 * step_bins);
            fits.extend(centres.filter_map(|centre| self.fit(centre, symbol_rate_bins, model)));
        }
        fits.sort_by(|a, b| a.error_db.total_cmp(&b.error_db));
        fits
    }

    /// The mean density between two positions, which may be in either order.
    fn mean_density(&self, from: f64, to: f64) -> f64 {
        let integral = |position: f64| {
            let bin = (position as usize).min(self.spectrum.density.len() - 1);
            self.prefix_sums[bin] + (position - bin as f64) * self.spectrum.density[bin]
        };
        (integral(to) - integral(from)) / (to - from)
    }

    /// Returns `None` if the spectrum holds no such channel.
    fn fit(&self, centre: f64, symbol_rate_bins: f64, model: PassbandModel) -> Option<ChannelFit> {
        // The mean density of a piece that starts at an offset. With a negative width, it reaches downwards.
        let piece_density = |offset: f64, width: f64| {
            self.mean_density(centre + offset * symbol_rate_bins, centre + (offset + width) * symbol_rate_bins)
        };

        let passband_density = piece_density(-PASSBAND_EDGE, 2.0 * PASSBAND_EDGE);
        let is_narrow = symbol_rate_bins < NARROW_SYMBOL_RATE_BINS;
        let min_density =
            self.noise_density * if is_narrow { MIN_NARROW_PASSBAND_TO_NOISE } else { MIN_PASSBAND_TO_NOISE };
        if passband_density < min_density {
            return None;
        }
        let outermost = PASSBAND_EDGE + ROLL_OFF - SKIRT_PIECE_WIDTH;
        let skirt_end = piece_density(outermost, SKIRT_PIECE_WIDTH).max(piece_density(-outermost, -SKIRT_PIECE_WIDTH));
        if skirt_end > MAX_SKIRT_END_FRACTION * passband_density {
            return None;
        }
        let passband: [f64; PASSBAND_PIECES] = std::array::from_fn(|piece| {
            piece_density(piece as f64 * PASSBAND_PIECE_WIDTH - PASSBAND_EDGE, PASSBAND_PIECE_WIDTH)
        });
        let min_dip_density = (MIN_DIP_FRACTION * passband[0].min(passband[PASSBAND_PIECES - 1])).max(min_density);
        if model == PassbandModel::Uneven && passband.iter().any(|&density| density < min_dip_density) {
            return None;
        }

        // A skirt's height is measured on its shoulder, which is the end of the passband beside it.
        let (passband_weight, shoulder_width, max_error_db) = match model {
            PassbandModel::Flat => (FLAT_PASSBAND_WEIGHT, 2.0 * PASSBAND_PIECE_WIDTH, MAX_FLAT_ERROR_DB),
            PassbandModel::Uneven => (0.0, SKIRT_PIECE_WIDTH, MAX_UNEVEN_ERROR_DB),
        };
        let passband_errors = passband.iter().map(|&density| squared_error_db(density, passband_density));
        let mut weighted_sum = passband_weight * passband_errors.sum::<f64>();
        for side in [-1.0, 1.0] {
            let height = (piece_density(side * PASSBAND_EDGE, -side * shoulder_width) - self.noise_density).max(0.0);
            let leakage = LEAKAGE_FRACTION * height;
            for (piece, ideal_fraction) in self.ideal_skirt.iter().enumerate() {
                let offset = PASSBAND_EDGE + piece as f64 * SKIRT_PIECE_WIDTH;
                let measured = piece_density(side * offset, side * SKIRT_PIECE_WIDTH);
                let ideal = self.noise_density + ideal_fraction * height;
                weighted_sum += squared_error_db(measured + leakage, ideal + leakage);
            }
        }
        let total_weight = passband_weight * PASSBAND_PIECES as f64 + 2.0 * SKIRT_PIECES as f64;
        let error_db = (weighted_sum / total_weight).sqrt();
        (error_db < max_error_db).then_some(ChannelFit {
            // The first bin's centre is at position 0.5.
            frequency_hz: self.spectrum.frequency_hz(centre - 0.5),
            symbol_rate_hz: symbol_rate_bins * self.spectrum.bin_width_hz,
            passband_density,
            error_db,
        })
    }
}

fn squared_error_db(measured: f64, ideal: f64) -> f64 {
    decibels(measured / ideal).powi(2)
}
