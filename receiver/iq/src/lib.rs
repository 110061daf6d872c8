//! Where samples come from: recordings and live feeds.
//!
//! A source writes its samples straight into the blocks of their batches. This crate is internal to Headwater and is no public API.

mod datatype;
mod error;
mod live;
mod memory;
mod recording;
mod source;
mod units;
mod write;

pub use datatype::Datatype;
pub use error::{Error, Fault, Warning};
pub use live::{FeedAddress, FeedCounters, LiveFeed, Sequencer, gnu_radio, vita, zmtp};
pub use memory::MemorySource;
pub use recording::{Recording, display_name};
pub use source::{Block, Hints, MASTER_CLOCK_HZ, SAMPLE_RATES_HZ, Source, SourceInfo};
pub use units::{parse_duration_s, parse_hz};
pub use write::write_sigmf_meta;
