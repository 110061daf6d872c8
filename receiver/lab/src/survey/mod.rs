//! Finds channels and ingress with no plan.

mod shape;

use std::collections::BTreeSet;

use headwater_engine::Ingress;

use self::shape::Shape;
use crate::spectrum::{Excerpt, Spectrum};
use crate::{decibels, quantile};

/// The symbol rates of DOCSIS, of F.1499 and of DVB-RCC.
const STANDARD_RATES_HZ: [u32; 11] =
    [160_000, 320_000, 640_000, 1_280_000, 2_560_000, 5_120_000, 10_240_000, 20_480_000, 128_000, 772_000, 1_544_000];
/// A carrier is this many times stronger than the median of the bins within `CARRIER_REACH` of it.
const CARRIER_EXCESS: f64 = 4.0;
const CARRIER_REACH: usize = 10;
/// So few symbols are mostly a few preambles, whose own spectrum has peaks of up to `LUMP_EXCESS`.
const FEW_SYMBOLS: f64 = 4096.0;
const LUMP_EXCESS: f64 = 10.0;
/// The share of the spectrum that is taken to hold only noise.
const EMPTY_SHARE: f64 = 0.05;
/// Occupancy is judged on stretches of about this many symbols.
const FRAME_SYMBOLS: f64 = 32.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FoundChannel {
    pub frequency_hz: f64,
    /// The standard rate nearest to the one measured.
    pub symbol_rate_hz: u32,
    /// The share of the time in which a modem sends.
    pub occupancy: f64,
    /// While a modem sends.
    pub power_dbfs: f64,
    /// That power over the noise in a bandwidth of the symbol rate.
    pub snr_db: f64,
}

#[derive(Clone, Debug)]
pub struct Survey {
    /// In order of frequency, as is the ingress.
    pub channels: Vec<FoundChannel>,
    pub ingress: Vec<Ingress>,
    pub noise_dbfs_per_hz: f64,
    spectrum: Spectrum,
}

impl Survey {
    /// `None` if the excerpt is too short for a spectrum.
    pub fn new(excerpt: &Excerpt) -> Option<Self> {
        let spectrum = excerpt.spectrum()?;
        let mut medians = running_median(&spectrum.density);
        let (smooth, mut peaks) = without_carriers(&spectrum, &medians);
        let noise = noise_density(&mut medians);
        let shapes = shape::find(&smooth, noise);
        peaks.retain(|peak| !shapes.iter().any(|shape| peak.is_part_of(shape, excerpt.duration_s())));
        let ingress = peaks.into_iter().map(|peak| peak.carrier).collect();
        let channels = shapes.iter().zip(occupancies(excerpt, &shapes, noise)).map(|(shape, occupancy)| {
            let density = (shape.density - noise) / occupancy;
            FoundChannel {
                frequency_hz: shape.frequency_hz,
                symbol_rate_hz: standard_rate(shape),
                occupancy,
                power_dbfs: decibels(density * shape.symbol_rate_hz),
                snr_db: decibels(density / noise),
            }
        });
        Some(Self { channels: channels.collect(), ingress, noise_dbfs_per_hz: decibels(noise), spectrum })
    }

    /// The spectrum as SVG, with the channels numbered from 1.
    pub fn picture(&self) -> String {
        let channels = self.channels.iter().zip(1..);
        self.spectrum
            .picture(channels.map(|(found, n)| (found.frequency_hz, found.symbol_rate_hz.into(), n.to_string())))
    }
}

/// A narrow peak, and its height over the spectrum around it.
struct Peak {
    carrier: Ingress,
    excess: f64,
}

impl Peak {
    fn is_part_of(&self, shape: &Shape, duration_s: f64) -> bool {
        let rate_hz = f64::from(standard_rate(shape));
        let offset = (self.carrier.frequency_hz - shape.frequency_hz).abs() / rate_hz;
        let is_lump = offset < 0.6 && rate_hz * duration_s < FEW_SYMBOLS && self.excess < LUMP_EXCESS;
        // A preamble that alternates between two symbols leaves a line at half the symbol rate.
        is_lump || (offset - 0.5).abs() < 0.01
    }
}

fn standard_rate(shape: &Shape) -> u32 {
    let distance = |rate_hz: u32| (f64::from(rate_hz) / shape.symbol_rate_hz).ln().abs();
    STANDARD_RATES_HZ.into_iter().fold(STANDARD_RATES_HZ[0], |a, b| if distance(b) < distance(a) { b } else { a })
}

fn running_median(values: &[f64]) -> Vec<f64> {
    let near = |bin: usize| bin.saturating_sub(CARRIER_REACH)..values.len().min(bin + CARRIER_REACH + 1);
    (0..values.len()).map(|bin| quantile(&mut values[near(bin)].to_vec(), 0.5)).collect()
}

/// The median of the bins that lie near the lowest.
fn noise_density(medians: &mut Vec<f64>) -> f64 {
    let low = quantile(medians, EMPTY_SHARE);
    medians.retain(|&density| density <= 2.0 * low);
    quantile(medians, 0.5).max(1e-30)
}

/// Takes narrow peaks out of a spectrum, and lists them.
fn without_carriers(spectrum: &Spectrum, medians: &[f64]) -> (Spectrum, Vec<Peak>) {
    let (mut smooth, mut carriers) = (spectrum.clone(), Vec::new());
    let stands_out = |bin: usize| spectrum.density[bin] > CARRIER_EXCESS * medians[bin];
    let peaks = Vec::from_iter((0..medians.len()).filter(|&bin| stands_out(bin)));
    for run in peaks.chunk_by(|a, b| b - a <= 2) {
        let bins = run[0].saturating_sub(1)..medians.len().min(run[run.len() - 1] + 2);
        let excess = |bin: usize| (spectrum.density[bin] - medians[bin]).max(0.0);
        let power: f64 = bins.clone().map(excess).sum();
        let centre = bins.clone().map(|bin| bin as f64 * excess(bin)).sum::<f64>() / power;
        let power_dbfs = decibels(power * spectrum.bin_hz) as f32;
        let carrier = Ingress { frequency_hz: spectrum.frequency_hz(centre), power_dbfs };
        let excess = run.iter().map(|&bin| spectrum.density[bin] / medians[bin]).fold(0.0, f64::max);
        carriers.push(Peak { carrier, excess });
        smooth.density[bins.clone()].copy_from_slice(&medians[bins]);
    }
    (smooth, carriers)
}

/// For each channel, the share of short frames in which it is loud. A median over its bins ignores ingress.
fn occupancies(excerpt: &Excerpt, shapes: &[Shape], noise: f64) -> Vec<f64> {
    let length = |shape: &Shape| {
        ((FRAME_SYMBOLS * excerpt.sample_rate_hz / f64::from(standard_rate(shape))) as usize).next_power_of_two()
    };
    let (mut levels, mut bins) = (vec![Vec::new(); shapes.len()], Vec::new());
    for wanted in BTreeSet::from_iter(shapes.iter().map(length)) {
        let mut chosen = Vec::from_iter(shapes.iter().zip(&mut levels).filter(|(shape, _)| length(shape) == wanted));
        excerpt.frames(wanted, |frame| {
            for (shape, levels) in &mut chosen {
                frame.around(shape.frequency_hz, 0.4 * shape.symbol_rate_hz).clone_into(&mut bins);
                levels.push(quantile(&mut bins, 0.5));
            }
        });
    }
    let occupancy = |mut levels: Vec<f64>| {
        let threshold = (quantile(&mut levels, 0.999) / 30.0).max(2.0 * noise);
        levels.iter().filter(|&&level| level > threshold).count().max(1) as f64 / levels.len().max(1) as f64
    };
    levels.into_iter().map(occupancy).collect()
}
