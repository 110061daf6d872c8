//! Tools for a recording that comes with less than a full plan.
//!
//! | What is known | Tool | What it does |
//! |---|---|---|
//! | Nothing | [`Survey`] | Finds the channels and the ingress in the spectrum |
//! | UCDs | [`BlindReceiver`] | Detects bursts by their preambles, and searches for their lengths |
//! | MAPs, but no timestamp | [`PlanAligner`], [`ClockTracker`] | Align those bursts with the MAPs, and track the recorder's clock |
//!
//! A [`Page`] shows the reports. The service's live spectra also use the [`WelchEstimator`], and its live feeds
//! the [`AnchorSearch`].
//!
//! This crate is internal to Headwater and is no public API.

mod blind;
mod chart;
mod complex_samples;
mod excerpt;
mod math;
mod page;
mod spectrum;
mod survey;
mod timing;
mod welch;

pub use blind::{Arrival, BlindReceiver};
pub use complex_samples::ComplexConverter;
pub use excerpt::RecordingExcerpt;
pub use page::Page;
pub use survey::{Survey, SurveyedChannel, SurveyedIngress};
pub use timing::{AlignmentError, AnchorSearch, ClockTracker, FoundAnchor, PlanAligner, PlanAlignment};
pub use welch::WelchEstimator;
