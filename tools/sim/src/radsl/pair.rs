//! A twisted pair with bridged taps, and its noise. Densities are relative to the transmitter's −38 dBm/Hz.

use std::f64::consts::{PI, TAU};

use headwater_phy::Complex32;
use headwater_phy::params::raised_cosine;
use headwater_standards::radsl::{ALERT_SYMBOL_RATE_HZ, Plan, ROLL_OFF};
use rand::Rng;
use rustfft::FftPlanner;
use rustfft::num_complex::Complex64;

use super::Line;
use super::precoder::Tone;
use super::voice::{LEAD, PHASES, SPAN};
use crate::Random;

pub(super) const NOISE_TAPS: usize = 64;
const TERMINATION_OHMS: f64 = 100.0;
/// −140 dBm/Hz.
const WHITE_NOISE: f64 = 6.3e-11;
const LONGEST_M: f64 = 9000.0;
/// Frequencies at which a spectrum is summed.
const POINTS: usize = 256;

pub(super) struct Pair {
    pub length_m: f64,
    /// Each one's place as a share of the length, in order, and its own length in metres.
    bridged_taps: Vec<(f64, f64)>,
    disturbers: u32,
}

/// The propagation constant for each metre and the impedance of 26 AWG wire, by a common fit of its R, L, G and C.
fn cable(frequency_hz: f64) -> (Complex64, Complex64) {
    let rise = (frequency_hz / 806e3).powf(0.929);
    let ohms = (286.2f64.powi(4) + 0.1477 * frequency_hz * frequency_hz).powf(0.25);
    let series = Complex64::new(ohms, TAU * frequency_hz * (675.4e-6 + 489.0e-6 * rise) / (1.0 + rise));
    let shunt = Complex64::new(43e-9 * frequency_hz.powf(0.7), TAU * frequency_hz * 49e-9);
    ((series * shunt).sqrt() / 1e3, (series / shunt).sqrt())
}

impl Pair {
    pub fn draw(line: &Line, plan: &Plan, random: &mut Random) -> Self {
        let taps = (0..line.bridged_taps).map(|_| (random.random(), random.random_range(100.0..500.0)));
        let mut pair = Self { length_m: 0.0, bridged_taps: taps.collect(), disturbers: line.disturbers };
        pair.bridged_taps.sort_by(|a, b| a.0.total_cmp(&b.0));
        let wanted_db = f64::from(plan.constellation.required_snr_db()) + line.margin_db;
        for step_m in (1..14).map(|halving| LONGEST_M / f64::from(1 << halving)) {
            pair.length_m += step_m;
            pair.length_m -= if pair.ideal_snr_db(plan) < wanted_db { step_m } else { 0.0 };
        }
        pair
    }

    /// The gain against a pair of no length: the voltage and current are followed back from the load.
    fn response(&self, frequency_hz: f64) -> Complex64 {
        let (constant, impedance) = cable(frequency_hz);
        let (mut volts, mut amps, mut place) = (Complex64::ONE, Complex64::from(1.0 / TERMINATION_OHMS), 0.0);
        for &(next, tap_m) in self.bridged_taps.iter().chain(&[(1.0, 0.0)]) {
            let angle = constant * (next - place) * self.length_m;
            (volts, amps) = (
                volts * angle.cosh() + amps * impedance * angle.sinh(),
                volts * angle.sinh() / impedance + amps * angle.cosh(),
            );
            (amps, place) = (amps + volts * (constant * tap_m).tanh() / impedance, next);
        }
        2.0 / (volts + amps * TERMINATION_OHMS)
    }

    /// Near-end crosstalk grows with the frequency to the power 1.5, up to where the disturbers' spectrum ends.
    fn noise(&self, frequency_hz: f64) -> f64 {
        let coupling = 8.8e-14 * (f64::from(self.disturbers) / 49.0).powf(0.6) * frequency_hz.powf(1.5);
        WHITE_NOISE + coupling / (1.0 + (frequency_hz / 220e3).powi(8))
    }

    fn density(&self, frequency_hz: f64, centre_hz: f64, symbol_rate_hz: f64) -> f64 {
        let shape = raised_cosine((frequency_hz - centre_hz) / symbol_rate_hz, ROLL_OFF);
        if shape > 0.0 { shape * self.response(frequency_hz).norm_sqr() } else { 0.0 }
    }

    /// Across the line's band, each frequency with the one that it aliases to.
    pub fn spectrum(&self, plan: &Plan) -> Vec<[Tone; 2]> {
        let (centre_hz, rate_hz) = (plan.centre_hz(plan.symbol_rate), f64::from(plan.symbol_rate));
        let tone = |offset: f64| {
            let (frequency_hz, shape) = (centre_hz + offset * rate_hz, raised_cosine(offset, ROLL_OFF).sqrt());
            let gain = if shape > 0.0 { shape * self.response(frequency_hz) } else { Complex64::ZERO };
            Tone { turns: frequency_hz / rate_hz, gain, noise: self.noise(frequency_hz.abs()) }
        };
        (0..POINTS)
            .map(|point| (point as f64 + 0.5) / POINTS as f64)
            .map(|offset| [tone(offset), tone(offset - 1.0)])
            .collect()
    }

    /// With an equalizer and a precoder of any length: the geometric mean of 1 + SNR.
    pub fn ideal_snr_db(&self, plan: &Plan) -> f64 {
        let snr = |pair: &[Tone; 2]| pair.iter().map(|tone| tone.gain.norm_sqr() / tone.noise).sum::<f64>();
        self.spectrum(plan).iter().map(|pair| 10.0 * (1.0 + snr(pair)).log10()).sum::<f64>() / POINTS as f64
    }

    /// Of the noise, the alert and the data together.
    pub fn received_power(&self, plan: &Plan, sample_rate_hz: f64) -> f64 {
        let step_hz = sample_rate_hz.min(800e3) / 2.0 / POINTS as f64;
        let signals = |hz| {
            [ALERT_SYMBOL_RATE_HZ, plan.symbol_rate].map(|rate| self.density(hz, plan.centre_hz(rate), rate.into()))
        };
        let density = |hz: f64| self.noise(hz) + signals(hz).into_iter().fold(0.0, f64::max);
        (0..POINTS).map(|point| density((point as f64 + 0.5) * step_hz) * step_hz).sum()
    }

    /// Gives white noise of variance 1 the line's spectrum.
    pub fn noise_filter(&self, sample_rate_hz: f64, gain: f64) -> [f32; NOISE_TAPS] {
        std::array::from_fn(|tap| {
            let delay = tap as f64 - (NOISE_TAPS / 2) as f64;
            let turns = (0..POINTS).map(|point| 0.5 * (point as f64 + 0.5) / POINTS as f64);
            let terms = turns.map(|turns| {
                (self.noise(turns * sample_rate_hz) * sample_rate_hz / 2.0).sqrt() * (TAU * turns * delay).cos()
            });
            (gain * terms.sum::<f64>() / POINTS as f64 * (PI * delay / NOISE_TAPS as f64).cos().powi(2)) as f32
        })
    }

    /// What a symbol of 1 becomes, at [`PHASES`] times in each of [`SPAN`] symbols, from [`LEAD`] before it is sent.
    pub fn pulse(&self, centre_hz: f64, symbol_rate_hz: f64, gain: f64) -> Vec<Complex32> {
        let symbols = SPAN.next_power_of_two();
        let scale = gain * (2.0 * symbol_rate_hz).sqrt() / symbols as f64;
        let mut pulse = Vec::from_iter((0..symbols * PHASES).map(|bin| {
            let turns = bin as f64 / symbols as f64;
            let shape = raised_cosine(turns - centre_hz / symbol_rate_hz, ROLL_OFF);
            let delay = || Complex64::from_polar(scale * shape.sqrt(), -TAU * turns * LEAD as f64);
            let value = if shape > 0.0 { delay() * self.response(turns * symbol_rate_hz) } else { Complex64::ZERO };
            Complex32::new(value.re as f32, value.im as f32)
        }));
        FftPlanner::new().plan_fft_inverse(pulse.len()).process(&mut pulse);
        pulse
    }
}
