//! A channel's *waste*: the fraction of its time that takes work and gives no frames. An overloaded port sheds the
//! channels that waste the most.

use headwater_standards::Status;

/// A channel is troubled if it wastes more than this fraction of its time.
const TROUBLED_FRACTION: f32 = 0.08;
/// The time constant of the running mean.
const AVERAGING_S: f32 = 0.02;
/// The work of searching a window for a preamble, relative to that of receiving a burst of the same length.
const SEARCH_WEIGHT: f32 = 0.3;
/// A burst that is received under ingress counts as waste for this fraction of its length. So a full channel with ingress
/// is troubled, as it takes nearly twice the work, but is shed after those that fail.
const INGRESS_WEIGHT: f32 = 0.1;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Waste {
    pub fraction: f32,
}

impl Waste {
    /// Adds an opportunity, given its burst's duration and the length of the window that was searched.
    pub fn add(&mut self, status: Status, has_ingress: bool, burst_s: f32, searched_s: f32) {
        let wasted_fraction = match status {
            Status::Ok if has_ingress => INGRESS_WEIGHT,
            Status::Ok | Status::NoEnergy => 0.0,
            _ => 1.0,
        };
        self.fraction += (wasted_fraction * burst_s + SEARCH_WEIGHT * searched_s) / AVERAGING_S;
    }

    pub fn decay(&mut self, elapsed_s: f32) {
        self.fraction /= 1.0 + elapsed_s / AVERAGING_S;
    }

    pub fn is_troubled(self) -> bool {
        self.fraction > TROUBLED_FRACTION
    }
}
