//! A modem's transmitter and its path to the receiver: the errors that ranging corrects, and how much of them is left.
//!
//! What is left is worked out from the pulse after an ideal matched filter, with no help from the receiver:
//!
//! ```text
//! q(t) = Σ c_n · h(t − n),   h(t) = rc(t) + Σ a_k · rc(t − τ_k)
//! ISI(δ) = Σ |q(m + δ)|² / |q(δ)|²,   m ≠ 0
//! ```
//!
//! t is in symbols. rc is the raised-cosine pulse, a and τ are the echoes, and c is the pre-equalizer, with n counted from
//! its main tap.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use headwater_phy::Complex32;
use headwater_sim::{ModemSignal, PathEcho, SignalPath};
use headwater_standards::docsis::{ROLL_OFF_PERCENT, Ucd};
use rand::Rng;

use crate::random::Random;
use crate::ranging_response::{PreEqualizerUpdate, RangingAdjustment};

const ROUND_TRIP_S: Range<f64> = 20e-6..1.6e-3;
/// An unranged modem's level is off by up to this, either way.
const MAX_LEVEL_ERROR_DB: f64 = 8.0;
/// An unranged modem's carrier and symbol clock are off by up to this, either way.
const MAX_CLOCK_ERROR_PPM: f64 = 50.0;

struct WorstEcho {
    delay_s: f64,
    level_db: f64,
}

/// The echoes of Table 4-2.
const WORST_ECHOES: [WorstEcho; 3] = [
    WorstEcho { delay_s: 0.5e-6, level_db: -10.0 },
    WorstEcho { delay_s: 1.0e-6, level_db: -20.0 },
    WorstEcho { delay_s: 1.5e-6, level_db: -30.0 },
];
/// A modem's echo is up to this much earlier than the worst.
const ECHO_DELAY_SPREAD_S: f64 = 0.4e-6;
/// A modem's echo is up to this much weaker than the worst.
const ECHO_LEVEL_SPREAD_DB: f64 = 10.0;

/// The pre-equalizer's length (6.2.15).
const PRE_EQUALIZER_TAPS: usize = 24;
/// The index of the pre-equalizer's main tap, until a RNG-RSP moves it.
const INITIAL_MAIN_TAP: usize = 7;
/// How far h(t) is evaluated on either side of its centre.
const PULSE_HALF_SPAN_SYMBOLS: i32 = 32;
/// The precision of the search for the best sampling instant.
const TIMING_PRECISION_SYMBOLS: f64 = 1e-4;
/// The distance on either side of an instant at which the ISI is compared, to find its slope.
const SLOPE_PROBE_SYMBOLS: f64 = 1e-3;

/// The level that gives a channel the same density as `level_dbfs` has at 5.12 Msym/s.
pub fn target_dbfs(level_dbfs: f64, ucd: &Ucd) -> f64 {
    level_dbfs + 10.0 * (f64::from(ucd.symbol_rate_hz) / 5.12e6).log10()
}

pub struct ModemTransmitter {
    pub signal: ModemSignal,
    /// The round trip, less the ranging offset. Positive is late.
    pub timing_error_s: f64,
    echoes: Vec<PathEcho>,
    pre_equalizer_taps: Vec<Complex32>,
    main_tap: usize,
}

/// How a modem's bursts really arrive.
#[derive(Clone, Copy, Debug)]
pub struct TrueArrival {
    /// How late the instant of least ISI is.
    pub timing_error_symbols: f64,
    pub power_dbfs: f64,
    pub frequency_error_hz: f64,
    /// The energy of the intersymbol interference at that instant, over that of the symbol.
    pub isi_ratio: f64,
}

/// The energies in q(t), sampled once a symbol.
struct PulseEnergy {
    main_cursor: f64,
    isi: f64,
}

impl PulseEnergy {
    fn isi_ratio(&self) -> f64 {
        self.isi / self.main_cursor
    }
}

impl ModemTransmitter {
    /// Draws an unranged modem, anywhere in the plant.
    pub fn draw(ucd: &Ucd, level_dbfs: f64, random: &mut Random) -> Self {
        let echoes = Vec::from(WORST_ECHOES.map(|worst| PathEcho {
            delay_s: worst.delay_s - random.random_range(0.0..ECHO_DELAY_SPREAD_S),
            level_db: worst.level_db - random.random_range(0.0..ECHO_LEVEL_SPREAD_DB),
            phase_turns: random.random(),
        }));
        let mut signal = ModemSignal::default();
        signal.set_path(SignalPath { echoes: echoes.clone(), ..SignalPath::default() });
        signal.power_dbfs = target_dbfs(level_dbfs, ucd) + MAX_LEVEL_ERROR_DB * random.random_range(-1.0..1.0);
        signal.frequency_error_hz =
            f64::from(ucd.frequency_hz) * 1e-6 * MAX_CLOCK_ERROR_PPM * random.random_range(-1.0..1.0);
        // On S-CDMA the chip clock is locked to the downstream.
        if ucd.scdma.is_none() {
            signal.symbol_clock_ppm = MAX_CLOCK_ERROR_PPM * random.random_range(-1.0..1.0);
        }
        let mut pre_equalizer_taps = vec![Complex32::ZERO; PRE_EQUALIZER_TAPS];
        pre_equalizer_taps[INITIAL_MAIN_TAP] = Complex32::ONE;
        let timing_error_s = random.random_range(ROUND_TRIP_S);
        Self { signal, timing_error_s, echoes, pre_equalizer_taps, main_tap: INITIAL_MAIN_TAP }
    }

    pub fn adjust(&mut self, adjustment: &RangingAdjustment) {
        // As in a real modem, the ranging offset has a limited range.
        self.timing_error_s =
            (self.timing_error_s - adjustment.timing_advance_s).clamp(-ROUND_TRIP_S.end, ROUND_TRIP_S.end);
        self.signal.power_dbfs += adjustment.power_db;
        self.signal.frequency_error_hz += adjustment.frequency_hz;
        if let Some(update) = &adjustment.pre_equalizer {
            self.update_pre_equalizer(update);
        }
    }

    /// Convolves the present taps with the update's, and scales the result to an energy of 1 (6.2.15). The product of the
    /// two main taps lands on the new main tap.
    fn update_pre_equalizer(&mut self, update: &PreEqualizerUpdate) {
        // To replace the taps is to convolve the update with a unit impulse.
        let old_taps = if update.replaces_taps { &[Complex32::ONE][..] } else { &self.pre_equalizer_taps };
        let old_main_tap = if update.replaces_taps { 0 } else { self.main_tap };
        let convolved_tap = |new_index: usize| -> Complex32 {
            let product = |(old_index, old_tap): (usize, &Complex32)| {
                let update_index = (new_index + old_main_tap).checked_sub(old_index)?;
                Some(old_tap * update.taps.get(update_index)?)
            };
            old_taps.iter().enumerate().filter_map(product).sum()
        };
        let taps: Vec<_> = (0..PRE_EQUALIZER_TAPS).map(convolved_tap).collect();
        let norm = taps.iter().map(Complex32::norm_sqr).sum::<f32>().sqrt();
        if norm.is_normal() {
            self.pre_equalizer_taps = taps.iter().map(|tap| tap / norm).collect();
            self.main_tap = update.main_tap;
            self.signal.set_pre_equalizer(&self.pre_equalizer_taps, self.main_tap);
        }
    }

    /// h(t).
    fn path_pulse(&self, time_symbols: f64, symbol_rate_hz: f64) -> Complex32 {
        let echo_pulse = |echo: &PathEcho| {
            let amplitude = 10f64.powf(echo.level_db / 20.0);
            let level = amplitude * raised_cosine_pulse(time_symbols - echo.delay_s * symbol_rate_hz);
            Complex32::from_polar(level as f32, (TAU * echo.phase_turns) as f32)
        };
        self.echoes.iter().map(echo_pulse).sum::<Complex32>() + raised_cosine_pulse(time_symbols) as f32
    }

    /// The energies of q(t) when it is sampled `offset_symbols` late.
    fn pulse_energy(&self, offset_symbols: f64, symbol_rate_hz: f64) -> PulseEnergy {
        let path_samples: Vec<_> = (-PULSE_HALF_SPAN_SYMBOLS..=PULSE_HALF_SPAN_SYMBOLS)
            .map(|symbol| self.path_pulse(f64::from(symbol) + offset_symbols, symbol_rate_hz))
            .collect();
        let mut pulse = vec![Complex32::ZERO; path_samples.len() + PRE_EQUALIZER_TAPS];
        for (delay, tap) in self.pre_equalizer_taps.iter().enumerate() {
            for (sum, sample) in pulse[delay..].iter_mut().zip(&path_samples) {
                *sum += tap * sample;
            }
        }
        let main_cursor = pulse.remove(PULSE_HALF_SPAN_SYMBOLS as usize + self.main_tap).norm_sqr();
        let isi: f32 = pulse.iter().map(Complex32::norm_sqr).sum();
        PulseEnergy { main_cursor: main_cursor.into(), isi: isi.into() }
    }

    /// The δ of least ISI, found by bisection on the sign of the slope.
    fn best_sampling_offset_symbols(&self, symbol_rate_hz: f64) -> f64 {
        let isi_at = |offset_symbols: f64| self.pulse_energy(offset_symbols, symbol_rate_hz).isi_ratio();
        let mut offset_symbols = 0.0;
        let mut step_symbols = 0.5;
        while step_symbols > TIMING_PRECISION_SYMBOLS {
            let later_is_better =
                isi_at(offset_symbols + SLOPE_PROBE_SYMBOLS) < isi_at(offset_symbols - SLOPE_PROBE_SYMBOLS);
            offset_symbols += if later_is_better { step_symbols } else { -step_symbols };
            step_symbols /= 2.0;
        }
        offset_symbols
    }

    pub fn true_arrival(&self, symbol_rate_hz: f64) -> TrueArrival {
        let offset_symbols = self.best_sampling_offset_symbols(symbol_rate_hz);
        let energy = self.pulse_energy(offset_symbols, symbol_rate_hz);
        TrueArrival {
            timing_error_symbols: self.timing_error_s * symbol_rate_hz + offset_symbols,
            power_dbfs: self.signal.power_dbfs + 10.0 * (energy.main_cursor + energy.isi).log10(),
            frequency_error_hz: self.signal.frequency_error_hz,
            isi_ratio: energy.isi_ratio(),
        }
    }
}

/// rc(t) = sinc(t) · (π/4) · (sinc(αt + 1/2) + sinc(αt − 1/2)). Unlike the usual form, this one has no pole to avoid.
fn raised_cosine_pulse(time_symbols: f64) -> f64 {
    let sinc = |x: f64| if x.abs() < 1e-9 { 1.0 } else { (PI * x).sin() / (PI * x) };
    let alpha_t = f64::from(ROLL_OFF_PERCENT) / 100.0 * time_symbols;
    sinc(time_symbols) * PI / 4.0 * (sinc(alpha_t + 0.5) + sinc(alpha_t - 0.5))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn updates_convolve_and_cancel_an_echo() {
        let ucd = headwater_sim::profiles::qpsk(1, 20_000_000, 2_560_000);
        let mut transmitter = ModemTransmitter::draw(&ucd, -20.0, &mut Random::seed_from_u64(1));
        transmitter.echoes = vec![PathEcho { delay_s: 2.0 / 2.56e6, level_db: -20.0, phase_turns: 0.0 }];
        let mut isi_db_after = |taps: &[f32], main_tap, replaces_taps| {
            let taps = taps.iter().map(Complex32::from).collect();
            transmitter.update_pre_equalizer(&PreEqualizerUpdate { taps, main_tap, replaces_taps });
            (10.0 * transmitter.true_arrival(2.56e6).isi_ratio.log10()).round()
        };
        // With x for the echo: (1 + x)(1 − x) = 1 − x², and (1 − x²)(1 + x²) = 1 − x⁴.
        assert_eq!(isi_db_after(&[0.0, 1.0, 0.0, -0.1], 1, false), -40.0);
        assert!(isi_db_after(&[0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.01], 2, false) < -70.0);
        assert_eq!(isi_db_after(&[1.0], 0, true), -20.0);
    }
}
