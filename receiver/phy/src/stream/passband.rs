//! The design of a line's polyphase band-pass filter, by the window method.
//!
//! ```text
//! h(t) = 2 × 2 f_c sinc(2 f_c t) × window(t) × e^(j 2π f_0 t)
//! ```
//!
//! f_0 is the band's centre and f_c the cutoff on either side of it. The filter passes only positive frequencies, so it
//! gives the band's analytic signal from real samples, at any time between them. The band stays at its own frequency.
//!
//! In: the sample rate, and the band's centre and symbol rate. Out: the weights that the stream stage filters with.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use num_complex::Complex64;

use crate::{BackendError, FeedSpec};

/// The filter's length.
const SPAN_SYMBOLS: f64 = 12.0;
/// Its taps are a multiple of this, which is one vector of the CPU backend's.
const TAP_MULTIPLE: usize = 16;
/// f_c, in symbol rates. The filter is flat to 0.6, and stops the band's mirror image from about 0.95.
const CUTOFF: f64 = 0.78;
/// A feed must hold the band up to this many symbol rates above its centre.
const HALF_WIDTH: f64 = 0.6;
/// The filter has at least this many phases in one period of the band's centre. Rounding a time to the nearest of them
/// leaves noise that is 50 dB down.
const PHASES_PER_TURN: f64 = 600.0;
const MAX_SAMPLES_PER_SYMBOL: f64 = 270.0;

/// A line's band-pass filter. It knows no pulse shape: matching the pulse is left to the equalizer.
#[derive(Debug, PartialEq)]
pub struct Passband {
    pub samples_per_symbol: f64,
    /// The frequency of the band's centre.
    pub radians_per_symbol: f64,
    /// The taps in each phase: a multiple of 16.
    pub taps: usize,
    /// The steps into which it divides a sample: a power of two.
    pub phases: usize,
    /// For each phase, the real parts of its taps and then the imaginary ones.
    pub weights: Vec<f32>,
}

/// The weight, `delay` samples from its centre, of a low-pass filter that is `length` samples long and has a gain of 1.
///
/// The filter is shifted up to the frequency `centre`, which like `cutoff` is in turns a sample.
pub(super) fn windowed_sinc(delay: f64, length: f64, cutoff: f64, centre: f64) -> Complex64 {
    let angle = TAU * cutoff * delay;
    let sinc = if angle == 0.0 { 1.0 } else { angle.sin() / angle };
    // A cosine-sum window between Hamming's and Blackman's, over positions from −1 to 1.
    let position = (2.0 * delay / length).clamp(-1.0, 1.0);
    let window = 0.46 + 0.49 * (PI * position).cos() + 0.05 * (TAU * position).cos();
    Complex64::from_polar(2.0 * cutoff * window * sinc, TAU * centre * delay)
}

impl Passband {
    /// Checks that a feed holds this band.
    pub fn check(feed: &FeedSpec, centre_hz: f64, symbol_rate_hz: f64) -> Result<(), BackendError> {
        if feed.format.complex {
            return Err(BackendError::UnusableBand(
                "the feed is complex, but a line must have real samples".to_owned(),
            ));
        }
        let rate_hz = feed.sample_rate_hz;
        let min_rate_hz = 2.0 * (centre_hz + HALF_WIDTH * symbol_rate_hz);
        let max_rate_hz = MAX_SAMPLES_PER_SYMBOL * symbol_rate_hz;
        if !(min_rate_hz..=max_rate_hz).contains(&rate_hz) {
            return Err(BackendError::UnusableBand(format!(
                "the sample rate is {rate_hz} Hz, but must be {} to {max_rate_hz} for this line",
                min_rate_hz.ceil()
            )));
        }
        Ok(())
    }

    fn new(sample_rate_hz: f64, centre_hz: f64, symbol_rate_hz: f64) -> Self {
        let samples_per_symbol = sample_rate_hz / symbol_rate_hz;
        // Both are in turns a sample.
        let centre = centre_hz / sample_rate_hz;
        let cutoff = CUTOFF / samples_per_symbol;
        let taps = ((SPAN_SYMBOLS * samples_per_symbol) as usize).next_multiple_of(TAP_MULTIPLE);
        let phases = ((PHASES_PER_TURN * centre).ceil() as usize).next_power_of_two();
        let mut weights = Vec::with_capacity(2 * taps * phases);
        for phase in 0..phases {
            // The output's time, in samples from the first tap's.
            let time = (taps / 2 - 1) as f64 + phase as f64 / phases as f64;
            // The gain is 2, as a real tone has half of its amplitude at the negative frequency.
            let weight = |tap| 2.0 * windowed_sinc(time - tap as f64, taps as f64, cutoff, centre);
            let phase_weights = Vec::from_iter((0..taps).map(weight));
            weights.extend(phase_weights.iter().map(|weight| weight.re as f32));
            weights.extend(phase_weights.iter().map(|weight| weight.im as f32));
        }
        Self { samples_per_symbol, radians_per_symbol: TAU * centre_hz / symbol_rate_hz, taps, phases, weights }
    }
}

/// One feed's filters, which its lines share.
#[derive(Debug)]
pub struct Passbands {
    feed: FeedSpec,
    designs: Vec<Design>,
}

#[derive(Debug)]
struct Design {
    centre_hz: f64,
    symbol_rate_hz: f64,
    passband: Arc<Passband>,
}

impl Passbands {
    pub fn new(feed: FeedSpec) -> Self {
        Self { feed, designs: Vec::new() }
    }

    /// The filter for a band, which is designed when it is first asked for.
    pub fn get(&mut self, centre_hz: f64, symbol_rate_hz: f64) -> Result<Arc<Passband>, BackendError> {
        let is_wanted = |design: &&Design| design.centre_hz == centre_hz && design.symbol_rate_hz == symbol_rate_hz;
        if let Some(design) = self.designs.iter().find(is_wanted) {
            return Ok(design.passband.clone());
        }
        Passband::check(&self.feed, centre_hz, symbol_rate_hz)?;
        let passband = Arc::new(Passband::new(self.feed.sample_rate_hz, centre_hz, symbol_rate_hz));
        self.designs.push(Design { centre_hz, symbol_rate_hz, passband: passband.clone() });
        Ok(passband)
    }
}
