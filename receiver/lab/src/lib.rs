//! Tools for a recording that comes with less than a full plan.
//!
//! With nothing known, a [`Survey`] finds the channels. With UCDs, a [`Hunter`] finds bursts by their preambles. With
//! MAPs but no timestamp, a [`Timetable`] places those bursts, and a [`Follower`] keeps up with the recorder's clock.
//! A [`Page`] shows the reports.
//!
//! This crate is internal to Headwater and is no public API.

mod chart;
mod hunt;
mod page;
mod spectrum;
mod survey;
mod timing;

pub use hunt::{Arrival, Hunter};
pub use page::Page;
pub use spectrum::Excerpt;
pub use survey::{FoundChannel, Survey};
pub use timing::{Fix, Follower, NoFix, Timetable};

/// A ratio of powers in decibels. That of silence stays finite.
fn decibels(power: f64) -> f64 {
    10.0 * power.max(1e-30).log10()
}

/// The value that a `share` of the others lie under, or 0 if there are none. It reorders them.
fn quantile(values: &mut [f64], share: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((last as f64 * share).round() as usize, f64::total_cmp).1
}
