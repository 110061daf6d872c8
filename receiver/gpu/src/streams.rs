//! Stream jobs on the device. They carry all their state, and join a tick beside the batches of any port.

use std::sync::Arc;

use bytemuck::{Zeroable, cast_slice};
use headwater_phy::stream::{LineSamples, StreamJob};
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
    samples: LineSamples<'_>,
    jobs: &mut [&mut StreamJob],
) -> Result<Option<PreparedStreams>, BackendError> {
    let starts = jobs.iter_mut().map(|job| job.prepare(feed, &samples)).collect::<Result<Vec<_>, _>>()?;
    let reaches = jobs.iter().map(|job| job.reach(job.blocks));
    let Some(reach) = reaches.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)) else { return Ok(None) };
    let place = |sample: i64| (sample - samples.first_sample) as usize * samples.lines * feed.format.bytes_per_sample();
    let bytes = &samples.bytes[place(reach.start)..place(reach.end)];
    let lease = gpu.when_there_is_room(|memory| memory.lease(Buffer::Feeds, bytes.len().div_ceil(4) as u64))?;

    let mut payload = Extent::default();
    let mut described = Vec::with_capacity(jobs.len());
    for (job, start) in jobs.iter().zip(starts) {
        let passband = &job.passband;
        let mut entry = layout::StreamJob {
            state: job.state,
            code: StreamCode::zeroed(),
            feed: Feed::new(feed.format, lease.at, u32::MAX),
            first_sample: ((job.reach(job.blocks).start - reach.start) as usize * samples.lines + job.line) as u32,
            lines: samples.lines as u32,
            blocks: job.blocks as u32,
            weights_at: tables.weights_at(gpu.memory(), passband).map_err(|no_room| gpu.failure(no_room))?,
            taps: passband.taps as u32,
            phases: passband.phases as u32,
            payload_at: payload.take(payload_words(job) as u32),
            listens: job.code.is_none().into(),
            worst_error: 0.0,
            start,
            samples_per_symbol: passband.samples_per_symbol as f32,
            radians_per_symbol: passband.radians_per_symbol as f32,
        };
        if let Some(code) = &job.code {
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

/// A job has either samples heard or labels.
fn payload_words(job: &StreamJob) -> usize {
    2 * job.heard.len() + job.labels.len() / 4
}

/// Returns `None`, with the jobs as they were, if the device sent back less than it should.
pub fn read(returned: &StreamResults, jobs: &mut [&mut StreamJob]) -> Option<()> {
    let results = returned.results.stream_results().get(returned.first_job..)?.get(..jobs.len())?;
    let words = jobs.iter().map(|job| payload_words(job)).sum();
    let mut payload = returned.results.payload().get(returned.payload_at..)?.get(..words)?;
    for (job, result) in jobs.iter_mut().zip(results) {
        let own = payload.split_off(..payload_words(job))?;
        if job.code.is_none() {
            job.heard.copy_from_slice(cast_slice(own));
        } else {
            job.state = result.state;
            job.measures.copy_from_slice(&result.measures[..job.blocks]);
            job.labels.copy_from_slice(cast_slice(own));
        }
    }
    Some(())
}
