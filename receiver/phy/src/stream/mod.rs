//! Continuous lines of carrierless amplitude and phase modulation (CAP), as in RADSL.
//!
//! A line is real-sampled, and its symbols ride on a passband pulse with no carrier of their own. So the symbol clock
//! alone sets their phase, and one loop tracks both.
//!
//! A backend runs [`StreamJob`]s, each of which is a line's next few blocks. During a start-up it only filters the line
//! with a [`Passband`], and the host finds the known symbols with a [`MatchedFilter`] and fits a [`Training`] to them. From then
//! on the backend also equalizes and decodes, and each job leaves a [`StreamState`] for the next.

// What goes into a backend, and what comes out.
mod code;
mod job;
mod passband;
mod state;

// The start-up, which runs on the host for either backend.
mod fit;
mod matched_filter;
mod train;

pub use code::{BRANCHES, StreamCode};
pub use fit::{FEEDBACK_TAPS, FeedbackTaps};
pub use job::{DecodedBlocks, LineSamples, StreamJob, StreamJobs, StreamMode, StreamOutcome};
pub use matched_filter::MatchedFilter;
pub use passband::{Passband, Passbands};
pub use state::{BlockMeasure, StreamState};
pub use train::{Correlation, Training};
