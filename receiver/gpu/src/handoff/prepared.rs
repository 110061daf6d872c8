//! What a port gives its device: work that is ready to join a tick.

use std::sync::Arc;

use super::band::DeviceBand;
use super::group::JobGroup;
use crate::layout::{WgslExtraction, WgslStreamJob, WgslTransform};
use crate::memory::Lease;
use crate::upload::Upload;

/// A batch's samples and burst jobs.
pub struct PreparedBatch {
    pub upload: Upload,
    pub channelizer_chunks: Vec<ChannelizerChunk>,
    /// One for each open band.
    pub bands: Vec<BandUpdate>,
    /// Jobs that reach back before this feed sample must come back before the port's next batch begins.
    pub due_before_sample: i64,
    /// The batch may overwrite the rings before this feed sample, so jobs that reach back so far must come back before it
    /// begins. Unless the feed has had a gap, the previous batch's `due_before_sample` has seen to that.
    pub overwrites_before_sample: i64,
}

/// What a batch brings one band.
pub struct BandUpdate {
    pub band: Arc<DeviceBand>,
    pub ring_growth: RingGrowth,
    /// `None` if the batch has no jobs on the band.
    pub group: Option<JobGroup>,
}

/// The samples that a batch adds to a band's ring.
#[derive(Clone, Copy, Default)]
pub struct RingGrowth {
    /// One past the ring's newest sample. The count wraps.
    pub end: u32,
    pub new_samples: u32,
}

/// One dispatch of each of the channelizer's two stages: forward FFTs that fill `spectra` from word 0 on, and the
/// extractions that read them.
#[derive(Default)]
pub struct ChannelizerChunk {
    pub transforms: Vec<WgslTransform>,
    pub extractions: Vec<WgslExtraction>,
    pub spectra_words: u32,
}

impl ChannelizerChunk {
    /// The most that `spectra` holds at once: 64 MiB. A tick with more takes several chunks, one after the other.
    pub const MAX_SPECTRA_WORDS: u32 = 1 << 24;
}

/// A batch's stream jobs.
pub struct PreparedStreams {
    pub upload: Upload,
    /// Their offsets into `payload` are counted from the first job's.
    pub jobs: Vec<WgslStreamJob>,
    /// What all the jobs take of `payload`.
    pub payload_words: u32,
    /// Their samples' part of `feeds`.
    pub samples: Lease,
}
