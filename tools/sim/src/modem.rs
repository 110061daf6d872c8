//! Drawing a channel's modems within a scenario's limits.

use std::ops::RangeInclusive;

use rand::Rng;

use crate::{Echo, Impairments, ModemLimits, Path, Random, Scenario, Sender};

pub(crate) struct Population {
    pub limits: ModemLimits,
    pub nominal_dbfs: f64,
    frequency_hz: f64,
    pub impairments: Impairments,
}

fn sign(random: &mut Random) -> f64 {
    if random.random() { 1.0 } else { -1.0 }
}

fn between(range: &RangeInclusive<f64>, random: &mut Random) -> f64 {
    range.start() + (range.end() - range.start()) * random.random::<f64>()
}

impl Population {
    pub fn new(scenario: &Scenario, frequency_hz: u32, nominal_dbfs: f64) -> Self {
        let (limits, impairments) = (scenario.modems.clone(), scenario.impairments.clone());
        Self { limits, nominal_dbfs, frequency_hz: frequency_hz.into(), impairments }
    }

    /// How late one burst of a ranged modem is.
    pub fn ranged_lateness_s(&self, symbol_rate_hz: u32, random: &mut Random) -> f64 {
        let limit_s = self.limits.timing_s + self.limits.timing_symbols / f64::from(symbol_rate_hz);
        limit_s * random.random_range(-1.0..=1.0)
    }

    /// For an S-CDMA channel, whose modems lock their clocks to the master's.
    pub fn lock_clocks(&mut self) {
        let Self { limits, frequency_hz, .. } = self;
        // A modem that is joining has its chip clock locked, but its carrier is yet to be corrected.
        limits.joining_carrier_hz.get_or_insert(0.0..=*frequency_hz * limits.carrier_ppm * 1e-6);
        (limits.carrier_ppm, limits.symbol_clock_ppm) = (limits.locked_carrier_hz / *frequency_hz * 1e6, 0.0);
        (limits.timing_s, limits.timing_symbols) = (0.0, limits.locked_timing_chips);
    }

    /// The channel's modem of this number. The first two are at opposite limits.
    pub fn ranged(&self, index: usize, random: &mut Random) -> Sender {
        let mut share = || [1.0, -1.0].get(index).copied().unwrap_or_else(|| random.random_range(-1.0..=1.0));
        let mut sender = Sender::default();
        sender.power_dbfs = self.nominal_dbfs + self.limits.level_db * share();
        sender.frequency_error_hz = self.frequency_hz * self.limits.carrier_ppm * 1e-6 * share();
        sender.symbol_clock_ppm = self.limits.symbol_clock_ppm * share();
        sender.spectrum_inverted = self.limits.ranged_inverted && index % 2 == 1;
        sender.set_path(self.path(random));
        sender
    }

    pub fn joining(&self, random: &mut Random) -> Sender {
        let mut sender = self.ranged(usize::MAX, random);
        sender.power_dbfs += sender.power_dbfs - self.nominal_dbfs;
        sender.spectrum_inverted = self.limits.joining_inverted;
        if let Some(error_hz) = &self.limits.joining_carrier_hz {
            sender.frequency_error_hz = sign(random) * between(error_hz, random);
        }
        sender
    }

    fn path(&self, random: &mut Random) -> Path {
        let Impairments { echoes, tilt_db_per_mhz, group_delay_ns_per_mhz, edge_loss_db, .. } = &self.impairments;
        let echoes = echoes.iter().map(|echo| Echo {
            delay_s: between(&echo.delay_s, random),
            level_db: echo.level_db,
            phase_turns: random.random(),
        });
        Path {
            echoes: echoes.collect(),
            tilt_db_per_mhz: tilt_db_per_mhz * sign(random),
            group_delay_ns_per_mhz: group_delay_ns_per_mhz * sign(random),
            edge_loss_db: *edge_loss_db,
        }
    }
}
