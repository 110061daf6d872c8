//! Sums up the channels of a port that are missing their granted bursts, for a message.

use std::fmt;

use headwater_engine::{MissedBursts, Port};

pub struct MissedBurstsSummary {
    pub channel_ids: Vec<u8>,
    /// That of the channel with the median timing error. A wrong timestamp gives all the same one.
    pub typical: MissedBursts,
    sample_rate_hz: f64,
}

impl MissedBurstsSummary {
    /// Returns `None` if no channel is missing its bursts.
    pub fn of(port: &Port) -> Option<Self> {
        let mut channel_ids = Vec::new();
        let mut errors_s = Vec::new();
        for (channel_id, missed) in port.missed_bursts() {
            channel_ids.push(channel_id);
            errors_s.extend(missed.timing_error_s);
        }
        errors_s.sort_by(f64::total_cmp);
        let typical = MissedBursts { timing_error_s: errors_s.get(errors_s.len() / 2).copied() };
        (!channel_ids.is_empty()).then_some(Self { channel_ids, typical, sample_rate_hz: port.config().sample_rate_hz })
    }
}

impl fmt::Display for MissedBurstsSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the granted bursts of channels {:?} are being missed", self.channel_ids)?;
        let Some(error_s) = self.typical.timing_error_s else { return Ok(()) };
        let side = if error_s > 0.0 { "late" } else { "early" };
        write!(
            f,
            ", as they come {:.2} µs ({:.0} samples) {side}",
            error_s.abs() * 1e6,
            error_s.abs() * self.sample_rate_hz
        )
    }
}
