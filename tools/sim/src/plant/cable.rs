//! The whole plant: a linear superposition of bursts, ingress and noise. Each burst arrives as
//!
//! ```text
//! r(t) = A · (1 + hum_depth · cos(2π · 120 Hz · t)) · exp(j·2π·(φ + Δf·t) + j·θ(t)) · (h ∗ s)(t − arrival)
//! ```
//!
//! s is its shaped symbols at the modem's own symbol clock, conjugated if the spectrum is inverted, and h is its path.
//! θ is its phase noise.
//! Bursts are summed in their channel's baseband, and one inverse FFT takes all channels to the feed's sample rate.
//!
//! In: bursts, each with its modem and its time of arrival. Out: blocks of feed samples.

use headwater_phy::Complex32;
use headwater_standards::docsis::ROLL_OFF_PERCENT;
use rustfft::FftDirection;

use super::band::{MIN_SAMPLES_PER_SYMBOL, OVERLAP_DIVISOR, SynthesisBand, hop_samples};
use super::feed::SimulatedFeed;
use super::fft::FftCache;
use super::ingress::Ingress;
use super::modem_signal::ModemSignal;
use super::noise::{NoiseGenerator, PlantNoise};
use super::oscillator::add_phase_noise;
use super::pulse;
use super::quantizer::quantize;
use super::wide_noise::{WideNoise, WideNoiseGenerator};
use crate::burst::TransmittedBurst;
use crate::math::{amplitude, phasor};

/// The smallest FFT of a band at which the overlap outlasts the interpolation filter's impulse response.
const MIN_BAND_FFT_SIZE: f64 = 1536.0;
const HUM_HZ: f64 = 120.0;
/// The carrier's phase and the hum are computed afresh after this many samples.
const CARRIER_SEGMENT_SAMPLES: usize = 32;
/// Bursts are wanted this many FFT lengths ahead, which covers the next block, its overlap and the pulses' precursors.
const HORIZON_FFT_LENGTHS: f64 = 1.1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ChannelTuning {
    pub frequency_hz: u32,
    pub symbol_rate_hz: u32,
}

pub struct CablePlant {
    feed: SimulatedFeed,
    hum_depth: f64,
    noise: NoiseGenerator,
    /// One band for each channel.
    bands: Vec<SynthesisBand>,
    fft: FftCache,
    /// The spectrum of the feed's block, and then its samples. Its length is the size of the feed's FFT.
    feed_block: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// The real numbers that are quantized: I and Q in turn, or I alone for a real feed.
    components: Vec<f32>,
    next_sample: i64,
}

impl CablePlant {
    /// The other methods name a channel by its index in `channels`.
    pub fn new(feed: SimulatedFeed, channels: &[ChannelTuning], noise: PlantNoise, seed: u64) -> Self {
        let symbol_rates_hz = channels.iter().map(|channel| f64::from(channel.symbol_rate_hz));
        let slowest_hz = symbol_rates_hz.fold(feed.sample_rate_hz / 8.0, f64::min);
        let min_fft_size = MIN_BAND_FFT_SIZE * feed.sample_rate_hz / (MIN_SAMPLES_PER_SYMBOL * slowest_hz);
        let fft_size = (min_fft_size as usize).next_power_of_two();
        let mut plant = Self {
            feed,
            hum_depth: noise.hum_depth,
            noise: NoiseGenerator::new(noise, feed, seed),
            bands: Vec::new(),
            fft: FftCache::new(),
            feed_block: vec![Complex32::ZERO; fft_size],
            scratch: Vec::new(),
            components: Vec::new(),
            next_sample: 0,
        };
        for &channel in channels {
            plant.add_channel(channel);
        }
        plant
    }

    /// The index of a channel, which is added if it is new.
    ///
    /// A new channel's interpolation filter is less exact if its symbol rate is under an eighth of the sample rate, and
    /// also under that of every channel given to [`Self::new`].
    pub fn find_or_add_channel(&mut self, tuning: ChannelTuning) -> usize {
        let matches = |band: &SynthesisBand| {
            band.frequency_hz == f64::from(tuning.frequency_hz)
                && band.symbol_rate_hz == f64::from(tuning.symbol_rate_hz)
        };
        self.bands.iter().position(matches).unwrap_or_else(|| self.add_channel(tuning))
    }

    fn add_channel(&mut self, ChannelTuning { frequency_hz, symbol_rate_hz }: ChannelTuning) -> usize {
        let fft_size = self.feed_block.len();
        let next_block = self.next_sample / hop_samples(fft_size) as i64;
        self.bands.push(SynthesisBand::new(
            &self.feed,
            fft_size,
            frequency_hz.into(),
            symbol_rate_hz.into(),
            next_block,
        ));
        self.bands.len() - 1
    }

    pub fn add_ingress(&mut self, channel: usize, ingress: Ingress) {
        self.bands[channel].ingress.push(ingress);
    }

    pub fn add_wide_noise(&mut self, channel: usize, noise: WideNoise, seed: u64) {
        let band = &mut self.bands[channel];
        band.wide_noise.push(WideNoiseGenerator::new(noise, band.sample_rate_hz, band.residual_hz, seed));
    }

    /// The number of the next block's first sample.
    pub fn next_sample(&self) -> i64 {
        self.next_sample
    }

    /// Bursts that start before this time must be sent before the next block is taken.
    pub fn horizon_s(&self) -> f64 {
        (self.next_sample as f64 + HORIZON_FFT_LENGTHS * self.feed_block.len() as f64) / self.feed.sample_rate_hz
    }

    /// Sends a burst whose first symbol or chip is centred `arrival_s` after the feed's first sample.
    pub fn send(
        &mut self,
        channel: usize,
        burst: &TransmittedBurst,
        modem: &mut ModemSignal,
        arrival_s: f64,
        phase_turns: f64,
    ) {
        let band = &mut self.bands[channel];
        let samples = &mut self.scratch;
        let first_sample = shape_burst(band, burst, modem, arrival_s, samples);
        add_phase_noise(&modem.phase_noise, first_sample, band.sample_rate_hz, samples);
        if modem.spectrum_inverted {
            for sample in samples.iter_mut() {
                *sample = sample.conj();
            }
        }
        if !modem.filter.is_flat() {
            modem.filter.apply(samples, band.sample_rate_hz, band.symbol_rate_hz, &mut self.fft);
        }

        let gain = amplitude(modem.power_dbfs) as f32 / burst.mean_energy.sqrt();
        let turns_per_sample = (band.residual_hz + modem.frequency_error_hz) / band.sample_rate_hz;
        let rotations: [Complex32; CARRIER_SEGMENT_SAMPLES] =
            std::array::from_fn(|index| phasor(turns_per_sample * index as f64) * gain);
        let segment_starts = (first_sample..).step_by(CARRIER_SEGMENT_SAMPLES);
        for (start, segment) in segment_starts.zip(samples.chunks_mut(CARRIER_SEGMENT_SAMPLES)) {
            let mut carrier = phasor(phase_turns + turns_per_sample * (start - first_sample) as f64);
            if self.hum_depth > 0.0 {
                carrier *= 1.0 + self.hum_depth as f32 * phasor(HUM_HZ * start as f64 / band.sample_rate_hz).re;
            }
            for (sample, rotation) in segment.iter_mut().zip(&rotations) {
                *sample *= carrier * rotation;
            }
        }
        band.add(first_sample, samples);
    }

    /// The feed's next samples, encoded in its format.
    pub fn next_block(&mut self) -> Vec<u8> {
        self.feed_block.fill(Complex32::ZERO);
        for band in &mut self.bands {
            band.mix_into(&mut self.feed_block, &mut self.scratch, &mut self.fft);
        }
        self.fft.transform(&mut self.feed_block, FftDirection::Inverse);
        let overlap = self.feed_block.len() / OVERLAP_DIVISOR;
        let samples = &self.feed_block[overlap..self.feed_block.len() - overlap];
        self.components.clear();
        if self.feed.format.complex {
            self.components.extend(samples.iter().flat_map(|sample| [sample.re, sample.im]));
        } else {
            self.components.extend(samples.iter().map(|sample| sample.re));
        }
        self.noise.add_to(&mut self.components, self.next_sample);
        if let Some(image) = self.feed.image.filter(|_| self.feed.format.complex) {
            image.add_to(&mut self.components);
        }
        self.next_sample += samples.len() as i64;
        quantize(&self.components, self.feed.format.encoding)
    }
}

/// Fills `samples` with a burst's pulses at the band's sample rate, with enough silence at both ends for the modem's path
/// to spread into. Returns the number of the first sample.
fn shape_burst(
    band: &SynthesisBand,
    burst: &TransmittedBurst,
    modem: &ModemSignal,
    arrival_s: f64,
    samples: &mut Vec<Complex32>,
) -> i64 {
    let symbols_per_sample = band.symbol_rate_hz * (1.0 + modem.symbol_clock_ppm * 1e-6) / band.sample_rate_hz;
    let arrival_sample = arrival_s * band.sample_rate_hz;
    let first_pulse_sample = (arrival_sample - pulse::HALF_SPAN_SYMBOLS as f64 / symbols_per_sample).ceil();
    let start_symbols = (first_pulse_sample - arrival_sample) * symbols_per_sample;
    let margin_samples = (modem.filter.delay_spread_s(band.symbol_rate_hz) * band.sample_rate_hz).ceil() as usize;
    let roll_off_percent = modem.roll_off_percent.unwrap_or(ROLL_OFF_PERCENT);
    let arrival_symbols = arrival_s * band.symbol_rate_hz;
    let jitter = modem.timing_jitter.map(|jitter| move |time_symbols: f64| jitter.at(arrival_symbols + time_symbols));
    samples.clear();
    samples.resize(margin_samples, Complex32::ZERO);
    if burst.is_spread() {
        pulse::shape(&burst.chips, roll_off_percent, start_symbols, symbols_per_sample, jitter, samples);
    } else {
        pulse::shape(&burst.symbols, roll_off_percent, start_symbols, symbols_per_sample, jitter, samples);
    }
    samples.resize(samples.len() + margin_samples, Complex32::ZERO);
    first_pulse_sample as i64 - margin_samples as i64
}
