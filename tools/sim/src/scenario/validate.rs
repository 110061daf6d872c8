//! Refuses scenarios whose numbers the simulator could not run with.

use std::ops::RangeInclusive;

use headwater_standards::IllegalValue;

use super::settings::Scenario;

fn require_within(field: &str, value: f64, range: RangeInclusive<f64>) -> Result<(), IllegalValue> {
    if range.contains(&value) {
        return Ok(());
    }
    Err(IllegalValue::new(field, value, format_args!("{} to {}", range.start(), range.end())))
}

impl Scenario {
    /// Checks the scenario's own numbers. Its UCDs and plans are checked when their channels are built.
    pub(crate) fn validate(&self) -> Result<(), IllegalValue> {
        require_within("the duration in seconds", self.duration_s, 1e-4..=1e6)?;
        require_within("the sample rate in Hz", self.feed.sample_rate_hz, 1e5..=1e9)?;
        self.validate_traffic()?;
        self.validate_modems()?;
        self.validate_impairments()
    }

    fn validate_traffic(&self) -> Result<(), IllegalValue> {
        require_within("the number of modems", self.traffic.modems as f64, 2.0..=8000.0)?;
        require_within("the number of packet lengths", self.traffic.packet_bytes.len() as f64, 1.0..=1e6)?;
        for &bytes in &self.traffic.packet_bytes {
            require_within("a packet's length", bytes as f64, 18.0..=1522.0)?;
        }
        if let Some(bonded) = &self.traffic.bonded {
            let max_channels = self.channels.len().min(self.traffic.modems) as f64;
            require_within("the number of channels in a flow", bonded.channels_per_flow as f64, 1.0..=max_channels)?;
            require_within("the fraction of frames that are encrypted", bonded.encrypted_fraction, 0.0..=1.0)?;
            require_within("the chance that a flow is idle", bonded.idle_probability, 0.0..=1.0)?;
        }
        for periodic in &self.traffic.periodic {
            require_within("the number of steps that share a period", periodic.steps.len() as f64, 1.0..=1e6)?;
            require_within("a step's period in seconds", periodic.period_s, 1e-4..=1e6)?;
            require_within("a step's stagger in seconds", periodic.stagger_s, 0.0..=1e6)?;
        }
        Ok(())
    }

    fn validate_modems(&self) -> Result<(), IllegalValue> {
        for late in self.channels.iter().filter_map(|channel| channel.late_modem) {
            require_within("the late modem's number", late.modem as f64, 0.0..=(self.traffic.modems - 1) as f64)?;
            require_within("the late modem's delay in seconds", late.late_s, 0.0..=0.01)?;
        }
        for band in &self.modems.phase_noise {
            require_within("the phase noise in dBc", band.level_dbc, -200.0..=0.0)?;
            for offset_hz in [*band.offsets_hz.start(), *band.offsets_hz.end()] {
                require_within("the phase noise's offset in Hz", offset_hz, 1e-3..=1e9)?;
            }
        }
        if let Some(jitter) = &self.modems.timing_jitter {
            require_within("the peak jitter in symbols", jitter.peak_symbols, 0.0..=0.5)?;
            require_within("the RMS jitter in chips", jitter.locked_rms_chips, 0.0..=0.25)?;
            for frequency in [*jitter.cycles_per_symbol.start(), *jitter.cycles_per_symbol.end()] {
                require_within("the jitter's frequency in symbol rates", frequency, 1e-12..=0.5)?;
            }
        }
        require_within("the round trip in seconds", self.modems.round_trip_s, 0.0..=0.01)?;
        require_within("the symbol clock's error in ppm", self.modems.symbol_clock_ppm, 0.0..=1e4)
    }

    fn validate_impairments(&self) -> Result<(), IllegalValue> {
        for echo in &self.impairments.echoes {
            for delay_s in [*echo.delay_s.start(), *echo.delay_s.end()] {
                require_within("an echo's delay in seconds", delay_s, -1e-5..=1e-5)?;
            }
        }
        for noise in &self.impairments.wide_noise {
            require_within("the width of wide noise in Hz", noise.bandwidth_hz, 1e3..=1e7)?;
        }
        if let Some(impulses) = &self.impairments.impulses {
            require_within("the rate of impulses in Hz", impulses.rate_hz, 1e-3..=1e6)?;
            require_within("an impulse's length in seconds", impulses.length_s, 0.0..=1.0)?;
        }
        Ok(())
    }
}
