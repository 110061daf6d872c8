//! Turns what the stages measured into outcomes, and keeps each band's noise floor. Both backends end here.

use std::f32::consts::{PI, TAU};

use bytemuck::{Pod, Zeroable};

use crate::params::{raised_cosine, training_symbols};
use crate::{BandSpec, BurstJob, BurstSpec, CODES, Carrier, Complex32, Detection, Estimates};

/// Opportunities from which the noise floor is taken.
const FLOOR_SAMPLES: usize = 32;
/// An opportunity holds energy at this many times the floor.
const ENERGY_RATIO: f32 = 3.0;
/// Below this share of a burst's power it holds only the tails of its neighbours.
const TAIL_SHARE: f32 = 2e-3;
/// The floor may rise by this many nepers a second, so that a run of collisions does not lift it.
const FLOOR_RISE: f32 = 100.0;
/// Beyond this share of the symbol rate, a carrier error costs a burst power that can be measured.
const FAR_OFF: f32 = 0.03;
const FAINTEST_POWER: f32 = 1e-20;

/// One job's raw measurements, laid out as the shaders write them. Errors are mean squares in grid units.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Measurement {
    /// 1 if a burst was found; else only the two powers are set.
    pub found: u32,
    pub mirrored: u32,
    /// The arrival in whole symbols, and the rest of it.
    pub offset: i32,
    pub time: f32,
    /// Radians a symbol.
    pub omega: f32,
    /// Grid units for each unit of the feed's full scale.
    pub gain: f32,
    /// Negative if the preamble was not used.
    pub preamble_error: f32,
    pub data_error: f32,
    /// `data_error` with each block's share capped, so that an impulse does not hide what a retry gains.
    pub clipped_mse: f32,
    /// The squared correlation of the unequalized symbols with the decisions; 0 if not measured.
    pub unequalized_match: f32,
    pub mean_power: f32,
    /// Over the loudest stretch of a wide window.
    pub peak_power: f32,
}

impl Measurement {
    /// The power of a burst that was found: the constellation's mean energy over the square of the gain.
    #[inline]
    pub fn burst_power(&self, spec: &BurstSpec) -> f32 {
        spec.format.constellation.mean_energy() / self.gain.powi(2)
    }

    /// The power in an opportunity in which no burst was found.
    #[inline]
    pub fn opportunity_power(&self) -> f32 {
        self.mean_power.max(self.peak_power)
    }
}

/// One band's noise floor, and the verdicts that depend on it.
#[derive(Clone, Debug)]
pub struct BandEstimator {
    symbol_rate_hz: f32,
    roll_off: f64,
    recent: [f32; FLOOR_SAMPLES],
    seen: usize,
    floor: Option<f32>,
    /// Signal time since the floor was last set.
    stale_s: f32,
    burst_power: f32,
}

impl BandEstimator {
    pub fn new(band: &BandSpec) -> Self {
        let (symbol_rate_hz, roll_off) = (band.symbol_rate_hz as f32, band.roll_off);
        Self {
            symbol_rate_hz,
            roll_off,
            recent: [0.0; FLOOR_SAMPLES],
            seen: 0,
            floor: None,
            stale_s: 0.0,
            burst_power: 0.0,
        }
    }

    /// Takes in a batch's measurements. Empty opportunities show the floor, and so do the errors of bursts.
    pub fn observe<'a>(&mut self, batch_s: f32, measured: impl Iterator<Item = (&'a BurstJob, &'a Measurement)>) {
        self.stale_s += batch_s;
        let seen = self.seen;
        for (job, measurement) in measured {
            let mut noise = measurement.mean_power;
            if measurement.found != 0 {
                noise = measurement.clipped_mse / measurement.gain.powi(2);
                let power = job.spec.format.constellation.mean_energy() / measurement.gain.powi(2);
                if power.is_finite() {
                    self.burst_power = power.min(2.0 * self.burst_power.max(power * TAIL_SHARE));
                }
            }
            if noise.is_finite() && noise > FAINTEST_POWER {
                self.recent[self.seen % FLOOR_SAMPLES] = noise;
                self.seen += 1;
            }
        }
        if self.seen > seen {
            let mut sorted = self.recent;
            let sorted = &mut sorted[..self.seen.min(FLOOR_SAMPLES)];
            let quartile = *sorted.select_nth_unstable_by((sorted.len() - 1) / 4, f32::total_cmp).1;
            let quiet = sorted.iter().filter(|&&noise| noise <= 2.0 * quartile);
            let estimate = quiet.clone().sum::<f32>() / quiet.count() as f32;
            let ceiling = self.floor.map_or(f32::MAX, |floor| floor * (FLOOR_RISE * self.stale_s).exp());
            (self.floor, self.stale_s) = (Some(estimate.min(ceiling)), 0.0);
        }
    }

    /// As a power.
    pub fn noise_floor(&self) -> Option<f32> {
        self.floor
    }

    pub fn noise_floor_dbfs(&self) -> Option<f32> {
        self.floor.map(decibels)
    }

    #[inline]
    pub fn detection(&self, job: &BurstJob, measurement: &Measurement) -> Detection {
        let floor = self.floor.unwrap_or(0.0).max(FAINTEST_POWER);
        let energy = job.spec.format.constellation.mean_energy();
        // Despreading keeps the level of noise, so a sender's power shows on its active codes alone.
        let share = job.spec.spread().map_or(1.0, |spread| f32::from(spread.framer.codes.active) / CODES as f32);
        if measurement.found == 0 {
            let power = measurement.mean_power.max(measurement.peak_power);
            let loud = power > (ENERGY_RATIO * floor).max(TAIL_SHARE * self.burst_power);
            return if loud { Detection::Energy { power_dbfs: decibels(share * power) } } else { Detection::Silence };
        }
        let power = energy / measurement.gain.powi(2);
        // Noise can pass for a very short preamble.
        if job.spec.format.preamble.len() < 24 && power < ENERGY_RATIO * floor {
            return Detection::Silence;
        }
        let preamble = &job.spec.format.preamble;
        let preamble_energy = energy_of(preamble) / preamble.len().max(1) as f32;
        let known = measurement.preamble_error >= 0.0;
        let unequalized = measurement.unequalized_match;
        // A single interval shows no turn of the carrier.
        let turns = !job.spec.is_spread() || job.spec.duration_symbols() > CODES;
        Detection::Burst(Estimates {
            timing_error_symbols: measurement.offset as f32 + measurement.time,
            frequency_error_hz: if turns { measurement.omega / TAU * self.symbol_rate_hz } else { f32::NAN },
            power_dbfs: decibels(share * power / passed_share(job, measurement, self.symbol_rate_hz, self.roll_off)),
            mer_db: decibels(energy / mean_error(job, measurement).max(1e-7 * energy)),
            unequalized_mer_db: (job.spec.is_ranging() && unequalized > 0.0)
                .then(|| decibels(unequalized / (1.0 - unequalized).max(1e-7))),
            preamble_match: if known { preamble_energy / (preamble_energy + measurement.preamble_error) } else { 0.0 },
            spectrum_inverted: measurement.mirrored != 0,
        })
    }
}

/// In eight sums, which do not wait for each other.
#[inline]
fn energy_of(symbols: &[Complex32]) -> f32 {
    let (eights, rest) = bytemuck::cast_slice::<_, f32>(symbols).as_chunks::<8>();
    let sums =
        eights.iter().fold([0.0; 8], |sums, parts| std::array::from_fn(|lane| sums[lane] + parts[lane] * parts[lane]));
    sums.into_iter().chain(rest.iter().map(|part| part * part)).sum()
}

#[inline]
pub fn decibels(power: f32) -> f32 {
    10.0 * power.max(FAINTEST_POWER).log10()
}

/// The share of a burst's power that passes the band's filter, which is matched to a carrier that is not off.
fn passed_share(job: &BurstJob, measurement: &Measurement, symbol_rate_hz: f32, roll_off: f64) -> f32 {
    if !job.spec.is_ranging() || !(FAR_OFF..0.5).contains(&(measurement.omega / TAU).abs()) {
        return 1.0;
    }
    let shift = f64::from(if measurement.mirrored == 0 { measurement.omega } else { -measurement.omega } / TAU);
    let (preamble, head) = (&job.spec.format.preamble, training_symbols(&job.spec, symbol_rate_hz));
    let data_density = head.saturating_sub(preamble.len()) as f32 * job.spec.format.constellation.mean_energy();
    let (points, mut passed, mut sent) = (preamble.len().max(32), 0.0, 0.0);
    for frequency in (0..points).map(|point| point as f64 / points as f64) {
        let alias = |f: f64| (raised_cosine(f, roll_off) * raised_cosine(f + shift, roll_off)).sqrt();
        let turn = Complex32::cis(TAU * frequency as f32);
        let density =
            data_density + preamble.iter().fold(Complex32::ZERO, |sum, symbol| sum * turn + symbol).norm_sqr();
        passed += density * (alias(frequency) + alias(frequency - 1.0)).powi(2) as f32;
        sent += density;
    }
    (passed / sent).max(0.1)
}

/// The mean squared distance from the symbols that were sent, which wrong decisions understate.
#[inline]
fn mean_error(job: &BurstJob, measurement: &Measurement) -> f32 {
    let constellation = &job.spec.format.constellation;
    // A checkerboard's cells are squares of twice the area, turned by 45°.
    let area = if constellation.checkerboard().is_some() { 2.0 } else { 1.0 };
    let inner_share = 1.0 - 1.0 / constellation.side() as f32;
    let known = if measurement.preamble_error < 0.0 { 0.0 } else { job.spec.format.preamble.len() as f32 };
    let (data, seen) = (job.spec.data_symbols as f32, measurement.clipped_mse / (2.0 * area));
    let Some(variance) = true_variance(seen, inner_share) else {
        // The slicer is swamped: only the preamble tells how badly.
        return measurement.preamble_error.max(measurement.data_error);
    };
    let data_error = measurement.data_error + 2.0 * area * (variance - seen);
    (known * measurement.preamble_error + data * data_error) / (known + data).max(1.0)
}

/// The noise variance on one axis for which a slicer sees the squared error `seen`, if that can be told.
///
/// `inner_share` of the cells' sides have a neighbour. Noise x > 1 across one is seen as x − 2, which takes
/// 4 (x − 1) off its square.
#[inline]
fn true_variance(seen: f32, inner_share: f32) -> Option<f32> {
    if seen < 0.06 {
        return Some(seen);
    }
    let mut variance = seen;
    for _ in 0..12 {
        let (sigma, density) = (variance.sqrt(), (-0.5 / variance).exp() / (2.0 * PI).sqrt());
        // Börjesson and Sundberg's form of the Gaussian tail, within 0.3%.
        let tail = density / (0.661 / sigma + 0.339 * (1.0 / variance + 5.51).sqrt());
        variance = seen + 8.0 * inner_share * (sigma * density - tail);
    }
    (variance < 0.42).then_some(variance)
}

/// A carrier as the survey sees it, after the matched filter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Tone {
    /// In units of the symbol rate.
    pub frequency: f32,
    pub power: f32,
}

impl Tone {
    /// The carrier as it is at the input.
    pub fn carrier(self, band: &BandSpec) -> Carrier {
        let passed = raised_cosine(self.frequency.into(), band.roll_off).max(1e-2) as f32;
        Carrier { offset_hz: self.frequency * band.symbol_rate_hz as f32, power_dbfs: decibels(self.power / passed) }
    }
}
