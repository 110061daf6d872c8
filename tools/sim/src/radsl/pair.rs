//! A twisted pair with bridged taps, as a cascade of ABCD two-ports, and its noise: white, plus near-end crosstalk (NEXT).
//!
//! ```text
//! γ = √((R + jωL)(G + jωC)),   Z = √((R + jωL) / (G + jωC))
//! section of length d:      V' = V·cosh γd + I·Z·sinh γd,   I' = V·sinh γd / Z + I·cosh γd
//! open tap of length d:     I' = I + V·tanh γd / Z
//! noise:                    N(f) = N0 + 8.8e-14 · (disturbers / 49)^0.6 · f^1.5 / (1 + (f / 220 kHz)^8)
//! ```
//!
//! Power densities are relative to the transmitter's −38 dBm/Hz.
//!
//! In: a line's band, margin, taps and disturbers. Out: its length, received pulse, noise filter and ideal SNR.

use std::f64::consts::{PI, TAU};

use headwater_phy::Complex32;
use headwater_phy::params::raised_cosine;
use headwater_standards::radsl::{ALERT_SYMBOL_RATE_HZ, Plan, ROLL_OFF};
use rand::Rng;
use rustfft::FftPlanner;
use rustfft::num_complex::Complex64;

use super::modulator::{LEAD_SYMBOLS, PHASES, SPAN_SYMBOLS};
use super::precoder::{AliasPair, SpectrumPoint};
use crate::random::Random;
use crate::scenario::Line;

pub(super) const NOISE_TAPS: usize = 64;
/// The resistance of both the source and the load.
const TERMINATION_OHMS: f64 = 100.0;
/// N0, which is −140 dBm/Hz.
const WHITE_NOISE_DENSITY: f64 = 6.3e-11;
/// The NEXT coupling of a full binder, per Hz^1.5.
const FULL_BINDER_COUPLING: f64 = 8.8e-14;
const FULL_BINDER_DISTURBERS: f64 = 49.0;
/// Where the disturbers' own spectrum ends.
const DISTURBER_EDGE_HZ: f64 = 220e3;
/// Above this frequency there is too little power to count towards a line's level.
const HIGHEST_POWER_HZ: f64 = 400e3;
const MAX_LENGTH_M: f64 = 9000.0;
/// The halvings that find a pair's length, to about a metre.
const LENGTH_BISECTIONS: u32 = 13;
const TAP_LENGTH_M: std::ops::Range<f64> = 100.0..500.0;
/// The frequencies at which a spectrum is sampled to integrate it.
const INTEGRATION_POINTS: usize = 256;

/// An open-ended length of wire that branches off the pair.
#[derive(Clone, Copy)]
struct BridgedTap {
    /// The distance from the load, as a fraction of the pair's length.
    position: f64,
    length_m: f64,
}

/// A transmission line's secondary constants at one frequency.
struct WireConstants {
    /// γ.
    propagation_per_m: Complex64,
    /// Z.
    impedance_ohms: Complex64,
}

impl WireConstants {
    /// 26 AWG wire, by a common fit of its R, L, G and C for a kilometre.
    fn of_26_awg(frequency_hz: f64) -> Self {
        let resistance_ohms = (286.2f64.powi(4) + 0.1477 * frequency_hz * frequency_hz).powf(0.25);
        // The inductance falls from 675.4 µH to 489.0 µH, and is half way at 806 kHz.
        let transition = (frequency_hz / 806e3).powf(0.929);
        let reactance_ohms = TAU * frequency_hz * (675.4e-6 + 489.0e-6 * transition) / (1.0 + transition);
        let conductance_siemens = 43e-9 * frequency_hz.powf(0.7);
        let susceptance_siemens = TAU * frequency_hz * 49e-9;
        let series = Complex64::new(resistance_ohms, reactance_ohms);
        let shunt = Complex64::new(conductance_siemens, susceptance_siemens);
        Self { propagation_per_m: (series * shunt).sqrt() / 1e3, impedance_ohms: (series / shunt).sqrt() }
    }
}

/// The points of the midpoint rule on [0, 1].
fn midpoints() -> impl Iterator<Item = f64> {
    (0..INTEGRATION_POINTS).map(|point| (point as f64 + 0.5) / INTEGRATION_POINTS as f64)
}

pub(super) struct TwistedPair {
    pub length_m: f64,
    /// In order from the load.
    bridged_taps: Vec<BridgedTap>,
    disturbers: u32,
}

impl TwistedPair {
    /// Draws the bridged taps, and then finds by bisection the length that leaves an ideal receiver the line's margin.
    pub fn draw(line: &Line, plan: &Plan, random: &mut Random) -> Self {
        let mut bridged_taps: Vec<_> = (0..line.bridged_taps)
            .map(|_| BridgedTap { position: random.random(), length_m: random.random_range(TAP_LENGTH_M) })
            .collect();
        bridged_taps.sort_by(|a, b| a.position.total_cmp(&b.position));
        let mut pair = Self { length_m: 0.0, bridged_taps, disturbers: line.disturbers };
        let wanted_snr_db = f64::from(plan.constellation.required_snr_db()) + line.margin_db;
        let mut step_m = MAX_LENGTH_M;
        for _ in 0..LENGTH_BISECTIONS {
            step_m /= 2.0;
            pair.length_m += step_m;
            if pair.ideal_snr_db(plan) < wanted_snr_db {
                pair.length_m -= step_m;
            }
        }
        pair
    }

    /// The insertion gain, against a pair of no length. It follows 1 V at the load back to the source.
    fn response(&self, frequency_hz: f64) -> Complex64 {
        let WireConstants { propagation_per_m, impedance_ohms } = WireConstants::of_26_awg(frequency_hz);
        let mut volts = Complex64::ONE;
        let mut amps = Complex64::from(1.0 / TERMINATION_OHMS);
        let mut position = 0.0;
        // A tap of no length at the source makes the loop take in the last section.
        let source = BridgedTap { position: 1.0, length_m: 0.0 };
        for tap in self.bridged_taps.iter().chain([&source]) {
            let section = propagation_per_m * (tap.position - position) * self.length_m;
            let volts_at_tap = volts * section.cosh() + amps * impedance_ohms * section.sinh();
            let amps_into_section = volts * section.sinh() / impedance_ohms + amps * section.cosh();
            let amps_into_tap = volts_at_tap * (propagation_per_m * tap.length_m).tanh() / impedance_ohms;
            volts = volts_at_tap;
            amps = amps_into_section + amps_into_tap;
            position = tap.position;
        }
        // With no pair between them, the source would need 2 V.
        2.0 / (volts + amps * TERMINATION_OHMS)
    }

    /// N(f).
    fn noise_density(&self, frequency_hz: f64) -> f64 {
        let binder_fraction = f64::from(self.disturbers) / FULL_BINDER_DISTURBERS;
        let coupling = FULL_BINDER_COUPLING * binder_fraction.powf(0.6) * frequency_hz.powf(1.5);
        WHITE_NOISE_DENSITY + coupling / (1.0 + (frequency_hz / DISTURBER_EDGE_HZ).powi(8))
    }

    /// The received density of a signal in the band that `plan` gives to `symbol_rate_hz`.
    fn signal_density(&self, frequency_hz: f64, plan: &Plan, symbol_rate_hz: u32) -> f64 {
        let offset = (frequency_hz - plan.centre_hz(symbol_rate_hz)) / f64::from(symbol_rate_hz);
        let shape = raised_cosine(offset, ROLL_OFF);
        if shape > 0.0 { shape * self.response(frequency_hz).norm_sqr() } else { 0.0 }
    }

    /// The gain and the noise from one symbol rate below the band's centre to one above it.
    pub fn aliased_spectrum(&self, plan: &Plan) -> Vec<AliasPair> {
        let centre_hz = plan.centre_hz(plan.symbol_rate);
        let symbol_rate_hz = f64::from(plan.symbol_rate);
        let point_at = |offset_symbol_rates: f64| {
            let frequency_hz = centre_hz + offset_symbol_rates * symbol_rate_hz;
            let shape = raised_cosine(offset_symbol_rates, ROLL_OFF).sqrt();
            SpectrumPoint {
                turns_per_symbol: frequency_hz / symbol_rate_hz,
                gain: if shape > 0.0 { shape * self.response(frequency_hz) } else { Complex64::ZERO },
                noise_density: self.noise_density(frequency_hz.abs()),
            }
        };
        midpoints().map(|offset| [point_at(offset), point_at(offset - 1.0)]).collect()
    }

    /// The SNR of an infinite MMSE decision-feedback equalizer, by Salz's formula: the geometric mean of 1 + SNR(f) over
    /// the folded spectrum.
    pub fn ideal_snr_db(&self, plan: &Plan) -> f64 {
        let folded_snr =
            |aliases: &AliasPair| aliases.iter().map(|point| point.gain.norm_sqr() / point.noise_density).sum::<f64>();
        let spectrum = self.aliased_spectrum(plan);
        let total_db: f64 = spectrum.iter().map(|aliases| 10.0 * (1.0 + folded_snr(aliases)).log10()).sum();
        total_db / INTEGRATION_POINTS as f64
    }

    /// A bound on the power that arrives: the noise plus, at each frequency, the stronger of the alert and the data.
    pub fn received_power(&self, plan: &Plan, sample_rate_hz: f64) -> f64 {
        let step_hz = (sample_rate_hz / 2.0).min(HIGHEST_POWER_HZ) / INTEGRATION_POINTS as f64;
        let density = |frequency_hz: f64| {
            let alert = self.signal_density(frequency_hz, plan, ALERT_SYMBOL_RATE_HZ);
            let data = self.signal_density(frequency_hz, plan, plan.symbol_rate);
            self.noise_density(frequency_hz) + alert.max(data)
        };
        (0..INTEGRATION_POINTS).map(|point| density((point as f64 + 0.5) * step_hz) * step_hz).sum()
    }

    /// The FIR filter that turns white noise of variance 1 into the line's noise, times `gain`. It is designed by the
    /// window method: the inverse transform of √N(f), under a Hann window.
    pub fn noise_filter(&self, sample_rate_hz: f64, gain: f64) -> [f32; NOISE_TAPS] {
        let magnitude = |turns: f64| (self.noise_density(turns * sample_rate_hz) * sample_rate_hz / 2.0).sqrt();
        std::array::from_fn(|tap| {
            let delay_samples = tap as f64 - (NOISE_TAPS / 2) as f64;
            let turns_per_sample = midpoints().map(|fraction_of_nyquist| 0.5 * fraction_of_nyquist);
            let sum: f64 = turns_per_sample.map(|turns| magnitude(turns) * (TAU * turns * delay_samples).cos()).sum();
            let window = (PI * delay_samples / NOISE_TAPS as f64).cos().powi(2);
            (gain * sum / INTEGRATION_POINTS as f64 * window) as f32
        })
    }

    /// The analytic pulse that a symbol of 1 arrives as: a root raised cosine at `centre_hz`, through the pair.
    ///
    /// It has [`PHASES`] values for each of at least [`SPAN_SYMBOLS`] symbols, and is delayed by [`LEAD_SYMBOLS`].
    pub fn received_pulse(&self, centre_hz: f64, symbol_rate_hz: f64, gain: f64) -> Vec<Complex32> {
        let length_symbols = SPAN_SYMBOLS.next_power_of_two();
        let scale = gain * (2.0 * symbol_rate_hz).sqrt() / length_symbols as f64;
        let spectrum_at = |bin: usize| {
            let turns_per_symbol = bin as f64 / length_symbols as f64;
            let shape = raised_cosine(turns_per_symbol - centre_hz / symbol_rate_hz, ROLL_OFF);
            if shape > 0.0 {
                let sent = Complex64::from_polar(scale * shape.sqrt(), -TAU * turns_per_symbol * LEAD_SYMBOLS as f64);
                let received = sent * self.response(turns_per_symbol * symbol_rate_hz);
                Complex32::new(received.re as f32, received.im as f32)
            } else {
                Complex32::ZERO
            }
        };
        let mut pulse: Vec<_> = (0..length_symbols * PHASES).map(spectrum_at).collect();
        FftPlanner::new().plan_fft_inverse(pulse.len()).process(&mut pulse);
        pulse
    }
}
