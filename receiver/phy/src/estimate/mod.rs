//! The last step of both backends, on the host: from the stages' raw measurements to a burst's estimates and its band's
//! noise floor and ingress.

mod band;
mod floor;
mod ingress;
mod measurement;
mod mer;
mod noise;
mod power;
mod separation;

pub use band::BandEstimator;
pub use ingress::IngressLister;
pub use measurement::{Measurement, Tone};
pub use noise::NoiseEstimate;
pub use separation::{SeparatedBurst, Separation, TWO_BURSTS, separated_outcomes};
