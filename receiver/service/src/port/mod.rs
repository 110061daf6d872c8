//! Setting up a port, for every command that has one.
//!
//! Flags ([`PortArgs`]) become [`PortOptions`]. Those and a source's description give the engine's configuration, from
//! which [`open`] makes the port, its backend and the [`PlanFeeder`] that gives it its plan.

mod args;
mod calibration;
mod missed_bursts;
mod plan_feeder;
mod setup;
mod shared_bands;

pub use self::args::{ChannelArgs, PortArgs, SourceArgs};
pub use self::calibration::Calibration;
pub use self::missed_bursts::MissedBurstsSummary;
pub use self::plan_feeder::PlanFeeder;
pub use self::setup::{
    GPU_LIVE_BATCH_S, LIVE_BATCH_S, OpenedPort, PortOptions, RECORDING_BATCH_S, anchor, log_warnings, open,
};
