//! What a port's thread and the device's threads hand each other.

mod band;
mod group;
mod prepared;
mod results;

pub use band::DeviceBand;
pub use group::{BatchJobs, BatchLeases, GroupJobs, JobGroup, QueueSizes, ResultOffsets};
pub use prepared::{BandUpdate, ChannelizerChunk, PreparedBatch, PreparedStreams, RingGrowth};
pub use results::{
    BandResult, DownloadSizes, GroupResult, PortMessage, StepResult, StreamOffsets, StreamResults, TickResults,
    TickView,
};
