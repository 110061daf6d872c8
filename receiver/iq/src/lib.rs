//! Where samples come from: recordings and live feeds.
//!
//! A source writes its samples straight into the blocks of their batches. A *position* counts the samples of one line from
//! the start of the source, missing ones included. The *stride* is the bytes of all lines' samples at one position.
//!
//! This crate is internal to Headwater and is no public API.

mod compression;
mod convert;
mod datatype;
mod dc_offset;
mod error;
mod hints;
mod live;
mod memory;
mod rates;
mod read;
mod recording;
mod source;
mod units;

pub use compression::{Unpacked, unpack};
pub use datatype::Datatype;
pub use error::{Error, Fault, Warning};
pub use hints::Hints;
pub use live::{FeedAddress, FeedCounters, LiveFeed, Sequencer, gnu_radio, rtl_tcp, vita, zmtp};
pub use memory::MemorySource;
pub use rates::SAMPLE_RATES_HZ;
pub use read::ByteStream;
pub use recording::{BorrowedSamples, Recording, display_name, recording_files, write_sigmf_meta};
pub use source::{Source, SourceInfo};
pub use units::{parse_duration_s, parse_hz};
