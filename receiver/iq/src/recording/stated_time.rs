//! The times that recorders write for their samples, and the gaps that those show.

use std::time::{Duration, SystemTime};

/// The start of the year 10000. A later time is a damaged field.
const MAX_SINCE_1970: Duration = Duration::from_secs(253_402_300_800);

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
    /// Reads a date of RFC 3339. One with no zone is in UTC.
    pub fn parse(text: &str) -> Option<Self> {
        let decimals = text.split_once('.').map_or(0, |(_, rest)| rest.bytes().take_while(u8::is_ascii_digit).count());
        let resolution_s = 1.0 / 10_f64.powi(decimals.min(9) as i32);
        let (local, zone_s) = split_zone(text).unwrap_or((text, 0));
        let local = humantime::parse_rfc3339_weak(local).ok()?.duration_since(SystemTime::UNIX_EPOCH).ok()?;
        Self::since_1970(
            Duration::new(local.as_secs().checked_add_signed(-zone_s)?, local.subsec_nanos()),
            resolution_s,
        )
    }

    pub fn since_1970(elapsed: Duration, resolution_s: f64) -> Option<Self> {
        (elapsed < MAX_SINCE_1970).then(|| Self { time: SystemTime::UNIX_EPOCH + elapsed, resolution_s })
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

/// Takes a zone such as `+01:00` off the end of a date, and gives its lead over UTC in seconds.
fn split_zone(text: &str) -> Option<(&str, i64)> {
    let (local, zone) = text.split_at_checked(text.len().checked_sub("+00:00".len())?)?;
    let (hours, minutes) = zone.strip_prefix(['+', '-'])?.split_once(':')?;
    let zone_s = 3600 * i64::from(hours.parse::<u8>().ok()?) + 60 * i64::from(minutes.parse::<u8>().ok()?);
    Some((local, if zone.starts_with('-') { -zone_s } else { zone_s }))
}
