//! One running port of the service.
//!
//! `start` makes its two threads: `feed_reader` fills the `inbox`, and `port_thread` empties that into the engine and
//! puts the reports in the `history` of the `outbox`. Everything else reaches the port through its [`PortHandle`].

mod anchor;
mod capture;
mod chunk;
mod excerpt;
mod feed_reader;
mod handle;
mod history;
mod inbox;
mod monitor;
mod outbox;
mod overload;
mod port_thread;
mod quality;
mod start;
mod status;
#[cfg(test)]
mod tests;
mod timing_log;

pub use self::capture::{CaptureSpec, TakenCapture, Trigger, max_capture_samples};
pub use self::excerpt::SampleExcerpt;
pub use self::handle::PortHandle;
pub use self::history::{HistoryRead, ReportFilter, ReportSpan, SubscriberId};
pub use self::monitor::Monitor;
pub use self::outbox::{PortProgress, shutdown_status};
pub use self::port_thread::PortThread;
pub use self::quality::{
    ChannelEntry, ContentionCounts, ModemEntry, ModemKey, ModemReadings, QualityTable, microreflections_dbc,
};
pub use self::start::{Feed, PortSetup, start_ports};
