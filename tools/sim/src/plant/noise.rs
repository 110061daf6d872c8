//! What the plant adds to the modems' signals: ingress, white noise and impulses.

use std::ops::Range;

use headwater_phy::Complex32;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

use super::Feed;
use crate::{Random, amplitude, phasor};

/// A narrowband interferer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ingress {
    /// From the channel's centre.
    pub offset_hz: f64,
    /// In dBc in a scenario, and in dBFS on a [`Plant`](super::Plant).
    pub level_db: f64,
    /// The width over which it is modulated in amplitude and frequency; 0 for a steady carrier.
    pub bandwidth_hz: f64,
    /// It is off for the first half of each such period and on for the second. `None` if it is always on.
    pub period_s: Option<f64>,
}

impl Ingress {
    /// Its envelope, relative to the carrier. The tones share no period, so the spectrum fills in.
    fn envelope(&self, time_s: f64) -> Complex32 {
        let tone = |share: f64| phasor(time_s * self.bandwidth_hz * share).im;
        let on = self.period_s.is_none_or(|period_s| (time_s / period_s).fract() >= 0.5);
        let level = if on { amplitude(self.level_db) as f32 } else { 0.0 };
        Complex32::from_polar(level * (1.0 + 0.3 * tone(0.173)), 2.0 * tone(0.071) + 1.2 * tone(0.113))
    }

    /// Adds it to samples from number `first` on, in which the channel's centre is at `centre_hz`.
    pub(super) fn add(&self, samples: &mut [Complex32], first: i64, sample_rate_hz: f64, centre_hz: f64) {
        // The envelope is a straight line for a hundredth of its fastest period, or less.
        let run = ((0.02 * sample_rate_hz / self.bandwidth_hz) as usize).clamp(1, 64);
        let turns = (self.offset_hz + centre_hz) / sample_rate_hz;
        let steps: Vec<_> = (0..run).map(|index| phasor(turns * index as f64)).collect();
        for (start, samples) in (first..).step_by(run).zip(samples.chunks_mut(run)) {
            let envelope = |at: i64| self.envelope(at as f64 / sample_rate_hz) * phasor(turns * start as f64);
            let from = envelope(start);
            let slope = (envelope(start + run as i64) - from) / run as f32;
            for (index, (sample, step)) in samples.iter_mut().zip(&steps).enumerate() {
                *sample += (from + slope * index as f32) * step;
            }
        }
    }
}

/// Bursts of white noise across the whole feed, one at a random time in each period.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Impulses {
    pub rate_hz: f64,
    pub length_s: f64,
    /// The share of its period over which an impulse may start. At 1, two can follow each other at once.
    pub jitter: f64,
    /// In a scenario, relative to a channel's signal within that channel. In [`Noise`], in dBFS per Hz.
    pub level_db: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Noise {
    /// White noise, that of quantizing included.
    pub density_dbfs_per_hz: f64,
    pub impulses: Option<Impulses>,
    /// The depth to which mains hum modulates every burst, from 0 to 1.
    pub hum: f64,
}

pub(super) struct NoiseSource {
    noise: Noise,
    feed: Feed,
    random: Random,
    /// The impulse in progress or the next one, and how many periods have had theirs.
    impulse: Range<i64>,
    periods: u64,
}

impl NoiseSource {
    pub fn new(noise: Noise, feed: Feed, seed: u64) -> Self {
        Self { noise, feed, random: Random::seed_from_u64(seed), impulse: 0..0, periods: 0 }
    }

    /// Of one component of a sample. A real feed has half the bandwidth, and its full-scale tone half the power.
    fn variance(&self, density_dbfs_per_hz: f64) -> f64 {
        amplitude(density_dbfs_per_hz).powi(2) * self.feed.sample_rate_hz
            / if self.feed.format.complex { 2.0 } else { 4.0 }
    }

    fn add_white(&mut self, components: &mut [f32], variance: f64) {
        let deviation = variance.max(0.0).sqrt() as f32;
        components.iter_mut().for_each(|value| *value += deviation * self.random.sample::<f32, _>(StandardNormal));
    }

    /// Adds to the components of the samples from number `first` on, which are then rounded to multiples of `step`.
    pub fn add(&mut self, components: &mut [f32], first: i64, step: f64) {
        self.add_white(components, self.variance(self.noise.density_dbfs_per_hz) - step * step / 12.0);
        let Some(impulses) = self.noise.impulses else { return };
        let width = 1 + usize::from(self.feed.format.complex);
        let end = first + (components.len() / width) as i64;
        loop {
            let at = |sample: i64| (sample.clamp(first, end) - first) as usize * width;
            let within = at(self.impulse.start)..at(self.impulse.end);
            self.add_white(&mut components[within], self.variance(impulses.level_db));
            if self.impulse.end > end {
                return;
            }
            let slack = (1.0 - impulses.length_s * impulses.rate_hz).min(impulses.jitter).max(0.0);
            let start_s = (self.periods as f64 + slack * self.random.random::<f64>()) / impulses.rate_hz;
            let sample = |time_s: f64| (time_s * self.feed.sample_rate_hz) as i64;
            self.impulse = sample(start_s)..sample(start_s + impulses.length_s);
            self.periods += 1;
        }
    }
}
