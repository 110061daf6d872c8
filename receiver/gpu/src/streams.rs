//! Stream jobs on the device. They carry all their state, and join a tick beside the batches of any port.

use std::sync::Arc;

use bytemuck::{Zeroable, cast_slice};
use headwater_phy::params::tuning::STREAM_BLOCK;
use headwater_phy::stream::{DecodedBlocks, StreamJob, StreamJobs, StreamMode, StreamOutcome, StreamState};
use headwater_phy::{BackendError, FeedSpec};

use crate::Gpu;
use crate::bursts::Extent;
use crate::driver::Buffer;
use crate::layout::{self, Feed, StreamCode};
use crate::memory::Lease;
use crate::tables::Tables;
use crate::tick::Results;
use crate::upload::{Gather, Upload};

/// A port's stream jobs, ready for a tick.
pub struct PreparedStreams {
    pub upload: Upload,
    /// Their places in `payload` are counted from the first's.
    pub jobs: Vec<layout::StreamJob>,
    pub payload_words: u32,
    pub samples: Lease,
}

pub struct StreamResults {
    pub results: Arc<Results>,
    pub first_job: usize,
    pub payload_at: usize,
}

/// `None` if there are no jobs.
pub fn prepare(
    gpu: &Gpu,
    feed: &FeedSpec,
    tables: &mut Tables,
    StreamJobs { samples, jobs }: &StreamJobs,
) -> Result<Option<PreparedStreams>, BackendError> {
    let reaches = jobs.iter().map(|job| job.reach(job.blocks));
    let Some(reach) = reaches.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)) else { return Ok(None) };
    let bytes = samples.slice(feed, reach.clone());
    let lease = gpu.when_there_is_room(|memory| memory.lease(Buffer::Feeds, bytes.len().div_ceil(4) as u64))?;

    let mut payload = Extent::default();
    let mut described = Vec::with_capacity(jobs.len());
    for job in jobs {
        let passband = &job.passband;
        let mut entry = layout::StreamJob {
            state: StreamState::zeroed(),
            code: StreamCode::zeroed(),
            feed: Feed::new(feed.format, lease.at, u32::MAX),
            first_sample: ((job.reach(job.blocks).start - reach.start) as usize * samples.lines + job.line) as u32,
            lines: samples.lines as u32,
            blocks: job.blocks as u32,
            weights_at: tables.weights_at(gpu.memory(), passband).map_err(|no_room| gpu.failure(no_room))?,
            taps: passband.taps as u32,
            phases: passband.phases as u32,
            payload_at: payload.take(payload_words(job) as u32),
            listens: matches!(job.mode, StreamMode::Filter).into(),
            worst_error: 0.0,
            start: job.start_in_reach(),
            samples_per_symbol: passband.samples_per_symbol as f32,
            radians_per_symbol: passband.radians_per_symbol as f32,
        };
        if let StreamMode::Decode { code, state } = &job.mode {
            entry.state = **state;
            let headwater_phy::stream::StreamCode { side, repeats, worst_error, spacing, origins, points, labels } =
                **code;
            entry.code = StreamCode { points, origins, labels, spacing, side, repeats };
            entry.worst_error = worst_error;
        }
        described.push(entry);
    }

    let mut gather = Gather::default();
    let mut commands = Vec::new();
    tables.write_unsent(&mut gather, &mut commands);
    let from = gather.add(bytes);
    gather.add(&[0; 3][..bytes.len().next_multiple_of(4) - bytes.len()]);
    commands.push(crate::driver::Command::Upload { staged: 0, from, buffer: Buffer::Feeds, range: lease.bytes() });
    let upload = gather.stage(gpu.driver(), commands)?;
    tables.mark_sent();
    Ok(Some(PreparedStreams { upload, jobs: described, payload_words: payload.0 as u32, samples: lease }))
}

/// A job sends back either complex samples or a byte for each label.
fn payload_words(job: &StreamJob) -> usize {
    match &job.mode {
        StreamMode::Filter => 2 * (2 * job.blocks * STREAM_BLOCK),
        StreamMode::Decode { code, .. } => job.blocks * code.block_labels() / 4,
    }
}

/// Returns `None` if the device sent back less than it should.
pub fn read(returned: &StreamResults, jobs: &[StreamJob]) -> Option<Vec<StreamOutcome>> {
    let results = returned.results.stream_results().get(returned.first_job..)?.get(..jobs.len())?;
    let mut payload = returned.results.payload().get(returned.payload_at..)?;
    let outcomes = jobs.iter().zip(results).map(|(job, result)| {
        let words = payload.split_off(..payload_words(job))?;
        Some(match job.mode {
            StreamMode::Filter => StreamOutcome::Filtered(cast_slice(words).to_vec()),
            StreamMode::Decode { .. } => StreamOutcome::Decoded(DecodedBlocks {
                state: Box::new(result.state),
                measures: result.measures[..job.blocks].to_vec(),
                labels: cast_slice(words).to_vec(),
            }),
        })
    });
    outcomes.collect()
}
