//! The cable plant and the converter at its end: bursts in, blocks of feed samples out.
//!
//! Each burst is shaped, distorted and added to its channel's baseband. One inverse FFT lifts all channels to the feed.

mod band;
mod fading;
mod noise;
mod path;
mod pulse;

use headwater_phy::{Complex32, Encoding, SampleFormat};
use rustfft::FftDirection;

use self::band::{Band, SAMPLES_PER_SYMBOL};
pub use self::fading::Fading;
use self::noise::NoiseSource;
pub use self::noise::{Impulses, Ingress, Noise};
pub use self::path::{Echo, Path};
use self::path::{PathFilter, Transforms};
use crate::{Burst, amplitude, phasor};

/// This part of a transform is dropped at either end.
const OVERLAP: usize = 16;
/// The least transform of a band, whose overlap then outlasts the interpolating filter.
const LEAST_BAND_SIZE: f64 = 1536.0;
const HUM_HZ: f64 = 120.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Feed {
    pub sample_rate_hz: f64,
    pub format: SampleFormat,
    /// The frequency that the feed shows at 0 Hz.
    pub centre_hz: f64,
    /// The master clock at the first sample.
    pub timestamp: u32,
}

/// A modem, as the receiver sees it.
#[derive(Clone, Debug, Default)]
pub struct Sender {
    /// The mean power of the data constellation.
    pub power_dbfs: f64,
    pub frequency_error_hz: f64,
    pub symbol_clock_ppm: f64,
    pub spectrum_inverted: bool,
    /// Of its pulse, if not that of DOCSIS.
    pub roll_off_percent: Option<u8>,
    filter: PathFilter,
}

impl Sender {
    pub fn set_path(&mut self, path: Path) {
        self.filter = PathFilter::new(path, std::mem::take(&mut self.filter.taps));
    }

    /// Filters its bursts with symbol-spaced taps (6.2.15). The one at index `main` adds no delay.
    pub fn set_pre_equalizer(&mut self, taps: &[Complex32], main: usize) {
        self.filter = PathFilter::new(std::mem::take(&mut self.filter.path), (taps.to_vec(), main));
    }
}

pub struct Plant {
    feed: Feed,
    hum: f64,
    noise: NoiseSource,
    bands: Vec<Band>,
    transforms: Transforms,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    components: Vec<f32>,
    position: i64,
}

impl Plant {
    /// Each channel is a frequency and a symbol rate in Hz, and is named by its index from then on.
    pub fn new(feed: Feed, channels: &[(f64, f64)], noise: Noise, seed: u64) -> Self {
        let slowest_hz = channels.iter().map(|channel| channel.1).fold(feed.sample_rate_hz / 8.0, f64::min);
        let size = LEAST_BAND_SIZE * feed.sample_rate_hz / (SAMPLES_PER_SYMBOL * slowest_hz);
        let size = (size as usize).next_power_of_two();
        Self {
            feed,
            hum: noise.hum,
            noise: NoiseSource::new(noise, feed, seed),
            bands: channels
                .iter()
                .map(|&(frequency_hz, rate_hz)| Band::new(&feed, size, frequency_hz, rate_hz))
                .collect(),
            transforms: Transforms::new(),
            spectrum: vec![Complex32::ZERO; size],
            scratch: Vec::new(),
            components: Vec::new(),
            position: 0,
        }
    }

    /// The index of a channel, which is added if it is new. One added here is at least an eighth of the sample rate wide,
    /// or as wide as one given to [`Self::new`]; else its filter is less exact.
    pub fn channel(&mut self, frequency_hz: f64, symbol_rate_hz: f64) -> usize {
        let size = self.spectrum.len();
        let known = |band: &Band| (band.frequency_hz, band.symbol_rate_hz) == (frequency_hz, symbol_rate_hz);
        self.bands.iter().position(known).unwrap_or_else(|| {
            let mut band = Band::new(&self.feed, size, frequency_hz, symbol_rate_hz);
            band.skip(self.position / (size - 2 * size / OVERLAP) as i64);
            self.bands.push(band);
            self.bands.len() - 1
        })
    }

    pub fn add_ingress(&mut self, channel: usize, ingress: Ingress) {
        self.bands[channel].ingress.push(ingress);
    }

    /// The first sample of the next block.
    pub fn position(&self) -> i64 {
        self.position
    }

    /// Bursts that start before this time are to be sent before the next block is taken.
    pub fn horizon_s(&self) -> f64 {
        (self.position as f64 + 1.1 * self.spectrum.len() as f64) / self.feed.sample_rate_hz
    }

    /// Sends a burst whose first symbol or chip is centred `arrival_s` after the feed's first sample.
    pub fn send(&mut self, channel: usize, burst: &Burst, sender: &mut Sender, arrival_s: f64, phase_turns: f64) {
        let (band, samples) = (&mut self.bands[channel], &mut self.scratch);
        let step = band.symbol_rate_hz * (1.0 + sender.symbol_clock_ppm * 1e-6) / band.sample_rate_hz;
        let centre = arrival_s * band.sample_rate_hz;
        let shaped_from = (centre - pulse::HALF_SPAN as f64 / step).ceil();
        let margin = (sender.filter.spread_s(band.symbol_rate_hz) * band.sample_rate_hz).ceil() as usize;
        samples.clear();
        samples.resize(margin, Complex32::ZERO);
        match burst.chips.is_empty() {
            true => pulse::shape(&burst.symbols, sender.roll_off_percent, (shaped_from - centre) * step, step, samples),
            false => pulse::shape(&burst.chips, sender.roll_off_percent, (shaped_from - centre) * step, step, samples),
        }
        samples.resize(samples.len() + margin, Complex32::ZERO);
        if sender.spectrum_inverted {
            samples.iter_mut().for_each(|sample| *sample = sample.conj());
        }
        if !sender.filter.is_flat() {
            sender.filter.apply(samples, (band.sample_rate_hz, band.symbol_rate_hz), &mut self.transforms);
        }
        let first = shaped_from as i64 - margin as i64;
        let gain = amplitude(sender.power_dbfs) as f32 / burst.mean_energy.sqrt();
        let turns = (band.residual_hz + sender.frequency_error_hz) / band.sample_rate_hz;
        let steps: [Complex32; 32] = std::array::from_fn(|index| phasor(turns * index as f64) * gain);
        for (start, run) in (first..).step_by(steps.len()).zip(samples.chunks_mut(steps.len())) {
            let mut carrier = phasor(phase_turns + turns * (start - first) as f64);
            if self.hum > 0.0 {
                carrier *= 1.0 + self.hum as f32 * phasor(HUM_HZ * start as f64 / band.sample_rate_hz).re;
            }
            run.iter_mut().zip(&steps).for_each(|(sample, step)| *sample *= carrier * step);
        }
        band.add(first, samples);
    }

    /// The feed's next samples, in its format.
    pub fn next_block(&mut self) -> Vec<u8> {
        self.spectrum.fill(Complex32::ZERO);
        for band in &mut self.bands {
            band.mix_into(&mut self.spectrum, &mut self.scratch, &mut self.transforms);
        }
        self.transforms.run(&mut self.spectrum, FftDirection::Inverse);
        let dropped = self.spectrum.len() / OVERLAP;
        let samples = &self.spectrum[dropped..self.spectrum.len() - dropped];
        self.components.clear();
        if self.feed.format.complex {
            self.components.extend(samples.iter().flat_map(|sample| [sample.re, sample.im]));
        } else {
            self.components.extend(samples.iter().map(|sample| sample.re));
        }
        let encoding = self.feed.format.encoding;
        let step = match encoding {
            Encoding::U8 | Encoding::I8 => 1.0 / 128.0,
            Encoding::I16 | Encoding::I16BigEndian => 1.0 / 32768.0,
            Encoding::F32 => 0.0,
        };
        self.noise.add(&mut self.components, self.position, step);
        self.position += samples.len() as i64;
        quantize(&self.components, encoding)
    }
}

/// Rounds and clips. A cast truncates and saturates, so signed values are cast while offset to be positive.
pub(crate) fn quantize(components: &[f32], encoding: Encoding) -> Vec<u8> {
    let values = components.iter();
    match encoding {
        Encoding::U8 => values.map(|value| (value * 128.0 + 128.0) as u8).collect(),
        Encoding::I8 => values.map(|value| (value * 128.0 + 128.5) as u8 ^ 0x80).collect(),
        Encoding::I16BigEndian => {
            values.flat_map(|value| ((value * 32768.0 + 32768.5) as u16 ^ 0x8000).to_be_bytes()).collect()
        }
        Encoding::I16 => values.flat_map(|value| ((value * 32768.0 + 32768.5) as u16 ^ 0x8000).to_le_bytes()).collect(),
        Encoding::F32 => values.flat_map(|value| value.to_le_bytes()).collect(),
    }
}
