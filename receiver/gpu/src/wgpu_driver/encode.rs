//! A tick's commands as wgpu's, with a timestamp after each stage if those are timed.

use headwater_phy::stage_name;
use headwater_shaders::Stage;
use wgpu::{BufferUsages, CommandEncoder, ComputePass};

use super::WgpuDriver;
use super::buffers::Buffers;
use crate::driver::{Buffer, Command, DOWNLOAD_ALIGNMENT};

const MAX_TIMESTAMPS: u32 = 256;

/// The timestamps, and where they are resolved.
pub struct Clock {
    queries: wgpu::QuerySet,
    resolved: wgpu::Buffer,
}

impl Clock {
    pub fn new(device: &wgpu::Device) -> Self {
        let descriptor =
            wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: MAX_TIMESTAMPS };
        let resolved = device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: 8 * u64::from(MAX_TIMESTAMPS),
            usage: BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC,
            mapped_at_creation: false,
        });
        Self { queries: device.create_query_set(&descriptor), resolved }
    }
}

/// Where a tick's results will be.
pub struct Encoded {
    pub download: wgpu::Buffer,
    /// The downloads, and after them the timestamps.
    pub download_bytes: u64,
    /// What ran before each timestamp.
    pub laps: Vec<&'static str>,
}

impl Encoded {
    pub fn mapped_bytes(&self) -> u64 {
        (self.download_bytes + 8 * self.laps.len() as u64).max(8)
    }
}

fn name_of(stage: Stage) -> &'static str {
    match stage {
        Stage::Transform => stage_name::WIDEBAND_FFT,
        Stage::Extract => stage_name::CHANNEL_FILTERS,
        Stage::Clean | Stage::Excise | Stage::Respread => stage_name::INGRESS,
        Stage::Search | Stage::Acquire | Stage::Blind => stage_name::BURST_SEARCH,
        Stage::Compare | Stage::Train => stage_name::EQUALIZER_TRAINING,
        Stage::Equalize | Stage::ReadChips | Stage::Deframe | Stage::Stream => stage_name::EQUALIZER,
        Stage::Despread => stage_name::DESPREADING,
        Stage::Demap | Stage::Viterbi => stage_name::DEMAPPING,
        Stage::Decode | Stage::SoftDecode | Stage::Disambiguate => stage_name::ERROR_CORRECTION,
        Stage::Schedule | Stage::Admit | Stage::Review | Stage::Deliver => stage_name::SCHEDULING,
    }
}

/// Begins a pass. If stages are timed, its end is the end of `lap`.
fn begin_pass<'a>(
    encoder: &'a mut CommandEncoder,
    clock: Option<&Clock>,
    lap: &'static str,
    laps: &mut Vec<&'static str>,
) -> ComputePass<'a> {
    let timestamp_writes = clock.filter(|_| laps.len() < MAX_TIMESTAMPS as usize).map(|clock| {
        laps.push(lap);
        wgpu::ComputePassTimestampWrites {
            query_set: &clock.queries,
            beginning_of_pass_write_index: None,
            end_of_pass_write_index: Some(laps.len() as u32 - 1),
        }
    });
    encoder.begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes })
}

fn stage_of(command: &Command) -> Option<Stage> {
    match command {
        Command::Dispatch { stage, .. } | Command::DispatchIndirect { stage, .. } => Some(*stage),
        _ => None,
    }
}

pub fn encode(
    driver: &WgpuDriver,
    encoder: &mut CommandEncoder,
    buffers: &mut Buffers,
    commands: &[Command],
    uploads: &[wgpu::Buffer],
) -> Encoded {
    let context = &driver.context;
    let clock = driver.clock.as_ref();
    let mut places = Vec::new();
    let mut download_bytes = 0;
    for command in commands {
        if let Command::Download { buffer, bytes } = *command {
            places.push((buffer, download_bytes, bytes));
            download_bytes += bytes.next_multiple_of(DOWNLOAD_ALIGNMENT);
        }
    }
    let mut usage = BufferUsages::MAP_READ | BufferUsages::COPY_DST;
    usage.set(BufferUsages::STORAGE, driver.limits.writes_to_host);
    let download = context.downloads.take(context, download_bytes + 8 * u64::from(MAX_TIMESTAMPS), usage);
    let (in_host, copied): (Vec<_>, Vec<_>) =
        places.into_iter().partition(|place| driver.limits.is_in_host_memory(place.0));
    let in_host = Vec::from_iter(in_host.into_iter().map(|(buffer, offset, bytes)| {
        (buffer, wgpu::BufferBinding { buffer: &download, offset, size: wgpu::BufferSize::new(bytes) })
    }));
    let mut laps = Vec::new();
    if clock.is_some() {
        begin_pass(encoder, clock, "", &mut laps);
    }
    // Dispatches share a pass unless they are timed.
    let go_together = |a: &Command, b: &Command| match (stage_of(a), stage_of(b)) {
        (Some(_), Some(_)) => clock.is_none(),
        (first, second) => first == second,
    };
    for run in commands.chunk_by(go_together) {
        if let Some(stage) = stage_of(&run[0]) {
            dispatch(driver, &mut begin_pass(encoder, clock, name_of(stage), &mut laps), buffers, &in_host, run);
            continue;
        }
        for command in run {
            match *command {
                Command::Clear { buffer, ref range } => {
                    encoder.clear_buffer(buffers.get(buffer), range.start, Some(range.end - range.start));
                }
                Command::Upload { staged, from, buffer, ref range } => {
                    let bytes = range.end - range.start;
                    encoder.copy_buffer_to_buffer(&uploads[staged], from, buffers.get(buffer), range.start, bytes);
                }
                Command::Download { buffer, .. } => {
                    if let Some(&(_, at, bytes)) = copied.iter().find(|place| place.0 == buffer) {
                        encoder.copy_buffer_to_buffer(buffers.get(buffer), 0, &download, at, bytes);
                    }
                }
                _ => {}
            }
        }
        if clock.is_some() {
            let is_download = matches!(run[0], Command::Download { .. });
            begin_pass(encoder, clock, if is_download { stage_name::DOWNLOAD } else { stage_name::UPLOAD }, &mut laps);
        }
    }
    let encoded = Encoded { download, download_bytes, laps };
    if let Some(clock) = clock {
        let count = encoded.laps.len() as u32;
        encoder.resolve_query_set(&clock.queries, 0..count, &clock.resolved, 0);
        encoder.copy_buffer_to_buffer(&clock.resolved, 0, &encoded.download, download_bytes, 8 * u64::from(count));
    }
    encoded
}

fn dispatch(
    driver: &WgpuDriver,
    pass: &mut ComputePass<'_>,
    buffers: &mut Buffers,
    in_host: &[(Buffer, wgpu::BufferBinding<'_>)],
    commands: &[Command],
) {
    for command in commands {
        let Some(stage) = stage_of(command) else { continue };
        let pipeline = &driver.pipelines[stage as usize];
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, &buffers.bind_group(&driver.context.device, stage, pipeline, in_host), &[]);
        match *command {
            Command::Dispatch { workgroups, .. } => pass.dispatch_workgroups(workgroups, 1, 1),
            Command::DispatchIndirect { buffer, at, .. } => pass.dispatch_workgroups_indirect(buffers.get(buffer), at),
            _ => {}
        }
    }
}
