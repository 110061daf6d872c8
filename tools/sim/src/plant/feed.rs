//! The description of the sample stream that a simulation writes.

use headwater_phy::SampleFormat;
use headwater_standards::MASTER_CLOCK_HZ;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SimulatedFeed {
    pub sample_rate_hz: f64,
    pub format: SampleFormat,
    /// The frequency on the cable that the feed shows at 0 Hz.
    pub centre_hz: f64,
    /// The master clock's count at the first sample.
    pub timestamp: u32,
}

impl SimulatedFeed {
    /// The time from the first sample to a count of the master clock. The count is unwrapped: it runs on past 2^32.
    pub fn time_s(&self, count: i64) -> f64 {
        (count - i64::from(self.timestamp)) as f64 / f64::from(MASTER_CLOCK_HZ)
    }
}
