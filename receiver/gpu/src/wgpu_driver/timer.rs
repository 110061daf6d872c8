//! Times a tick's stages with the device's timestamps. Each stage then has a compute pass of its own, which ends with a
//! timestamp.

use std::time::Duration;

use headwater_phy::{StageTime, stage_name};
use headwater_shaders::Stage;
use wgpu::BufferUsages;

/// Any passes of a tick after so many are not timed.
const MAX_TIMESTAMPS: u32 = 256;
const TIMESTAMP_BYTES: u64 = size_of::<u64>() as u64;
/// The space that a tick's timestamps may take in its download.
pub const MAX_TIMESTAMPS_BYTES: u64 = TIMESTAMP_BYTES * MAX_TIMESTAMPS as u64;

pub struct StageTimer {
    queries: wgpu::QuerySet,
    /// Queries cannot be resolved into a buffer that the host maps, so they pass through this one.
    resolved: wgpu::Buffer,
}

/// For each of a tick's timestamps, the name of what ran before it. The first only marks the tick's start.
#[derive(Default)]
pub struct TimestampNames {
    names: Vec<&'static str>,
}

impl StageTimer {
    pub fn new(device: &wgpu::Device) -> Self {
        let resolved = device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: MAX_TIMESTAMPS_BYTES,
            usage: BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC,
            mapped_at_creation: false,
        });
        let queries = wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: MAX_TIMESTAMPS };
        Self { queries: device.create_query_set(&queries), resolved }
    }

    /// Adds a timestamp for the end of a compute pass, unless the tick has none left.
    pub fn end_of_pass(
        &self,
        name: &'static str,
        timestamps: &mut TimestampNames,
    ) -> Option<wgpu::ComputePassTimestampWrites<'_>> {
        let index = timestamps.names.len() as u32;
        if index >= MAX_TIMESTAMPS {
            return None;
        }
        timestamps.names.push(name);
        Some(wgpu::ComputePassTimestampWrites {
            query_set: &self.queries,
            beginning_of_pass_write_index: None,
            end_of_pass_write_index: Some(index),
        })
    }

    /// Adds the commands that copy a tick's timestamps to `download`, from `start_byte` on.
    pub fn copy_out(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        timestamps: &TimestampNames,
        download: &wgpu::Buffer,
        start_byte: u64,
    ) {
        encoder.resolve_query_set(&self.queries, 0..timestamps.names.len() as u32, &self.resolved, 0);
        encoder.copy_buffer_to_buffer(&self.resolved, 0, download, start_byte, timestamps.bytes());
    }
}

impl TimestampNames {
    /// The size of the timestamps themselves.
    pub fn bytes(&self) -> u64 {
        TIMESTAMP_BYTES * self.names.len() as u64
    }

    /// The time between each two of the timestamps, whose `values` count periods of `period_ns`.
    pub fn stage_times(&self, values: &[u64], period_ns: f32) -> Vec<StageTime> {
        let times = values.windows(2).zip(self.names.iter().skip(1)).map(|(pair, &stage)| {
            let time_ns = pair[1].saturating_sub(pair[0]) as f64 * f64::from(period_ns);
            StageTime { stage, time: Duration::from_nanos(time_ns as u64) }
        });
        times.collect()
    }
}

/// The name under which a stage's time is reported. Both backends use the same few.
pub fn reported_name(stage: Stage) -> &'static str {
    match stage {
        Stage::Transform => stage_name::WIDEBAND_FFT,
        Stage::Extract => stage_name::CHANNEL_FILTERS,
        Stage::Clean | Stage::Snapshot | Stage::Excise | Stage::Respread => stage_name::INGRESS,
        Stage::Search | Stage::Acquire | Stage::Blind => stage_name::BURST_SEARCH,
        Stage::Compare | Stage::Train => stage_name::EQUALIZER_TRAINING,
        Stage::Equalize | Stage::ReadChips | Stage::DemodulateRows | Stage::Stream => stage_name::EQUALIZER,
        Stage::Separate => stage_name::SEPARATION,
        Stage::Despread => stage_name::DESPREADING,
        Stage::Demap | Stage::Viterbi => stage_name::DEMAPPING,
        Stage::Decode | Stage::SoftDecode | Stage::Disambiguate => stage_name::ERROR_CORRECTION,
        Stage::Schedule | Stage::Admit | Stage::Review | Stage::Deliver => stage_name::SCHEDULING,
    }
}
