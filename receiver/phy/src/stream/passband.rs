//! The polyphase filter that takes a line's band out of its real samples, at any time between them.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use num_complex::Complex64;

use crate::{BackendError, FeedSpec};

const SPAN_SYMBOLS: f64 = 12.0;
/// In symbol rates from the centre. The filter is flat to 0.6, and stops the band's mirror image from about 0.95.
const CUTOFF: f64 = 0.78;
/// The band that a feed must hold, likewise.
const HALF_WIDTH: f64 = 0.6;
/// The phase at the band's centre moves in steps of at most a turn over this, which leaves noise 50 dB down.
const STEPS_PER_TURN: f64 = 600.0;
const MAX_SAMPLES_PER_SYMBOL: f64 = 270.0;

/// It knows no pulse shape: matching the pulse is left to the equalizer.
#[derive(Debug, PartialEq)]
pub struct Passband {
    pub samples_per_symbol: f64,
    /// At the band's centre.
    pub radians_per_symbol: f64,
    /// A multiple of 16.
    pub taps: usize,
    /// Times between one sample and the next: a power of two.
    pub phases: usize,
    /// For each phase, the real parts of its taps and then the imaginary ones.
    pub weights: Vec<f32>,
}

/// A weight of a low-pass filter that is `length` samples long and has a gain of 1, `delay` samples from its centre.
/// It is moved up to `centre`, which like `cutoff` is in turns a sample.
pub(super) fn windowed_sinc(delay: f64, length: f64, cutoff: f64, centre: f64) -> Complex64 {
    let (angle, place) = (TAU * cutoff * delay, (2.0 * delay / length).clamp(-1.0, 1.0));
    // Between Hamming's window and Blackman's.
    let window = 0.46 + 0.49 * (PI * place).cos() + 0.05 * (TAU * place).cos();
    Complex64::from_polar(
        2.0 * cutoff * window * if angle == 0.0 { 1.0 } else { angle.sin() / angle },
        TAU * centre * delay,
    )
}

impl Passband {
    /// Whether a feed holds this band.
    pub fn check(feed: &FeedSpec, centre_hz: f64, symbol_rate_hz: f64) -> Result<(), BackendError> {
        let rates_hz = 2.0 * (centre_hz + HALF_WIDTH * symbol_rate_hz)..=MAX_SAMPLES_PER_SYMBOL * symbol_rate_hz;
        let (rate_hz, least_hz, most_hz) = (feed.sample_rate_hz, rates_hz.start().ceil(), rates_hz.end());
        Err(BackendError::UnusableBand(match () {
            () if feed.format.complex => "the feed is complex, but a line must have real samples".to_owned(),
            () if rates_hz.contains(&rate_hz) => return Ok(()),
            () => format!("the sample rate is {rate_hz} Hz, but must be {least_hz} to {most_hz} for this line"),
        }))
    }

    fn new(sample_rate_hz: f64, centre_hz: f64, symbol_rate_hz: f64) -> Self {
        let (samples_per_symbol, centre) = (sample_rate_hz / symbol_rate_hz, centre_hz / sample_rate_hz);
        let taps = ((SPAN_SYMBOLS * samples_per_symbol) as usize).next_multiple_of(16);
        let phases = ((STEPS_PER_TURN * centre).ceil() as usize).next_power_of_two();
        let mut weights = Vec::with_capacity(2 * taps * phases);
        for phase in 0..phases {
            let time = (taps / 2 - 1) as f64 + phase as f64 / phases as f64;
            // A real tone puts half its amplitude at the negative frequency.
            let weight = |tap| 2.0 * windowed_sinc(time - tap as f64, taps as f64, CUTOFF / samples_per_symbol, centre);
            let row = Vec::from_iter((0..taps).map(weight));
            weights.extend(row.iter().map(|weight| weight.re as f32).chain(row.iter().map(|weight| weight.im as f32)));
        }
        Self { samples_per_symbol, radians_per_symbol: TAU * centre_hz / symbol_rate_hz, taps, phases, weights }
    }
}

/// One feed's filters, which its lines share.
#[derive(Debug)]
pub struct Passbands {
    feed: FeedSpec,
    made: Vec<([f64; 2], Arc<Passband>)>,
}

impl Passbands {
    pub fn new(feed: FeedSpec) -> Self {
        Self { feed, made: Vec::new() }
    }

    pub fn get(&mut self, centre_hz: f64, symbol_rate_hz: f64) -> Result<Arc<Passband>, BackendError> {
        if let Some((_, passband)) = self.made.iter().find(|made| made.0 == [centre_hz, symbol_rate_hz]) {
            return Ok(passband.clone());
        }
        Passband::check(&self.feed, centre_hz, symbol_rate_hz)?;
        let passband = Arc::new(Passband::new(self.feed.sample_rate_hz, centre_hz, symbol_rate_hz));
        self.made.push(([centre_hz, symbol_rate_hz], passband.clone()));
        Ok(passband)
    }
}
