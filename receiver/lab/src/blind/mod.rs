//! Receives TDMA bursts with no MAPs, by preamble detection and a blind search for each burst's length.
//!
//! 1. For each burst profile, detection jobs cover the feed window by window. Each correlates with the profile's preamble,
//!    and demodulates the first bytes after the best match, with no FEC.
//! 2. Once a detected burst must have ended, it is decoded at one candidate length after another, until its checks pass.
//! 3. Of the detections that overlap in time, the one that decoded best is reported.

mod arrival;
mod attempt;
mod band;
mod detection;
mod length_search;
mod profile;
mod receiver;
mod runner;

pub use arrival::Arrival;
pub use receiver::BlindReceiver;
