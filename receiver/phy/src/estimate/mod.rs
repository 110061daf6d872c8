//! The last step of both backends, on the host: from the stages' raw measurements to a burst's estimates and its band's
//! noise floor.

mod band;
mod measurement;
mod mer;
mod power;

pub use band::BandEstimator;
pub use measurement::{Measurement, Tone};
