//! Additive white Gaussian noise, and impulse noise as gated bursts of it.
//!
//! ```text
//! variance of a component:  σ² = N0 · fs / 2 on a complex feed,  N0 · fs / 4 on a real one
//! steady noise:             σ² − Δ²/12, as the quantizer's step Δ will add the rest
//! start of impulse n:       (n + jitter · u_n) / rate_hz,  u_n uniform in [0, 1)
//! ```
//!
//! A real feed has half the bandwidth, and its full-scale tone has half the power.
//!
//! In: the components of a block of feed samples, before quantizing. Out: the same with noise added.

use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

use super::feed::SimulatedFeed;
use super::quantizer::quantizer_step;
use crate::math::amplitude;
use crate::random::Random;

/// Bursts of white noise across the whole feed, one at a random time in each period.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Impulses {
    pub rate_hz: f64,
    pub length_s: f64,
    /// The fraction of its period over which an impulse may start. At 1, two can follow each other at once.
    pub jitter: f64,
    /// An impulse's density: in a scenario relative to a channel's signal, and in [`PlantNoise`] in dBFS per Hz.
    pub level_db: f64,
}

/// The disturbances that all of a plant's channels have in common.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PlantNoise {
    /// The density N0 of the white noise, including the quantizer's.
    pub density_dbfs_per_hz: f64,
    pub impulses: Option<Impulses>,
    /// The depth to which mains hum modulates every burst's amplitude, from 0 to 1.
    pub hum_depth: f64,
}

pub(super) struct NoiseGenerator {
    noise: PlantNoise,
    feed: SimulatedFeed,
    random: Random,
    /// The samples of the impulse in progress, or else of the next one.
    impulse_samples: Range<i64>,
    impulses_drawn: u64,
}

impl NoiseGenerator {
    pub fn new(noise: PlantNoise, feed: SimulatedFeed, seed: u64) -> Self {
        Self { noise, feed, random: Random::seed_from_u64(seed), impulse_samples: 0..0, impulses_drawn: 0 }
    }

    /// Adds noise to the components of the block that starts at `first_sample`.
    pub fn add_to(&mut self, components: &mut [f32], first_sample: i64) {
        let step = quantizer_step(self.feed.format.encoding);
        self.add_white(components, self.component_variance(self.noise.density_dbfs_per_hz) - step * step / 12.0);
        if let Some(impulses) = self.noise.impulses {
            self.add_impulses(&impulses, components, first_sample);
        }
    }

    fn component_variance(&self, density_dbfs_per_hz: f64) -> f64 {
        let divisor = if self.feed.format.complex { 2.0 } else { 4.0 };
        amplitude(density_dbfs_per_hz).powi(2) * self.feed.sample_rate_hz / divisor
    }

    fn add_white(&mut self, components: &mut [f32], variance: f64) {
        let deviation = variance.max(0.0).sqrt() as f32;
        for value in components {
            *value += deviation * self.random.sample::<f32, _>(StandardNormal);
        }
    }

    fn add_impulses(&mut self, impulses: &Impulses, components: &mut [f32], first_sample: i64) {
        let components_per_sample = if self.feed.format.complex { 2 } else { 1 };
        let end_sample = first_sample + (components.len() / components_per_sample) as i64;
        let component_at =
            |sample: i64| (sample.clamp(first_sample, end_sample) - first_sample) as usize * components_per_sample;
        loop {
            let in_block = component_at(self.impulse_samples.start)..component_at(self.impulse_samples.end);
            self.add_white(&mut components[in_block], self.component_variance(impulses.level_db));
            if self.impulse_samples.end > end_sample {
                return;
            }
            self.draw_next_impulse(impulses);
        }
    }

    fn draw_next_impulse(&mut self, impulses: &Impulses) {
        // The jitter is limited so that an impulse ends within its period.
        let jitter = (1.0 - impulses.length_s * impulses.rate_hz).min(impulses.jitter).max(0.0);
        let start_s = (self.impulses_drawn as f64 + jitter * self.random.random::<f64>()) / impulses.rate_hz;
        let sample_at = |time_s: f64| (time_s * self.feed.sample_rate_hz) as i64;
        self.impulse_samples = sample_at(start_s)..sample_at(start_s + impulses.length_s);
        self.impulses_drawn += 1;
    }
}
