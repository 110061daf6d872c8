//! Ties a free-running recorder to the master clock, by the bursts alone.
//!
//! A [`PlanAligner`] finds where the first bursts fit in the MAPs. A [`ClockTracker`] then follows the recorder's drift. A live
//! feed is locked to the master clock, so an [`AnchorSearch`] need find only its offset.

mod aligner;
mod alignment;
mod clock;
mod clock_tracker;
mod grant_index;
mod locked_feed;

pub use aligner::{AlignmentError, PlanAligner, PlanAlignment};
pub use clock_tracker::ClockTracker;
pub use locked_feed::{AnchorSearch, FoundAnchor};
