//! One channel's baseband, and its place in the feed's spectrum.

use std::f64::consts::PI;

use headwater_phy::Complex32;
use rustfft::FftDirection;

use super::path::{Transforms, fast_size};
use super::{Feed, Ingress, OVERLAP};

/// The least oversampling, which leaves room between a pulse's spectrum and its image.
pub(super) const SAMPLES_PER_SYMBOL: f64 = 1.75;
/// The interpolating filter is flat up to this many symbol rates from the centre.
const PASSBAND: f64 = 0.76;

pub(super) struct Band {
    pub frequency_hz: f64,
    pub symbol_rate_hz: f64,
    pub sample_rate_hz: f64,
    /// The channel's frequency less that of the baseband's 0 Hz.
    pub residual_hz: f64,
    pub ingress: Vec<Ingress>,
    centre_bin: i64,
    /// The interpolating filter, from the lowest frequency up.
    taper: Vec<f32>,
    /// Samples from number `origin` on, as far as any burst reaches.
    samples: Vec<Complex32>,
    origin: i64,
    /// The first sample of the next block's transform.
    next: i64,
    ingress_until: i64,
}

impl Band {
    pub fn new(feed: &Feed, feed_size: usize, frequency_hz: f64, symbol_rate_hz: f64) -> Self {
        let bin_hz = feed.sample_rate_hz / feed_size as f64;
        let size = fast_size((SAMPLES_PER_SYMBOL * symbol_rate_hz / bin_hz).ceil() as usize);
        // At a multiple of the overlap, the carrier makes whole turns from block to block.
        let centre_bin = ((frequency_hz - feed.centre_hz) / bin_hz / OVERLAP as f64).round() as i64 * OVERLAP as i64;
        let (edge, half) = (PASSBAND * symbol_rate_hz / bin_hz, (size / 2) as f64);
        let gain = |bin: usize| 0.5 + 0.5 * (PI * (((bin as f64 - half).abs() - edge) / (half - edge)).max(0.0)).cos();
        let first = -((size / OVERLAP) as i64);
        Self {
            frequency_hz,
            symbol_rate_hz,
            sample_rate_hz: size as f64 * bin_hz,
            residual_hz: frequency_hz - feed.centre_hz - centre_bin as f64 * bin_hz,
            ingress: Vec::new(),
            centre_bin,
            taper: (0..size).map(|bin| (gain(bin) / size as f64) as f32).collect(),
            samples: Vec::new(),
            origin: first,
            next: first,
            ingress_until: first,
        }
    }

    /// Has a new band start after so many blocks.
    pub fn skip(&mut self, blocks: i64) {
        let size = self.taper.len();
        self.next += blocks * (size - 2 * size / OVERLAP) as i64;
        (self.origin, self.ingress_until) = (self.next, self.next);
    }

    /// Adds samples from number `first` on. Those that are already in the past are lost.
    pub fn add(&mut self, first: i64, samples: &[Complex32]) {
        let past = ((self.next - first).max(0) as usize).min(samples.len());
        let at = (first.max(self.next) - self.origin) as usize;
        self.samples.resize(self.samples.len().max(at + samples.len() - past), Complex32::ZERO);
        self.samples[at..].iter_mut().zip(&samples[past..]).for_each(|(sum, sample)| *sum += sample);
    }

    /// Adds the band's next block to the feed's spectrum, by overlap-save.
    pub fn mix_into(&mut self, spectrum: &mut [Complex32], block: &mut Vec<Complex32>, transforms: &mut Transforms) {
        let size = self.taper.len();
        self.add_ingress(self.next + size as i64, block);
        let waiting = &self.samples[(self.next - self.origin) as usize..];
        if !waiting.is_empty() {
            block.clear();
            block.extend(&waiting[..size.min(waiting.len())]);
            block.resize(size, Complex32::ZERO);
            transforms.run(block, FftDirection::Forward);
            block.rotate_left(size / 2);
            let (lowest, bins) = (self.centre_bin - (size / 2) as i64, spectrum.len() as i64);
            for (bin, (value, gain)) in (lowest..).zip(block.iter().zip(&self.taper)) {
                if bin.abs() < bins / 2 {
                    spectrum[(bin & (bins - 1)) as usize] += value * gain;
                }
            }
        }
        self.next += (size - 2 * size / OVERLAP) as i64;
        let spent = (self.next - self.origin) as usize;
        if 2 * spent >= self.samples.len() {
            self.samples.drain(..spent.min(self.samples.len()));
            self.origin = self.next;
        }
    }

    fn add_ingress(&mut self, until: i64, scratch: &mut Vec<Complex32>) {
        let first = std::mem::replace(&mut self.ingress_until, until);
        if !self.ingress.is_empty() {
            scratch.clear();
            scratch.resize((until - first) as usize, Complex32::ZERO);
            self.ingress.iter().for_each(|carrier| carrier.add(scratch, first, self.sample_rate_hz, self.residual_hz));
            self.add(first, scratch);
        }
    }
}
