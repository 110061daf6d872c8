//! Describes stream jobs for the shaders, and reads their results.
//!
//! A stream job brings all its samples and state with it, so it can join any tick, beside the batches of any port.

use bytemuck::{Zeroable, cast_slice};
use headwater_phy::params::tuning::STREAM_BLOCK;
use headwater_phy::stream::{DecodedBlocks, StreamCode, StreamJob, StreamJobs, StreamMode, StreamOutcome, StreamState};
use headwater_phy::{BackendError, FeedSpec};

use super::tables::TableCache;
use crate::device::Gpu;
use crate::driver::Buffer;
use crate::handoff::{PreparedStreams, StreamOffsets, TickView};
use crate::layout::{WORDS_PER_COMPLEX, WgslFeed, WgslStreamCode, WgslStreamJob};
use crate::memory::BumpAllocator;
use crate::upload::UploadBuilder;

/// A job that only filters sends back this many samples for each symbol.
const FILTERED_SAMPLES_PER_SYMBOL: usize = 2;
/// The mask of a feed that is not circular.
const NO_WRAP: u32 = u32::MAX;

/// Returns `None` if there are no jobs.
pub fn prepare(
    gpu: &Gpu,
    feed: &FeedSpec,
    tables: &mut TableCache,
    StreamJobs { samples, jobs }: &StreamJobs,
) -> Result<Option<PreparedStreams>, BackendError> {
    let reaches = jobs.iter().map(|job| job.reach(job.blocks));
    let Some(whole_reach) = reaches.reduce(|all, reach| all.start.min(reach.start)..all.end.max(reach.end)) else {
        return Ok(None);
    };
    let bytes = samples.slice(feed, whole_reach.clone());
    let lease = gpu.wait_for_memory(|memory| memory.lease(Buffer::Feeds, bytes.len().div_ceil(4) as u64))?;

    let mut payload = BumpAllocator::default();
    let mut descriptors = Vec::with_capacity(jobs.len());
    for job in jobs {
        let passband = &job.passband;
        let samples_into_reach = (job.reach(job.blocks).start - whole_reach.start) as usize;
        let mut descriptor = WgslStreamJob {
            state: StreamState::zeroed(),
            code: WgslStreamCode::zeroed(),
            feed: WgslFeed::new(feed.format, lease.start, NO_WRAP),
            first_sample: (samples_into_reach * samples.lines + job.line) as u32,
            lines: samples.lines as u32,
            blocks: job.blocks as u32,
            weights_at: tables.passband_weights_at(gpu.memory(), passband).map_err(|shortage| gpu.failure(shortage))?,
            taps: passband.taps as u32,
            phases: passband.phases as u32,
            payload_at: payload.allocate(payload_words(job) as u32),
            only_filters: matches!(job.mode, StreamMode::Filter).into(),
            max_block_mse: 0.0,
            start: job.start_in_reach(),
            samples_per_symbol: passband.samples_per_symbol as f32,
            radians_per_symbol: passband.radians_per_symbol as f32,
        };
        if let StreamMode::Decode { code, state } = &job.mode {
            let StreamCode { side, repeats, max_block_mse, spacing, origins, points, labels } = **code;
            descriptor.state = **state;
            descriptor.code = WgslStreamCode { points, origins, labels, spacing, side, repeats };
            descriptor.max_block_mse = max_block_mse;
        }
        descriptors.push(descriptor);
    }

    let mut upload = UploadBuilder::new(Vec::new());
    tables.write_unsent(&mut upload);
    let staging_offset = upload.add_bytes(bytes);
    upload.pad_to_word();
    upload.copy(staging_offset, Buffer::Feeds, lease.bytes());
    let upload = upload.finish(gpu.driver())?;
    tables.mark_sent();
    Ok(Some(PreparedStreams { upload, jobs: descriptors, payload_words: payload.total() as u32, samples: lease }))
}

/// A job sends back either complex samples, or a byte for each label.
fn payload_words(job: &StreamJob) -> usize {
    match &job.mode {
        StreamMode::Filter => WORDS_PER_COMPLEX as usize * FILTERED_SAMPLES_PER_SYMBOL * job.blocks * STREAM_BLOCK,
        StreamMode::Decode { code, .. } => job.blocks * code.block_labels() / 4,
    }
}

/// An outcome for each job. Returns `None` if the device sent back less than it should.
pub fn read(tick: &TickView<'_>, offsets: StreamOffsets, jobs: &[StreamJob]) -> Option<Vec<StreamOutcome>> {
    let results = tick.stream_results().get(offsets.stream_results_at..)?.get(..jobs.len())?;
    let mut payload = tick.payload().get(offsets.payload_at..)?;
    let mut outcomes = Vec::with_capacity(jobs.len());
    for (job, result) in jobs.iter().zip(results) {
        let words = payload.split_off(..payload_words(job))?;
        outcomes.push(match job.mode {
            StreamMode::Filter => StreamOutcome::Filtered(cast_slice(words).to_vec()),
            StreamMode::Decode { .. } => StreamOutcome::Decoded(DecodedBlocks {
                state: Box::new(result.state),
                measures: result.measures[..job.blocks].to_vec(),
                labels: cast_slice(words).to_vec(),
            }),
        });
    }
    Some(outcomes)
}
