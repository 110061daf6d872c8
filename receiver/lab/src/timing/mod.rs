//! Ties a free-running recorder to the master clock, by the bursts alone.
//!
//! A [`Timetable`] finds where the first bursts fit in the MAPs. A [`ClockTracker`] then follows the recorder's drift.

mod alignment;
mod clock;
mod clock_tracker;
mod grant_index;
mod timetable;

pub use clock_tracker::ClockTracker;
pub use timetable::{Fix, NoFix, Timetable};
