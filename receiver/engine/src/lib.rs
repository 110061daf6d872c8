//! One port, with no sockets, threads or clocks: samples and a schedule go in, and reports come out.
//!
//! Make a backend for [`PortConfig::feed_spec`] and give it to a [`Port`]. Call the `handle_*` methods, with each MAP
//! before the samples that it describes, and call [`Port::poll_reports`] as you go. End with [`Port::finish`].
//!
//! A batch goes through these files in order:
//!
//! | File | Step |
//! |---|---|
//! | `port/feed` | Cuts the samples into batches |
//! | `iq_imbalance` | Removes a recorder's image from them, if they have one |
//! | `pipeline` | Opens the bands, submits each batch to the backend, and collects its output |
//! | `jobs` | Makes a job of each opportunity that the batch completes |
//! | `unreported` | Puts the decoded bursts in order within each channel |
//! | `framing` | Passes them to the port's MAC, which makes the reports |
//! | `impulses` | Measures each channel's impulse noise, in a sample of its bursts |
//! | `mistiming` | Watches the reports for granted bursts that are being missed, and looks for those |
//!
//! A *count* is a reading of the 10.24 MHz master clock, extended to 64 bits so that it does not wrap. A
//! *timestamp* is its low 32 bits. A *slot* is an opportunity's time and addressee, without its burst's format.
//!
//! This crate is internal to Headwater and is no public API.

mod answer;
mod bands;
mod channel;
mod clock;
mod config;
mod dvb_slots;
mod framing;
mod gaps;
mod impulses;
mod iq_imbalance;
mod jobs;
mod lines;
mod mistiming;
mod overload;
mod pipeline;
mod port;
mod shedding;
mod stale_taps;
mod status;
mod unreported;
mod upcoming;
mod waste;
mod wild_samples;

pub use answer::{Accepted, PortError, Refusal};
pub use config::{Anchor, PortConfig};
pub use headwater_standards::docsis::{self, Map, MapError, Ucd};
pub use headwater_standards::{
    CodewordCounts, Crc, Echo, FailedBurst, Frame, IllegalValue, MASTER_CLOCK_HZ, PlannedChannel, QueueRequest,
    Ranging, Report, ReportBatch, Request, Segment, Standard, Status, Tuning, atm, bonding, dvb_rcc, radsl,
};
pub use impulses::ImpulseNoise;
pub use mistiming::MissedBursts;
pub use overload::{OverloadAction, OverloadPolicy, SheddingLevel};
pub use port::Port;
pub use status::{AirInterface, ChannelCounters, ChannelStatus, FeedTime, Ingress, PortCounters};
pub use wild_samples::WildSampleFilter;
