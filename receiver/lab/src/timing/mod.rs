//! Ties a free-running recorder to the master clock, by the bursts alone.

mod follower;
mod timetable;

pub use follower::Follower;
pub use timetable::{Fix, NoFix, Timetable};

/// How far the recorder's clock may be off: 50 ppm, and a fifth more.
const MAX_RATE_ERROR: f64 = 60e-6;

/// How early or late a ranged modem may be (6.2.19.1).
fn tolerance_s(symbol_rate_hz: u32) -> f64 {
    0.25e-6 + 0.5 / f64::from(symbol_rate_hz)
}

fn seconds(counts: i64) -> f64 {
    counts as f64 / f64::from(headwater_engine::MASTER_CLOCK_HZ)
}
