//! Where samples and schedules come from: recordings, plan captures and live feeds.
//!
//! A source writes its samples straight into the blocks of their batches. This crate is internal to Headwater and is no public API.

mod datatype;
mod error;
mod live;
mod memory;
mod plan;
mod recording;
mod source;
mod toml_plan;
mod units;
mod write;

pub use datatype::Datatype;
pub use error::{Error, Fault, Warning};
pub use live::{FeedAddress, FeedCounters, LiveFeed, Sequencer, gnu_radio, vita, zmtp};
pub use memory::MemorySource;
pub use plan::{MAX_RECORD_BYTES, PlanReader};
pub use recording::Recording;
pub use source::{Block, Hints, MASTER_CLOCK_HZ, SAMPLE_RATES_HZ, Source, SourceInfo};
pub use toml_plan::{parse_toml_plan, write_toml_plan};
pub use units::{parse_duration_s, parse_hz};
pub use write::{PlanWriter, write_sigmf_meta};
