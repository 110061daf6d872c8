//! A **group**: the burst jobs of one band in one batch. They stay on the device until all have finished, and then come
//! back together.

use std::ops::Range;
use std::sync::Arc;

use headwater_phy::BurstJob;
use headwater_shaders::limits::QUEUE_COUNT;

use crate::layout::WgslJobGroup;
use crate::memory::Lease;

/// For each work queue, the most entries that some jobs can add to it in one tick.
pub type QueueSizes = [u64; QUEUE_COUNT as usize];

pub struct JobGroup {
    pub descriptor: WgslJobGroup,
    pub jobs: GroupJobs,
    pub queue_sizes: QueueSizes,
    /// The earliest feed sample that any of its jobs reads, apart from the filters' reach.
    pub first_sample: i64,
    /// Holds its batch's memory, which is freed once the batch's last group has come back.
    pub _leases: Arc<BatchLeases>,
}

/// A batch's parts of the device's buffers, each named after its buffer.
pub struct BatchLeases {
    pub jobs: Lease,
    pub frames: Lease,
    pub bursts: Lease,
    pub work: Lease,
    pub side_info: Lease,
    pub words: Lease,
}

/// What the host keeps of a group's jobs, to read their results.
pub struct GroupJobs {
    pub batch: Arc<BatchJobs>,
    /// The group's entries of the batch's `result_offsets`.
    pub range: Range<usize>,
    /// Signal time since the band's previous group.
    pub elapsed_s: f32,
}

impl GroupJobs {
    pub fn count(&self) -> usize {
        self.range.len()
    }

    /// Each job, with the offsets of its results, in the order in which the device has them.
    pub fn iter(&self) -> impl Iterator<Item = (&BurstJob, &ResultOffsets)> {
        let offsets = &self.batch.result_offsets[self.range.clone()];
        offsets.iter().map(|offsets| (&self.batch.jobs[offsets.job_index], offsets))
    }
}

/// What the host keeps of a batch's jobs, to read their results.
pub struct BatchJobs {
    /// The number by which the first job's outcome is known. The others follow on from it.
    pub first_job_number: u64,
    /// The jobs, in the batch's order.
    pub jobs: Vec<BurstJob>,
    /// One for each job, group after group.
    pub result_offsets: Vec<ResultOffsets>,
}

/// Where a job's results lie, in words from the start of its group's.
pub struct ResultOffsets {
    /// The job's index in its batch.
    pub job_index: usize,
    pub data_at: u32,
    pub statuses_at: u32,
    /// `NOWHERE` unless the job is ranging.
    pub taps_at: u32,
    /// `NOWHERE` unless the job is separable.
    pub separation_at: u32,
    /// `NOWHERE` unless the job keeps its symbols.
    pub kept_symbols_at: u32,
}
