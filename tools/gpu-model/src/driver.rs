//! The model as a device of the GPU backend: it carries out each tick's commands, and keeps a trace of them.

use std::ops::Range;
use std::sync::Arc;

use headwater_gpu::AdapterSummary;
use headwater_gpu::driver::{
    Buffer, Command, CommandList, DOWNLOAD_ALIGNMENT, Download, Driver, Limits, PendingTick, StagedBytes,
};
use headwater_phy::BackendError;
use headwater_shaders::{SHADERS, Stage, Variant};
use parking_lot::Mutex;

use crate::costs::{Latency, SECTOR_BYTES};
use crate::error::ModelError;
use crate::memory::{BoundBuffer, BufferMap, DeviceMemory};
use crate::passes::BurstLayout;
use crate::program::Program;
use crate::trace::{DispatchTrace, TickTrace, Trace};

/// The largest buffer that the GPU backend uses on any card: 2 GiB less 1 MiB.
const MAX_BUFFER_BYTES: u64 = (1 << 31) - (1 << 20);
/// An indirect dispatch's three numbers of workgroups.
const INDIRECT_ARGUMENT_BYTES: u64 = 12;

pub struct ModelDriver {
    adapter: AdapterSummary,
    variant: Variant,
    /// One program for each stage, in the order of `SHADERS`.
    programs: Vec<Program>,
    buffers: BufferMap,
    memory: Mutex<DeviceMemory>,
    trace: Arc<Mutex<Trace>>,
    burst_layout: BurstLayout,
}

/// The caches are assumed to hold what the host writes for whole workgroups to read, and most of the tables.
fn latency_of(buffer: Buffer) -> Latency {
    use Buffer::*;
    match buffer {
        Jobs | Frames | Transforms | Extractions | BandSteps | JobGroups | StreamJobs => Latency::Cached,
        Tables => Latency::Table,
        _ => Latency::Device,
    }
}

fn in_words(bytes: &Range<u64>) -> Range<usize> {
    bytes.start as usize / 4..bytes.end as usize / 4
}

impl ModelDriver {
    /// Compiles the product's shaders. A variant without subgroups stands for the least capable device, which cannot
    /// write to the host's memory either.
    pub fn new(variant: Variant) -> Result<Self, ModelError> {
        Self::with_edit(variant, |_, source| source)
    }

    /// Like [`Self::new`], with changed shaders. `edit` is given each stage's name and source, and returns the source
    /// to run.
    pub fn with_edit(variant: Variant, edit: impl Fn(&str, String) -> String) -> Result<Self, ModelError> {
        let invalid = |shader: &str, report: String| ModelError::Invalid { shader: shader.to_owned(), report };
        let mut programs = Vec::new();
        let mut burst_layout = None;
        for shader in SHADERS {
            let original = shader.source(variant).map_err(|error| invalid(shader.name, error.to_string()))?;
            let source = edit(shader.name, original);
            programs.push(Program::new(shader.name, &source)?);
            burst_layout = burst_layout.or_else(|| BurstLayout::new(&source));
        }
        let burst_layout =
            burst_layout.ok_or_else(|| invalid("state", "`Burst` lacks a field that the model reads".into()))?;
        let mut memory = DeviceMemory::new();
        let mut buffers = BufferMap::new();
        for (binding, buffer) in Buffer::all() {
            buffers.insert(binding, BoundBuffer { index: memory.create(0), latency: latency_of(buffer) });
        }
        Ok(Self {
            adapter: AdapterSummary::of_software("the GPU model"),
            variant,
            programs,
            buffers,
            memory: Mutex::new(memory),
            trace: Arc::default(),
            burst_layout,
        })
    }

    pub fn programs(&self) -> &[Program] {
        &self.programs
    }

    /// A handle to the trace, which grows with every tick.
    pub fn trace(&self) -> Arc<Mutex<Trace>> {
        self.trace.clone()
    }

    fn index_of(&self, buffer: Buffer) -> usize {
        self.buffers[&buffer.binding()].index
    }

    fn dispatch(
        &self,
        stage: Stage,
        workgroups: [u32; 3],
        memory: &mut DeviceMemory,
        trace: &mut Trace,
    ) -> DispatchTrace {
        if stage == Stage::Demap {
            let bursts = self.index_of(Buffer::Bursts);
            let burst_words = memory.read(bursts, 0..memory.length_words(bursts));
            trace.passes.extend(self.burst_layout.passes_awaiting_demap(burst_words));
        }
        let program = &self.programs[stage as usize];
        let counts = program.dispatch(memory, &self.buffers, workgroups, &mut trace.faults);
        DispatchTrace { stage, threads: program.threads(), workgroup_bytes: program.workgroup_bytes(), counts }
    }

    fn grow_buffers(&self, command_list: &CommandList, memory: &mut DeviceMemory) {
        for &(buffer, bytes) in &command_list.sizes {
            let index = self.index_of(buffer);
            let added = memory.length_words(index)..bytes as usize / 4;
            memory.grow(index, added.end);
            // A job that finds nothing sends back words that it has not written, and WebGPU makes them zeros at first.
            if buffer == Buffer::Words && !added.is_empty() {
                memory.clear(index, added);
            }
        }
    }

    /// What a tick's stages have written straight to the host's memory. It crosses the bus in whole sectors.
    fn bytes_written_to_host(&self, tick: &TickTrace) -> u64 {
        if !self.limits().writes_to_host {
            return 0;
        }
        let writers =
            tick.dispatches.iter().filter(|dispatch| matches!(dispatch.stage, Stage::Deliver | Stage::Stream));
        writers.map(|dispatch| dispatch.counts.distinct_sectors_written * SECTOR_BYTES).sum()
    }
}

impl Driver for ModelDriver {
    fn adapter(&self) -> &AdapterSummary {
        &self.adapter
    }

    fn limits(&self) -> Limits {
        Limits { buffer_bytes: MAX_BUFFER_BYTES, variant: self.variant, writes_to_host: self.variant.subgroups }
    }

    fn copy_to_staging(&self, parts: &[&[u8]]) -> Result<StagedBytes, BackendError> {
        Ok(Box::new(bytemuck::pod_collect_to_vec::<u8, u32>(&parts.concat())))
    }

    fn submit(&self, command_list: CommandList) -> Result<PendingTick, BackendError> {
        let memory = &mut *self.memory.lock();
        let trace = &mut *self.trace.lock();
        self.grow_buffers(&command_list, memory);
        let mut tick = TickTrace::default();
        let mut download = Vec::new();
        for command in &command_list.commands {
            match *command {
                Command::Clear { buffer, ref range } => {
                    memory.clear(self.index_of(buffer), in_words(range));
                    tick.count_copy(buffer);
                }
                Command::Discard { buffer, ref range } => memory.forget(self.index_of(buffer), in_words(range)),
                Command::Upload { staged, from, buffer, ref range } => {
                    let words: &Vec<u32> = command_list.staged[staged]
                        .downcast_ref()
                        .ok_or_else(|| self.adapter.failure("a foreign upload"))?;
                    let to = in_words(range);
                    memory.write(self.index_of(buffer), to.start, &words[from as usize / 4..][..to.len()]);
                    tick.count_copy(buffer);
                    tick.bytes_up += range.end - range.start;
                }
                Command::Dispatch { stage, workgroups } => {
                    tick.dispatches.push(self.dispatch(stage, [workgroups, 1, 1], memory, trace));
                }
                Command::DispatchIndirect { stage, buffer, at } => {
                    let sizes = memory.read(self.index_of(buffer), in_words(&(at..at + INDIRECT_ARGUMENT_BYTES)));
                    let workgroups = [sizes[0], sizes[1], sizes[2]];
                    tick.dispatches.push(self.dispatch(stage, workgroups, memory, trace));
                }
                Command::Download { buffer, bytes } => {
                    download.extend_from_slice(memory.read(self.index_of(buffer), in_words(&(0..bytes))));
                    download.resize(download.len().next_multiple_of(DOWNLOAD_ALIGNMENT as usize / 4), 0);
                    if !self.limits().is_in_host_memory(buffer) {
                        tick.count_copy(buffer);
                        tick.bytes_down += bytes;
                    }
                }
            }
        }
        tick.bytes_down += self.bytes_written_to_host(&tick);
        trace.ticks.push(tick);
        Ok(Box::new(|| Ok(Download { words: Box::new(download), stage_times: Vec::new() })))
    }
}
