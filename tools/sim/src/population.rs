//! Draws a channel's modems: their errors of level, frequency and timing, and their paths, within a scenario's limits.

use std::ops::RangeInclusive;

use rand::Rng;

use crate::plant::{ModemSignal, PathEcho, SignalPath};
use crate::random::Random;
use crate::scenario::{Impairments, ModemLimits, Scenario};

/// The distribution from which one channel's modems are drawn.
pub(crate) struct ModemPopulation {
    pub limits: ModemLimits,
    pub impairments: Impairments,
    /// The level of a modem that has no error of level.
    nominal_dbfs: f64,
    frequency_hz: f64,
}

fn random_sign(random: &mut Random) -> f64 {
    if random.random() { 1.0 } else { -1.0 }
}

fn uniform(range: &RangeInclusive<f64>, random: &mut Random) -> f64 {
    range.start() + (range.end() - range.start()) * random.random::<f64>()
}

impl ModemPopulation {
    pub fn new(scenario: &Scenario, frequency_hz: u32, nominal_dbfs: f64) -> Self {
        Self {
            limits: scenario.modems.clone(),
            impairments: scenario.impairments.clone(),
            nominal_dbfs,
            frequency_hz: frequency_hz.into(),
        }
    }

    /// Draws the timing error of one burst from a ranged modem. Positive is late.
    pub fn draw_timing_error_s(&self, symbol_rate_hz: u32, random: &mut Random) -> f64 {
        let limit_s = self.limits.timing_s + self.limits.timing_symbols / f64::from(symbol_rate_hz);
        limit_s * random.random_range(-1.0..=1.0)
    }

    /// Switches to the limits of an S-CDMA channel, whose modems lock their clocks to the master clock.
    pub fn lock_clocks(&mut self) {
        let limits = &mut self.limits;
        // A modem that is joining has its chip clock locked, but its carrier is yet to be corrected.
        limits.joining_carrier_hz.get_or_insert(0.0..=self.frequency_hz * limits.carrier_ppm * 1e-6);
        limits.carrier_ppm = limits.locked_carrier_hz / self.frequency_hz * 1e6;
        limits.symbol_clock_ppm = 0.0;
        limits.timing_s = 0.0;
        limits.timing_symbols = limits.locked_timing_chips;
        if let Some(jitter) = &mut limits.timing_jitter {
            jitter.lock_clock();
        }
    }

    /// Draws the channel's ranged modem number `index`. Modem 0 is at the upper limits and modem 1 at the lower ones.
    pub fn draw_ranged(&self, index: usize, random: &mut Random) -> ModemSignal {
        let mut fraction_of_limit = || match index {
            0 => 1.0,
            1 => -1.0,
            _ => random.random_range(-1.0..=1.0),
        };
        let mut modem = ModemSignal::default();
        modem.power_dbfs = self.nominal_dbfs + self.limits.level_db * fraction_of_limit();
        modem.frequency_error_hz = self.frequency_hz * self.limits.carrier_ppm * 1e-6 * fraction_of_limit();
        modem.symbol_clock_ppm = self.limits.symbol_clock_ppm * fraction_of_limit();
        if let Some(jitter) = &self.limits.timing_jitter {
            modem.timing_jitter = Some(jitter.draw(0.5 + 0.5 * fraction_of_limit(), random));
        }
        modem.phase_noise = self.limits.phase_noise.iter().flat_map(|band| band.draw(random)).collect();
        modem.spectrum_inverted = self.limits.ranged_inverted && index % 2 == 1;
        modem.set_path(self.draw_path(random));
        modem
    }

    /// Draws a modem that has not ranged yet. Its level may be off by twice a ranged modem's limit.
    pub fn draw_joining(&self, random: &mut Random) -> ModemSignal {
        // Any index past 1 gives errors that lie between the limits.
        let mut modem = self.draw_ranged(usize::MAX, random);
        let level_error_db = modem.power_dbfs - self.nominal_dbfs;
        modem.power_dbfs += level_error_db;
        modem.spectrum_inverted = self.limits.joining_inverted;
        if let Some(error_hz) = &self.limits.joining_carrier_hz {
            modem.frequency_error_hz = random_sign(random) * uniform(error_hz, random);
        }
        modem
    }

    fn draw_path(&self, random: &mut Random) -> SignalPath {
        let Impairments { echoes, tilt_db_per_mhz, group_delay_ns_per_mhz, edge_loss_db, .. } = &self.impairments;
        let echoes = echoes.iter().map(|echo| PathEcho {
            delay_s: uniform(&echo.delay_s, random),
            level_db: echo.level_db,
            phase_turns: random.random(),
        });
        SignalPath {
            echoes: echoes.collect(),
            tilt_db_per_mhz: tilt_db_per_mhz * random_sign(random),
            group_delay_ns_per_mhz: group_delay_ns_per_mhz * random_sign(random),
            edge_loss_db: *edge_loss_db,
        }
    }
}
