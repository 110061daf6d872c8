//! A band's noise floor, and with it what each opportunity held: silence, energy with no preamble, or a burst.
//!
//! An opportunity gives a reading of the noise: its power if it is empty, or the error of its burst. A burst that failed or
//! may have collided gives none.
//!
//! In: each job's raw [`Measurement`]. Out: its [`Detection`], and the band's noise floor.

use std::f32::consts::TAU;

use super::floor::{Moments, NoiseFloor, Origin, Reading};
use super::measurement::{MIN_POWER, Measurement, decibels};
use super::mer::{mer_db, unequalized_mer_db};
use super::power::passed_fraction;
use super::separation::TWO_BURSTS;
use crate::params::tuning::POWER_SYMBOLS;
use crate::{BandSpec, BurstJob, BurstSpec, CODES, Complex32, Detection, Estimates};

/// A burst's error is a reading of the noise only below this MSE, in grid units. No code corrects a burst that has more,
/// and random symbols have 2/3.
const MAX_READING_MSE: f32 = 0.4;
/// Two requests differ in so few symbols that their sum may look like one noisy burst. Longer bursts than this do not.
const MAX_REQUEST_SYMBOLS: u32 = 200;
/// Bursts that only a search finds are mistimed, after this many opportunities in a row had no preamble.
const MISTIMED_MISSES: u32 = 16;
/// The noise is then taken to be under this fraction of their power.
const MAX_NOISE_FRACTION: f32 = 0.1;
/// An opportunity holds energy if its power is this many times the floor.
const ENERGY_RATIO: f32 = 3.0;
/// An opportunity with less than this fraction of a burst's power holds only the tails of its neighbours' pulses.
const PULSE_TAIL_RATIO: f32 = 2e-3;
/// The power of a typical burst may grow by this factor with each burst, so that one stray measurement does not set it.
const MAX_BURST_POWER_GROWTH: f32 = 2.0;
/// Noise can pass for a preamble that is shorter than this.
const SHORT_PREAMBLE_SYMBOLS: usize = 24;

#[derive(Clone, Debug)]
pub struct BandEstimator {
    symbol_rate_hz: f32,
    roll_off: f64,
    floor: NoiseFloor,
    /// The power of the band's recent bursts.
    burst_power: f32,
    /// The opportunities with no preamble since the last burst. Those for ranging do not count.
    misses_in_a_row: u32,
}

impl BandEstimator {
    pub fn new(band: &BandSpec) -> Self {
        Self {
            symbol_rate_hz: band.symbol_rate_hz as f32,
            roll_off: band.roll_off,
            floor: NoiseFloor::default(),
            burst_power: 0.0,
            misses_in_a_row: 0,
        }
    }

    /// Updates the noise floor with the measurements of a batch that lasted `batch_s`.
    pub fn observe<'a>(&mut self, batch_s: f32, measured: impl Iterator<Item = (&'a BurstJob, &'a Measurement)>) {
        for (job, measurement) in measured {
            if measurement.found != 0 {
                self.note_burst_power(measurement.burst_power(&job.spec));
            }
            if job.spec.data_symbols > 0 && !job.spec.is_ranging() {
                self.misses_in_a_row = if measurement.found == 0 { self.misses_in_a_row.saturating_add(1) } else { 0 };
            }
            if job.spec.data_symbols == 0 {
                self.note_search(measurement);
            } else if let Some(reading) = self.reading(&job.spec, measurement)
                && reading.power.is_finite()
                && reading.power > MIN_POWER
            {
                self.floor.add(reading);
            }
        }
        self.floor.update(batch_s, self.symbol_rate_hz, self.burst_power);
    }

    /// Takes a job with no data, which only searches for a preamble. If it finds one where the schedule's own jobs find
    /// none, the band holds mistimed bursts, and the noise is well under their power.
    fn note_search(&mut self, measurement: &Measurement) {
        if measurement.found != 0 && self.misses_in_a_row >= MISTIMED_MISSES {
            self.floor.add_bound(MAX_NOISE_FRACTION * measurement.peak_power);
        }
    }

    /// What an opportunity tells of the noise, if anything.
    #[inline]
    fn reading(&self, spec: &BurstSpec, measurement: &Measurement) -> Option<Reading> {
        if measurement.found == 0 {
            let power = measurement.mean_power;
            let moments = moments(spec, measurement);
            let is_above_floor = self.floor.measured().is_none() || self.floor.is_exceeded_by(power);
            let is_part_of_burst = is_above_floor && moments.is_some_and(Moments::is_unsteady);
            return (!is_part_of_burst).then_some(Reading { power, origin: Origin::Opportunity(moments) });
        }
        let power = measurement.clipped_mse / measurement.gain.powi(2);
        let is_request = spec.sender_id.is_none() && spec.data_symbols <= MAX_REQUEST_SYMBOLS;
        let may_have_collided = is_request && self.floor.is_exceeded_by(power);
        let is_usable = measurement.clipped_mse < MAX_READING_MSE && !may_have_collided;
        is_usable.then_some(Reading { power, origin: Origin::BurstError })
    }

    #[inline]
    fn note_burst_power(&mut self, power: f32) {
        if power.is_finite() {
            // The `max` lets `burst_power` grow from its initial 0.
            let highest = MAX_BURST_POWER_GROWTH * self.burst_power.max(power * PULSE_TAIL_RATIO);
            self.burst_power = power.min(highest);
        }
    }

    /// The noise power in a bandwidth of the symbol rate, relative to full scale, once it has been measured.
    pub fn noise_floor(&self) -> Option<f32> {
        self.floor.measured()
    }

    pub fn noise_floor_dbfs(&self) -> Option<f32> {
        self.noise_floor().map(decibels)
    }

    /// What a job's opportunity held.
    #[inline]
    pub fn detection(&self, job: &BurstJob, measurement: &Measurement) -> Detection {
        let spec = &job.spec;
        let energy_threshold = ENERGY_RATIO * self.floor.measured_or_assumed().max(MIN_POWER);
        // A spread burst's power is measured on one code, and reported as if its sender held all the active codes.
        let active_fraction = spec.spread().map_or(1.0, |spread| f32::from(spread.framer.codes.active) / CODES as f32);
        if measurement.found == 0 {
            let power = measurement.opportunity_power();
            return if power > energy_threshold.max(PULSE_TAIL_RATIO * self.burst_power) {
                Detection::Energy { power_dbfs: decibels(active_fraction * power) }
            } else {
                Detection::Silence
            };
        }
        let power = measurement.burst_power(spec);
        let may_be_noise = measurement.found != TWO_BURSTS && spec.format.preamble.len() < SHORT_PREAMBLE_SYMBOLS;
        if may_be_noise && power < energy_threshold {
            return Detection::Silence;
        }
        // A spread burst of a single interval shows no rotation of its carrier.
        let shows_frequency = !spec.is_spread() || spec.duration_symbols() > CODES;
        let has_unequalized_mer = spec.is_ranging() && measurement.unequalized_match > 0.0;
        let passed_fraction = passed_fraction(spec, measurement, self.symbol_rate_hz, self.roll_off);
        Detection::Burst(Estimates {
            timing_error_symbols: measurement.offset as f32 + measurement.time,
            frequency_error_hz: if shows_frequency { measurement.omega / TAU * self.symbol_rate_hz } else { f32::NAN },
            power_dbfs: decibels(active_fraction * power / passed_fraction),
            mer_db: mer_db(spec, measurement),
            data_error_ratio: measurement.data_error / spec.format.constellation.mean_energy(),
            unequalized_mer_db: has_unequalized_mer.then(|| unequalized_mer_db(measurement.unequalized_match)),
            preamble_match: preamble_match(spec, measurement),
            spectrum_inverted: measurement.mirrored != 0,
        })
    }
}

/// The moments of an opportunity with no burst, if they were measured and did not overflow or underflow.
#[inline]
fn moments(spec: &BurstSpec, measurement: &Measurement) -> Option<Moments> {
    let squared_power = measurement.mean_power.powi(2);
    (measurement.fourth_moment.is_normal() && squared_power.is_normal()).then(|| Moments {
        fourth: measurement.fourth_moment / squared_power,
        lagged: measurement.lagged_moment / squared_power,
        symbols: spec.symbols().min(POWER_SYMBOLS) as f32,
    })
}

/// The squared, normalized correlation with the preamble, E / (E + MSE), or 0 if the preamble was not used.
#[inline]
fn preamble_match(spec: &BurstSpec, measurement: &Measurement) -> f32 {
    let preamble = &spec.format.preamble;
    let mean_energy = energy(preamble) / preamble.len().max(1) as f32;
    if measurement.preamble_error >= 0.0 { mean_energy / (mean_energy + measurement.preamble_error) } else { 0.0 }
}

/// Σ |s|², in eight partial sums so that the compiler can use vectors.
#[inline]
fn energy(symbols: &[Complex32]) -> f32 {
    let (eights, rest) = bytemuck::cast_slice::<_, f32>(symbols).as_chunks::<8>();
    let mut sums = [0.0; 8];
    for parts in eights {
        for (sum, part) in sums.iter_mut().zip(parts) {
            *sum += part * part;
        }
    }
    sums.into_iter().chain(rest.iter().map(|part| part * part)).sum()
}
