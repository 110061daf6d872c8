//! The times that recorders write for their samples, and the gaps that those show.

use std::time::{Duration, SystemTime};

/// When a sample was taken, by its recorder's clock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct StatedTime {
    pub time: SystemTime,
    /// The unit of its last digit.
    pub resolution_s: f64,
}

/// How a run of samples lies to the one before, by their times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Continuity {
    /// It follows on, as far as the times can tell.
    Contiguous,
    /// The length is rough if the times are coarser than a sample.
    Gap { samples: u64, is_rough: bool },
    /// It would start before the other's end, so one of the times is wrong.
    Overlapping,
}

impl StatedTime {
    /// Reads a date of RFC 3339, in UTC.
    pub fn parse(text: &str) -> Option<Self> {
        let decimals = text.split_once('.').map_or(0, |(_, rest)| rest.bytes().take_while(u8::is_ascii_digit).count());
        let resolution_s = 0.1_f64.powi(decimals.min(9) as i32);
        Some(Self { time: humantime::parse_rfc3339_weak(text).ok()?, resolution_s })
    }

    pub fn since_1970(elapsed: Duration, resolution_s: f64) -> Option<Self> {
        Some(Self { time: SystemTime::UNIX_EPOCH.checked_add(elapsed)?, resolution_s })
    }

    /// Compares this time with an `earlier` one, which is `samples_between` before it if none are missing.
    pub fn continuity(self, earlier: Self, samples_between: u64, sample_rate_hz: f64) -> Continuity {
        let elapsed_s = match self.time.duration_since(earlier.time) {
            Ok(elapsed) => elapsed.as_secs_f64(),
            Err(error) => -error.duration().as_secs_f64(),
        };
        let late_samples = elapsed_s * sample_rate_hz - samples_between as f64;
        let resolution_samples = self.resolution_s.max(earlier.resolution_s) * sample_rate_hz;
        if late_samples.abs() <= resolution_samples + 0.5 {
            Continuity::Contiguous
        } else if late_samples < 0.0 {
            Continuity::Overlapping
        } else {
            Continuity::Gap { samples: late_samples.round() as u64, is_rough: resolution_samples > 1.0 }
        }
    }
}
