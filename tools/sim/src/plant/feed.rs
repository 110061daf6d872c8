//! The description of the sample stream that a simulation writes.

use headwater_phy::{Complex32, SampleFormat};
use headwater_standards::MASTER_CLOCK_HZ;

use crate::math::amplitude;

/// A direct-conversion recorder's I/Q imbalance: it gives x + ε x* for the signal x.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct IqImage {
    /// |ε|.
    pub level_db: f64,
    /// arg ε. It is 0 for an error of gain alone, and ±π/2 for one of phase alone.
    pub phase_rad: f32,
}

impl IqImage {
    /// Adds the image to I and Q in turn.
    pub(super) fn add_to(self, components: &mut [f32]) {
        let gain = Complex32::from_polar(amplitude(self.level_db) as f32, self.phase_rad);
        for [re, im] in components.as_chunks_mut().0 {
            let image = gain * Complex32::new(*re, -*im);
            *re += image.re;
            *im += image.im;
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SimulatedFeed {
    pub sample_rate_hz: f64,
    pub format: SampleFormat,
    /// The frequency on the cable that the feed shows at 0 Hz.
    pub centre_hz: f64,
    /// The master clock's count at the first sample.
    pub timestamp: u32,
    /// It applies only to a complex feed of a cable plant.
    pub image: Option<IqImage>,
}

impl SimulatedFeed {
    /// The time from the first sample to a count of the master clock. The count is unwrapped: it runs on past 2^32.
    pub fn time_s(&self, count: i64) -> f64 {
        (count - i64::from(self.timestamp)) as f64 / f64::from(MASTER_CLOCK_HZ)
    }
}
