//! Runs a batch's stream jobs: shares them out among the threads, and gives each its own line's samples as floats.

use fearless_simd::{Level, dispatch};
use headwater_phy::params::tuning::LARGEST_SAMPLE;
use headwater_phy::stream::{LineSamples, StreamJob, StreamJobs, StreamOutcome};
use headwater_phy::{Encoding, FeedSpec};
use rayon::ThreadPool;

use crate::channelize::{FULL_SCALE_8_BIT, FULL_SCALE_16_BIT, UNSIGNED_8_BIT_ZERO};
use crate::stream::{StreamScratch, stream};

/// Fewer jobs than this are not worth waking a thread for.
const MIN_JOBS_PER_THREAD: usize = 8;

/// Runs the jobs on the caller's thread and on the pool's. Returns an outcome for each.
pub fn run_streams(
    level: Level,
    pool: Option<&ThreadPool>,
    feed: &FeedSpec,
    streams: &StreamJobs,
) -> Vec<StreamOutcome> {
    let run = |jobs: &[StreamJob], outcomes: &mut [StreamOutcome]| {
        let mut samples = Vec::new();
        let mut scratch = StreamScratch::default();
        for (job, outcome) in jobs.iter().zip(outcomes) {
            read_line(feed, &streams.samples, job, &mut samples);
            *outcome = dispatch!(level, simd => stream(simd, job, &samples, &mut scratch));
        }
    };
    let threads = 1 + pool.map_or(0, ThreadPool::current_num_threads);
    let jobs_per_thread = streams.jobs.len().div_ceil(threads).max(MIN_JOBS_PER_THREAD);
    let mut outcomes = vec![StreamOutcome::Filtered(Vec::new()); streams.jobs.len()];
    let mut shares = streams.jobs.chunks(jobs_per_thread).zip(outcomes.chunks_mut(jobs_per_thread));
    if let Some((own_jobs, own_outcomes)) = shares.next() {
        match pool {
            Some(pool) => pool.in_place_scope(|scope| {
                for (jobs, outcomes) in shares {
                    scope.spawn(|_| run(jobs, outcomes));
                }
                run(own_jobs, own_outcomes);
            }),
            None => run(own_jobs, own_outcomes),
        }
    }
    outcomes
}

/// Replaces `out` by the job's line over the job's reach, with a full scale of 1.
fn read_line(feed: &FeedSpec, samples: &LineSamples, job: &StreamJob, out: &mut Vec<f32>) {
    let sample_bytes = feed.format.bytes_per_sample();
    let all_lines = samples.slice(feed, job.reach(job.blocks)).chunks_exact(samples.lines * sample_bytes);
    let line = all_lines.map(|bytes| &bytes[job.line * sample_bytes..]);
    out.clear();
    match feed.format.encoding {
        Encoding::U8 => out.extend(line.map(|bytes| (f32::from(bytes[0]) - UNSIGNED_8_BIT_ZERO) / FULL_SCALE_8_BIT)),
        Encoding::I8 => out.extend(line.map(|bytes| f32::from(bytes[0] as i8) / FULL_SCALE_8_BIT)),
        Encoding::I16 => {
            out.extend(line.map(|bytes| f32::from(i16::from_le_bytes([bytes[0], bytes[1]])) / FULL_SCALE_16_BIT))
        }
        Encoding::I16BigEndian => {
            out.extend(line.map(|bytes| f32::from(i16::from_be_bytes([bytes[0], bytes[1]])) / FULL_SCALE_16_BIT));
        }
        Encoding::F32 => {
            let values = line.map(|bytes| f32::from_le_bytes(bytemuck::pod_read_unaligned(&bytes[..4])));
            out.extend(values.map(|value| if value.abs() <= LARGEST_SAMPLE { value } else { 0.0 }));
        }
    }
}
