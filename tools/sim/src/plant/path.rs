//! The linear distortion between one modem and the receiver: a multipath channel with tilt and group delay, behind the
//! modem's pre-equalizer. It is applied to a whole burst by FFT.
//!
//! ```text
//! H(f) = (1 + Σ a_k · exp(j·2π·(φ_k − f·τ_k)))                     echoes
//!      · exp(−j·π·D·f²)                                            a group delay of D·f
//!      · 10^((tilt·f − edge_loss · max(2f/Rs, 0)⁴) / 20)           amplitude
//!      · Σ c_n · exp(−j·2π·f·(n − main_tap) / Rs)                  pre-equalizer
//! ```
//!
//! f is the offset from the channel's centre, and Rs the symbol rate.
//!
//! In: a burst's baseband samples, with silence at both ends. Out: as many filtered samples.

use std::collections::BTreeMap;

use headwater_phy::Complex32;
use rustfft::FftDirection;

use super::fft::{FftCache, fast_fft_size};
use crate::math::{amplitude, phasor};

/// A slope of group delay of 1 ns/MHz, in seconds per hertz.
const NS_PER_MHZ: f64 = 1e-15;

/// One reflection, relative to the main path.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PathEcho {
    /// Negative for an echo before the main path.
    pub delay_s: f64,
    pub level_db: f64,
    pub phase_turns: f64,
}

/// The plant between one modem and the receiver. The default is a flat path.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SignalPath {
    pub echoes: Vec<PathEcho>,
    pub tilt_db_per_mhz: f64,
    pub group_delay_ns_per_mhz: f64,
    /// The loss half a symbol rate above the centre, as near a diplexer. It grows with the fourth power of the offset.
    pub edge_loss_db: f64,
}

impl SignalPath {
    pub fn is_flat(&self) -> bool {
        *self == Self::default()
    }

    fn response(&self, offset_hz: f64, symbol_rate_hz: f64) -> Complex32 {
        let echo_response =
            |echo: &PathEcho| phasor(echo.phase_turns - offset_hz * echo.delay_s) * amplitude(echo.level_db) as f32;
        let multipath = 1.0 + self.echoes.iter().map(echo_response).sum::<Complex32>();
        let dispersion = phasor(-0.5 * NS_PER_MHZ * self.group_delay_ns_per_mhz * offset_hz * offset_hz);
        let edge_fraction = (2.0 * offset_hz / symbol_rate_hz).max(0.0).powi(4);
        let gain = amplitude(self.tilt_db_per_mhz * offset_hz * 1e-6 - self.edge_loss_db * edge_fraction);
        multipath * dispersion * gain as f32
    }

    /// A bound on how much earlier or later than the main path any of a pulse's energy arrives.
    fn delay_spread_s(&self, symbol_rate_hz: f64) -> f64 {
        let longest_echo_s = self.echoes.iter().map(|echo| echo.delay_s.abs()).fold(0.0, f64::max);
        longest_echo_s + NS_PER_MHZ * self.group_delay_ns_per_mhz.abs() * symbol_rate_hz
    }
}

/// A modem's symbol-spaced transmit filter. With no taps it is off.
#[derive(Clone, Debug, Default)]
pub(super) struct PreEqualizer {
    pub taps: Vec<Complex32>,
    /// The index of the tap that adds no delay.
    pub main_tap: usize,
}

impl PreEqualizer {
    fn response(&self, turns_per_symbol: f64) -> Complex32 {
        if self.taps.is_empty() {
            return Complex32::ONE;
        }
        let symbol_delay = phasor(-turns_per_symbol);
        // Horner's rule for Σ c_n · z^−n.
        let causal_response = self.taps.iter().rfold(Complex32::ZERO, |sum, tap| sum * symbol_delay + tap);
        causal_response * phasor(turns_per_symbol * self.main_tap as f64)
    }
}

/// What a sampled frequency response depends on. The rates are held as their bits, since floats have no order.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct ResponseKey {
    fft_size: usize,
    sample_rate_bits: u64,
    symbol_rate_bits: u64,
}

/// A path and a pre-equalizer in cascade.
#[derive(Clone, Debug, Default)]
pub(super) struct PathFilter {
    pub path: SignalPath,
    pub pre_equalizer: PreEqualizer,
    /// H(f) at the bins of each FFT used so far, divided by the FFT's size.
    responses: BTreeMap<ResponseKey, Vec<Complex32>>,
}

impl PathFilter {
    pub fn new(path: SignalPath, pre_equalizer: PreEqualizer) -> Self {
        Self { path, pre_equalizer, responses: BTreeMap::new() }
    }

    pub fn is_flat(&self) -> bool {
        self.path.is_flat() && self.pre_equalizer.taps.is_empty()
    }

    /// A bound on how far the filter lengthens a burst at each end.
    pub fn delay_spread_s(&self, symbol_rate_hz: f64) -> f64 {
        self.path.delay_spread_s(symbol_rate_hz) + self.pre_equalizer.taps.len() as f64 / symbol_rate_hz
    }

    /// Filters `samples` by circular convolution, so they must start and end with silence as long as the delay spread.
    pub fn apply(
        &mut self,
        samples: &mut Vec<Complex32>,
        sample_rate_hz: f64,
        symbol_rate_hz: f64,
        fft: &mut FftCache,
    ) {
        let length = samples.len();
        let fft_size = fast_fft_size(length);
        let key = ResponseKey {
            fft_size,
            sample_rate_bits: sample_rate_hz.to_bits(),
            symbol_rate_bits: symbol_rate_hz.to_bits(),
        };
        let gain_at = |bin: usize| {
            // The upper half of the bins holds the negative frequencies.
            let offset_hz = (((bin + fft_size / 2) % fft_size) as f64 / fft_size as f64 - 0.5) * sample_rate_hz;
            let gain =
                self.path.response(offset_hz, symbol_rate_hz) * self.pre_equalizer.response(offset_hz / symbol_rate_hz);
            gain / fft_size as f32
        };
        let response = self.responses.entry(key).or_insert_with(|| (0..fft_size).map(gain_at).collect());
        samples.resize(fft_size, Complex32::ZERO);
        fft.transform(samples, FftDirection::Forward);
        for (bin, gain) in samples.iter_mut().zip(response) {
            *bin *= *gain;
        }
        fft.transform(samples, FftDirection::Inverse);
        samples.truncate(length);
    }
}
