//! The linear distortion between one modem and the receiver.

use std::collections::BTreeMap;

use headwater_phy::Complex32;
use rustfft::FftPlanner;

use crate::{amplitude, phasor};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Echo {
    /// Negative for an echo before the main path.
    pub delay_s: f64,
    pub level_db: f64,
    pub phase_turns: f64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Path {
    pub echoes: Vec<Echo>,
    pub tilt_db_per_mhz: f64,
    pub group_delay_ns_per_mhz: f64,
    /// The loss half a symbol rate above the centre, as near a diplexer. It grows with the fourth power of the offset.
    pub edge_loss_db: f64,
}

impl Path {
    pub fn is_flat(&self) -> bool {
        *self == Self::default()
    }

    fn response(&self, offset_hz: f64, symbol_rate_hz: f64) -> Complex32 {
        let echo = |echo: &Echo| phasor(echo.phase_turns - offset_hz * echo.delay_s) * amplitude(echo.level_db) as f32;
        let edge = (2.0 * offset_hz / symbol_rate_hz).max(0.0).powi(4);
        let gain = amplitude(self.tilt_db_per_mhz * offset_hz * 1e-6 - self.edge_loss_db * edge);
        let dispersion = phasor(-0.5e-15 * self.group_delay_ns_per_mhz * offset_hz * offset_hz);
        (1.0 + self.echoes.iter().map(echo).sum::<Complex32>()) * dispersion * gain as f32
    }

    /// How far it spreads a pulse, either way.
    fn spread_s(&self, symbol_rate_hz: f64) -> f64 {
        let echoes = self.echoes.iter().map(|echo| echo.delay_s.abs()).fold(0.0, f64::max);
        echoes + 1e-15 * self.group_delay_ns_per_mhz.abs() * symbol_rate_hz
    }
}

/// A path with its frequency response on one band, for each length of transform used so far.
#[derive(Clone, Debug, Default)]
pub(super) struct PathFilter {
    pub path: Path,
    /// A pre-equalizer's symbol-spaced taps, or none, and the index of the main one.
    pub taps: (Vec<Complex32>, usize),
    responses: BTreeMap<(usize, u64, u64), Vec<Complex32>>,
}

impl PathFilter {
    pub fn new(path: Path, taps: (Vec<Complex32>, usize)) -> Self {
        Self { path, taps, responses: BTreeMap::new() }
    }

    pub fn is_flat(&self) -> bool {
        self.path.is_flat() && self.taps.0.is_empty()
    }

    /// How far it spreads a pulse, either way.
    pub fn spread_s(&self, symbol_rate_hz: f64) -> f64 {
        self.path.spread_s(symbol_rate_hz) + self.taps.0.len() as f64 / symbol_rate_hz
    }

    /// Filters samples that have room for the spread at both ends.
    pub fn apply(&mut self, samples: &mut Vec<Complex32>, rates_hz: (f64, f64), transforms: &mut Transforms) {
        let (sample_rate_hz, symbol_rate_hz) = rates_hz;
        let (length, size) = (samples.len(), fast_size(samples.len()));
        let key = (size, sample_rate_hz.to_bits(), symbol_rate_hz.to_bits());
        let response = self.responses.entry(key).or_insert_with(|| {
            let offset_hz = |bin: usize| (((bin + size / 2) % size) as f64 / size as f64 - 0.5) * sample_rate_hz;
            let gain =
                |hz: f64| self.path.response(hz, symbol_rate_hz) * taps_response(&self.taps, hz / symbol_rate_hz);
            (0..size).map(|bin| gain(offset_hz(bin)) / size as f32).collect()
        });
        samples.resize(size, Complex32::ZERO);
        transforms.run(samples, rustfft::FftDirection::Forward);
        samples.iter_mut().zip(response).for_each(|(bin, gain)| *bin *= *gain);
        transforms.run(samples, rustfft::FftDirection::Inverse);
        samples.truncate(length);
    }
}

/// At a frequency in turns a symbol.
fn taps_response((taps, main): &(Vec<Complex32>, usize), turns: f64) -> Complex32 {
    if taps.is_empty() {
        return Complex32::ONE;
    }
    let delay = phasor(-turns);
    taps.iter().rfold(Complex32::ZERO, |sum, tap| sum * delay + tap) * phasor(turns * *main as f64)
}

/// The least of 2 or 3 times a power of two that is at least `length`.
pub(super) fn fast_size(length: usize) -> usize {
    let power = length.next_power_of_two();
    if power / 4 * 3 >= length { power / 4 * 3 } else { power }
}

pub(super) struct Transforms {
    planner: FftPlanner<f32>,
    scratch: Vec<Complex32>,
}

impl Transforms {
    pub fn new() -> Self {
        Self { planner: FftPlanner::new(), scratch: Vec::new() }
    }

    pub fn run(&mut self, samples: &mut [Complex32], direction: rustfft::FftDirection) {
        let fft = self.planner.plan_fft(samples.len(), direction);
        self.scratch.resize(self.scratch.len().max(fft.get_inplace_scratch_len()), Complex32::ZERO);
        fft.process_with_scratch(samples, &mut self.scratch);
    }
}
