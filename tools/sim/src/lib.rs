//! Modems and the cable plant. They share no signal code with the receiver.
//!
//! A [`Simulation`] runs a [`Scenario`] into samples, a plan and the reports to expect, against which [`score`] holds a
//! receiver's. [`transmit`] and [`Plant`] also work burst by burst. This crate is internal to Headwater and is no
//! public API.

mod expected;
mod modem;
mod periodic;
mod plant;
mod radsl;
mod reed_solomon;
mod scenario;
mod scheduler;
mod score;
mod simulation;
mod spreader;
mod terminals;
pub mod theory;
mod traffic;
mod transmitter;

pub use expected::{Expected, ExpectedRequest, Hex};
pub use plant::{Echo, Fading, Feed, Impulses, Ingress, Noise, Path, Plant, Sender};
pub use radsl::{Line, LineTruth};
pub use reed_solomon::append_parity;
pub use scenario::{
    Access, ChannelPlan, EchoLimits, Impairments, LateModem, ModemLimits, Periodic, Scenario, Step, Traffic,
    UnknownScenario, profiles, scdma,
};
pub use score::{Observed, Score, score};
pub use simulation::{Block, Capture, Simulation};
pub use terminals::{DvbChannel, transmit_cell};
pub use transmitter::{Burst, transmit};

type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// The ratio of amplitudes for a level.
fn amplitude(level_db: f64) -> f64 {
    10f64.powf(level_db / 20.0)
}

/// The point on the unit circle after `turns`.
fn phasor(turns: f64) -> headwater_phy::Complex32 {
    headwater_phy::Complex32::cis((std::f64::consts::TAU * (turns - turns.floor())) as f32)
}
