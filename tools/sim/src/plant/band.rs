//! One band of an overlap-save synthesis filter bank, which interpolates a channel's baseband to the feed's sample rate
//! and shifts it to the channel's frequency.
//!
//! ```text
//! Y[centre_bin + k] += G[k] · X[k]
//! ```
//!
//! X is the FFT of a block of baseband, and Y the spectrum of the feed's block. Both have the same bin spacing. The
//! interpolation filter G is flat over the signal, and falls to 0 at the baseband's Nyquist frequency as a raised cosine.
//!
//! In: bursts as baseband samples, in any order. Out: the band's part of each block's spectrum, with its ingress.

use std::f64::consts::PI;

use headwater_phy::Complex32;
use rustfft::FftDirection;

use super::feed::SimulatedFeed;
use super::fft::{FftCache, fast_fft_size};
use super::ingress::Ingress;
use super::wide_noise::WideNoiseGenerator;

/// Overlap-save discards 1/`OVERLAP_DIVISOR` of each block at either end.
pub(super) const OVERLAP_DIVISOR: usize = 16;
/// The least oversampling of a baseband. It leaves a transition band between a pulse's spectrum and its image.
pub(super) const MIN_SAMPLES_PER_SYMBOL: f64 = 1.75;
/// The interpolation filter is flat up to this many symbol rates from the centre.
const PASSBAND_SYMBOL_RATES: f64 = 0.76;

/// The samples that overlap-save keeps of each block, which is also the step from one block to the next.
pub(super) fn hop_samples(fft_size: usize) -> usize {
    fft_size - 2 * fft_size / OVERLAP_DIVISOR
}

/// The gains of G from the lowest frequency up, divided by the FFT's size.
fn interpolation_filter(fft_size: usize, passband_bins: f64) -> Vec<f32> {
    let nyquist_bins = (fft_size / 2) as f64;
    let gain = |bin: usize| {
        let offset_bins = (bin as f64 - nyquist_bins).abs();
        let into_transition = ((offset_bins - passband_bins) / (nyquist_bins - passband_bins)).max(0.0);
        0.5 + 0.5 * (PI * into_transition).cos()
    };
    (0..fft_size).map(|bin| (gain(bin) / fft_size as f64) as f32).collect()
}

/// One channel's baseband. Its samples are numbered from the time of the feed's first sample.
pub(super) struct SynthesisBand {
    pub frequency_hz: f64,
    pub symbol_rate_hz: f64,
    /// The baseband's sample rate.
    pub sample_rate_hz: f64,
    /// Where the channel's centre lies in the baseband. It is what `centre_bin` leaves of the shift in frequency.
    pub residual_hz: f64,
    pub ingress: Vec<Ingress>,
    pub wide_noise: Vec<WideNoiseGenerator>,
    /// The bin of the feed's spectrum on which the baseband's 0 Hz lands.
    centre_bin: i64,
    /// The interpolation filter G. Its length is the size of the band's FFT.
    filter: Vec<f32>,
    /// The sum of all bursts so far, from sample `buffer_start` to the end of the last one.
    buffer: Vec<Complex32>,
    buffer_start: i64,
    /// The first sample of the next block, including its overlap.
    block_start: i64,
    /// The first sample to which ingress has not been added yet.
    ingress_end: i64,
}

impl SynthesisBand {
    /// A band that starts with the feed's block number `first_block`.
    pub fn new(
        feed: &SimulatedFeed,
        feed_fft_size: usize,
        frequency_hz: f64,
        symbol_rate_hz: f64,
        first_block: i64,
    ) -> Self {
        let bin_hz = feed.sample_rate_hz / feed_fft_size as f64;
        let fft_size = fast_fft_size((MIN_SAMPLES_PER_SYMBOL * symbol_rate_hz / bin_hz).ceil() as usize);
        let offset_hz = frequency_hz - feed.centre_hz;
        // On a multiple of the overlap's divisor, the carrier makes whole turns from one block to the next.
        let centre_bin = (offset_hz / bin_hz / OVERLAP_DIVISOR as f64).round() as i64 * OVERLAP_DIVISOR as i64;
        let block_start = first_block * hop_samples(fft_size) as i64 - (fft_size / OVERLAP_DIVISOR) as i64;
        Self {
            frequency_hz,
            symbol_rate_hz,
            sample_rate_hz: fft_size as f64 * bin_hz,
            residual_hz: offset_hz - centre_bin as f64 * bin_hz,
            ingress: Vec::new(),
            wide_noise: Vec::new(),
            centre_bin,
            filter: interpolation_filter(fft_size, PASSBAND_SYMBOL_RATES * symbol_rate_hz / bin_hz),
            buffer: Vec::new(),
            buffer_start: block_start,
            block_start,
            ingress_end: block_start,
        }
    }

    /// Adds `samples` to the baseband from `first_sample` on. Any that lie before the next block are lost.
    pub fn add(&mut self, first_sample: i64, samples: &[Complex32]) {
        let lost = ((self.block_start - first_sample).max(0) as usize).min(samples.len());
        let samples = &samples[lost..];
        let offset = (first_sample.max(self.block_start) - self.buffer_start) as usize;
        self.buffer.resize(self.buffer.len().max(offset + samples.len()), Complex32::ZERO);
        for (sum, sample) in self.buffer[offset..].iter_mut().zip(samples) {
            *sum += sample;
        }
    }

    /// Adds the band's next block to the feed's spectrum.
    pub fn mix_into(&mut self, feed_spectrum: &mut [Complex32], scratch: &mut Vec<Complex32>, fft: &mut FftCache) {
        let fft_size = self.filter.len();
        self.add_ingress_until(self.block_start + fft_size as i64, scratch);
        let pending = &self.buffer[(self.block_start - self.buffer_start) as usize..];
        if !pending.is_empty() {
            scratch.clear();
            scratch.extend(&pending[..fft_size.min(pending.len())]);
            scratch.resize(fft_size, Complex32::ZERO);
            fft.transform(scratch, FftDirection::Forward);
            // The filter lists the lowest frequency first.
            scratch.rotate_left(fft_size / 2);
            self.filter_into(feed_spectrum, scratch);
        }
        self.advance();
    }

    /// Computes `Y[centre_bin + k] += G[k] · X[k]`, leaving out what lies beyond the feed's Nyquist frequency.
    fn filter_into(&self, feed_spectrum: &mut [Complex32], band_spectrum: &[Complex32]) {
        let lowest_bin = self.centre_bin - (band_spectrum.len() / 2) as i64;
        let feed_bins = feed_spectrum.len() as i64;
        for (bin, (value, gain)) in (lowest_bin..).zip(band_spectrum.iter().zip(&self.filter)) {
            if bin.abs() < feed_bins / 2 {
                // The feed's FFT size is a power of two, so the mask wraps negative bins round to its end.
                feed_spectrum[(bin & (feed_bins - 1)) as usize] += value * gain;
            }
        }
    }

    /// Steps to the next block, and drops the samples before it once they fill half the buffer.
    fn advance(&mut self) {
        self.block_start += hop_samples(self.filter.len()) as i64;
        let used = (self.block_start - self.buffer_start) as usize;
        if 2 * used >= self.buffer.len() {
            self.buffer.drain(..used.min(self.buffer.len()));
            self.buffer_start = self.block_start;
        }
    }

    fn add_ingress_until(&mut self, end_sample: i64, scratch: &mut Vec<Complex32>) {
        let first_sample = std::mem::replace(&mut self.ingress_end, end_sample);
        if self.ingress.is_empty() && self.wide_noise.is_empty() {
            return;
        }
        scratch.clear();
        scratch.resize((end_sample - first_sample) as usize, Complex32::ZERO);
        for carrier in &self.ingress {
            carrier.add_to(scratch, first_sample, self.sample_rate_hz, self.residual_hz);
        }
        for noise in &mut self.wide_noise {
            noise.add_to(scratch, first_sample);
        }
        self.add(first_sample, scratch);
    }
}
