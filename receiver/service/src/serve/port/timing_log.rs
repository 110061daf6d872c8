//! Logs that a port is missing its granted bursts, what would find them, and when that is over.

use std::time::{Duration, Instant};

use headwater_engine::Port;

use crate::port::MissedBurstsSummary;

/// The port's channels are looked at after each so much signal.
const CHECK_INTERVAL_S: f64 = 5e-3;
/// A warning with something new comes no sooner than this after the last.
const MIN_WARNING_INTERVAL: Duration = Duration::from_secs(5);
/// A warning with nothing new is repeated this often.
const REPEAT_INTERVAL: Duration = Duration::from_secs(60);

/// What a warning said.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Warning {
    channel_count: usize,
    has_correction: bool,
}

#[derive(Default)]
pub struct TimingLog {
    /// The port's count of samples at the next check.
    next_check_samples: u64,
    /// The last warning, until its trouble is over.
    standing: Option<Warning>,
    warned_at: Option<Instant>,
}

impl TimingLog {
    /// Call this after each batch.
    pub fn check(&mut self, port: &Port, port_name: &str, now: Instant) {
        let samples = port.counters().samples;
        if samples < self.next_check_samples {
            return;
        }
        self.next_check_samples = samples + (CHECK_INTERVAL_S * port.config().sample_rate_hz) as u64;
        let Some(summary) = MissedBurstsSummary::of(port) else {
            if self.standing.take().is_some() {
                tracing::info!("port {port_name}: granted bursts are no longer being missed");
            }
            return;
        };
        let correction = summary.typical.timestamp_correction();
        let warning = Warning { channel_count: summary.channel_ids.len(), has_correction: correction.is_some() };
        let interval = if self.standing == Some(warning) { REPEAT_INTERVAL } else { MIN_WARNING_INTERVAL };
        if self.warned_at.is_some_and(|warned_at| now - warned_at < interval) {
            return;
        }
        self.standing = Some(warning);
        self.warned_at = Some(now);
        let advice = match correction {
            Some(counts) => format!("add {counts} to the timestamp, with Configure's anchor or --timestamp"),
            None => "they were not found nearby, so check the timestamp, the sample clock and the UCDs".to_owned(),
        };
        tracing::warn!("port {port_name}: {summary}; {advice}");
    }
}
