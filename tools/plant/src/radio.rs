//! A modem's transmitter and its path to the receiver: what ranging corrects, and the truth about how well it has.

use std::f64::consts::{PI, TAU};

use headwater_phy::Complex32;
use headwater_sim::{Echo, Path, Sender};
use headwater_standards::docsis::{ROLL_OFF_PERCENT, Ucd};
use rand::Rng;

use crate::Random;
use crate::downstream::{Adjustment, Equalizer};

const ROUND_TRIP_S: std::ops::Range<f64> = 20e-6..1.6e-3;
const LEVEL_SPREAD_DB: f64 = 8.0;
const CLOCK_PPM: f64 = 50.0;
/// Each echo's longest delay and highest level (Table 4-2). It may be up to 10 dB weaker.
const ECHOES: [(f64, f64); 3] = [(0.5e-6, -10.0), (1.0e-6, -20.0), (1.5e-6, -30.0)];
/// The pre-equalizer's length, and the index of its main tap until a RNG-RSP moves it (6.2.15).
const TAPS: usize = 24;
const FIRST_MAIN_TAP: usize = 7;
/// Symbols on either side of a pulse in which its distortion is counted.
const PULSE_SPAN: i32 = 32;

/// The level for a symbol rate, at the density of `level_dbfs` at 5.12 Msym/s.
pub fn target_dbfs(level_dbfs: f64, ucd: &Ucd) -> f64 {
    level_dbfs + 10.0 * (f64::from(ucd.symbol_rate_hz) / 5.12e6).log10()
}

pub struct Radio {
    pub sender: Sender,
    /// The round trip, less the ranging offset.
    pub late_s: f64,
    echoes: Vec<Echo>,
    taps: Vec<Complex32>,
    main_tap: usize,
}

/// How a modem's bursts arrive. It is worked out from the modem's settings and path, with no help from the receiver.
#[derive(Clone, Copy, Debug)]
pub struct Truth {
    /// To the instant at which its pulse is least distorted.
    pub late_symbols: f64,
    pub power_dbfs: f64,
    pub frequency_error_hz: f64,
    /// The energy of intersymbol interference, over that of the symbol.
    pub distortion: f64,
}

impl Radio {
    /// Cold, and anywhere in the plant.
    pub fn new(ucd: &Ucd, level_dbfs: f64, random: &mut Random) -> Self {
        let echoes = Vec::from(ECHOES.map(|(delay_s, level_db)| Echo {
            delay_s: delay_s - random.random_range(0.0..0.4e-6),
            level_db: level_db - random.random_range(0.0..10.0),
            phase_turns: random.random(),
        }));
        let mut sender = Sender::default();
        sender.set_path(Path { echoes: echoes.clone(), ..Path::default() });
        sender.power_dbfs = target_dbfs(level_dbfs, ucd) + LEVEL_SPREAD_DB * random.random_range(-1.0..1.0);
        sender.frequency_error_hz = f64::from(ucd.frequency_hz) * 1e-6 * CLOCK_PPM * random.random_range(-1.0..1.0);
        // On S-CDMA the chip clock is locked to the downstream.
        sender.symbol_clock_ppm = if ucd.scdma.is_some() { 0.0 } else { CLOCK_PPM * random.random_range(-1.0..1.0) };
        let mut taps = vec![Complex32::ZERO; TAPS];
        taps[FIRST_MAIN_TAP] = Complex32::ONE;
        Self { sender, late_s: random.random_range(ROUND_TRIP_S), echoes, taps, main_tap: FIRST_MAIN_TAP }
    }

    pub fn adjust(&mut self, adjustment: &Adjustment) {
        // Like a real modem's, its range is limited.
        self.late_s = (self.late_s - adjustment.earlier_s).clamp(-ROUND_TRIP_S.end, ROUND_TRIP_S.end);
        self.sender.power_dbfs += adjustment.power_db;
        self.sender.frequency_error_hz += adjustment.frequency_hz;
        if let Some(equalizer) = &adjustment.equalizer {
            self.load(equalizer);
        }
    }

    /// 6.2.15. The product of the two main taps lands on the new main tap, and the taps' energy is made 1.
    fn load(&mut self, new: &Equalizer) {
        let (present, main) = if new.replace { (&[Complex32::ONE][..], 0) } else { (&self.taps[..], self.main_tap) };
        let convolved = |at: usize| -> Complex32 {
            let product =
                |(index, tap): (usize, &Complex32)| Some(tap * new.taps.get((at + main).checked_sub(index)?)?);
            present.iter().enumerate().filter_map(product).sum()
        };
        let taps = Vec::from_iter((0..TAPS).map(convolved));
        let norm = taps.iter().map(Complex32::norm_sqr).sum::<f32>().sqrt();
        if norm.is_normal() {
            (self.taps, self.main_tap) = (taps.iter().map(|tap| tap / norm).collect(), new.main);
            self.sender.set_pre_equalizer(&self.taps, self.main_tap);
        }
    }

    /// The energies of a symbol and of its interference after the matched filter, when sampled `offset` symbols late.
    fn pulse_energies(&self, offset: f64, symbol_rate_hz: f64) -> (f64, f64) {
        let path = |symbol: i32| {
            let time = f64::from(symbol) + offset;
            let echo = |echo: &Echo| {
                let level = 10f64.powf(echo.level_db / 20.0) * raised_cosine(time - echo.delay_s * symbol_rate_hz);
                Complex32::from_polar(level as f32, (TAU * echo.phase_turns) as f32)
            };
            self.echoes.iter().map(echo).sum::<Complex32>() + raised_cosine(time) as f32
        };
        let path = Vec::from_iter((-PULSE_SPAN..=PULSE_SPAN).map(path));
        let mut pulse = vec![Complex32::ZERO; path.len() + TAPS];
        for (delay, tap) in self.taps.iter().enumerate() {
            pulse[delay..].iter_mut().zip(&path).for_each(|(sum, value)| *sum += tap * value);
        }
        let symbol = pulse.remove(PULSE_SPAN as usize + self.main_tap).norm_sqr();
        (symbol.into(), pulse.iter().map(Complex32::norm_sqr).sum::<f32>().into())
    }

    pub fn truth(&self, symbol_rate_hz: f64) -> Truth {
        let distortion = |offset: f64| {
            let (symbol, interference) = self.pulse_energies(offset, symbol_rate_hz);
            interference / symbol
        };
        let (mut offset, mut step) = (0.0, 0.5);
        while step > 1e-4 {
            offset += if distortion(offset + 1e-3) < distortion(offset - 1e-3) { step } else { -step };
            step /= 2.0;
        }
        let (symbol, interference) = self.pulse_energies(offset, symbol_rate_hz);
        Truth {
            late_symbols: self.late_s * symbol_rate_hz + offset,
            power_dbfs: self.sender.power_dbfs + 10.0 * (symbol + interference).log10(),
            frequency_error_hz: self.sender.frequency_error_hz,
            distortion: interference / symbol,
        }
    }
}

/// `time` symbols from its centre.
fn raised_cosine(time: f64) -> f64 {
    let sinc = |x: f64| if x.abs() < 1e-9 { 1.0 } else { (PI * x).sin() / (PI * x) };
    let excess = f64::from(ROLL_OFF_PERCENT) / 100.0 * time;
    sinc(time) * PI / 4.0 * (sinc(excess + 0.5) + sinc(excess - 0.5))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn updates_convolve_and_cancel_an_echo() {
        let ucd = headwater_sim::profiles::qpsk(1, 20_000_000, 2_560_000);
        let mut radio = Radio::new(&ucd, -20.0, &mut Random::seed_from_u64(1));
        radio.echoes = vec![Echo { delay_s: 2.0 / 2.56e6, level_db: -20.0, phase_turns: 0.0 }];
        let mut distortion_db_after = |taps: &[f32], main, replace| {
            radio.load(&Equalizer { taps: taps.iter().map(Complex32::from).collect(), main, replace });
            (10.0 * radio.truth(2.56e6).distortion.log10()).round()
        };
        // (1 + x)(1 − x) = 1 − x², and (1 − x²)(1 + x²) = 1 − x⁴.
        assert_eq!(distortion_db_after(&[0.0, 1.0, 0.0, -0.1], 1, false), -40.0);
        assert!(distortion_db_after(&[0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.01], 2, false) < -70.0);
        assert_eq!(distortion_db_after(&[1.0], 0, true), -20.0);
    }
}
