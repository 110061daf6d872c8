//! One running port of the service.
//!
//! `start` makes its two threads: `feed_reader` fills the `inbox`, and `worker` empties that into the engine and puts
//! the reports in the `outbox`. Everything else reaches the port through its [`PortHandle`].

mod chunk;
mod excerpt;
mod feed_reader;
mod handle;
mod history;
mod inbox;
mod monitor;
mod outbox;
mod overload;
mod start;
mod status;
#[cfg(test)]
mod tests;
mod worker;

pub use self::excerpt::SampleExcerpt;
pub use self::handle::PortHandle;
pub use self::history::{HistoryRead, ReportFilter, ReportSpan, SubscriberId};
pub use self::monitor::{ModemKey, ModemReadings, Monitor};
pub use self::outbox::{PortProgress, shutdown_status};
pub use self::start::{Feed, PortSetup, start_ports};
pub use self::worker::Worker;
