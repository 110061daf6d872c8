//! The driver's side of a batch: uploads, dispatches and the read-back, in one submission.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use bytemuck::{bytes_of, cast_slice};
use headwater_phy::{BackendError, StageTime, Usage};
use headwater_shaders::SHADERS;
use wgpu::util::StagingBelt;
use wgpu::{BufferUsages, CommandEncoder};

use crate::Gpu;
use crate::buffers::{Binding, Buffers, STEP_STRIDE};
use crate::channelizer::FeedUpload;
use crate::layout::{GRID, STATE_BYTES};
use crate::script::Script;

const MAX_TIMESTAMPS: u32 = 512;
/// A device that takes longer over one batch is taken to be lost.
const PATIENCE: Duration = Duration::from_secs(120);

/// What is uploaded besides the script, and how large the lasting buffers must be.
pub struct Inputs<'a> {
    pub feed: &'a FeedUpload,
    pub feed_bytes: usize,
    pub rings_length: u64,
    /// The index of the first word, and the words.
    pub tables: (usize, &'a [u32]),
}

/// A submitted batch.
pub struct Ticket {
    submission: Option<wgpu::SubmissionIndex>,
    download: wgpu::Buffer,
    mapped: Receiver<Result<(), wgpu::BufferAsyncError>>,
    output_bytes: usize,
    /// What ran between each timestamp and the next.
    laps: Vec<&'static str>,
}

pub struct Transfers {
    gpu: Arc<Gpu>,
    buffers: Buffers,
    belt: StagingBelt,
    spare_downloads: Vec<wgpu::Buffer>,
    /// The timestamps, and where they are resolved.
    clock: Option<(wgpu::QuerySet, wgpu::Buffer)>,
    pub usage: Usage,
}

fn buffer(gpu: &Gpu, size: u64, usage: BufferUsages) -> wgpu::Buffer {
    gpu.device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false })
}

impl Transfers {
    pub fn new(gpu: Arc<Gpu>) -> Self {
        let clock = gpu.timed.then(|| {
            let descriptor =
                wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: MAX_TIMESTAMPS };
            let usage = BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC;
            (gpu.device.create_query_set(&descriptor), buffer(&gpu, 8 * u64::from(MAX_TIMESTAMPS), usage))
        });
        let (buffers, belt) = (Buffers::new(&gpu), StagingBelt::new(gpu.device.clone(), 1 << 20));
        Self { gpu, buffers, belt, spare_downloads: Vec::new(), clock, usage: Usage::default() }
    }

    fn upload(&mut self, encoder: &mut CommandEncoder, binding: Binding, at: usize, bytes: &[u8]) {
        if let Some(size) = wgpu::BufferSize::new(bytes.len() as u64) {
            self.belt.write_buffer(encoder, self.buffers.get(binding), at as u64, size).copy_from_slice(bytes);
            self.usage.bytes_up += size.get();
        }
    }

    fn upload_all(
        &mut self,
        encoder: &mut CommandEncoder,
        script: &Script,
        inputs: &Inputs<'_>,
    ) -> Result<(), BackendError> {
        let (first_word, words) = inputs.tables;
        let states_bytes = (script.jobs.len() * STATE_BYTES) as u64;
        for (binding, bytes) in [
            (Binding::Steps, (script.steps.len() * STEP_STRIDE) as u64),
            (Binding::Feed, inputs.feed_bytes as u64),
            (Binding::Bands, size_of_val(&*script.bands) as u64),
            (Binding::Jobs, size_of_val(&*script.jobs) as u64),
            (Binding::Tables, 4 * (first_word + words.len()) as u64),
            (Binding::Rings, 8 * inputs.rings_length),
            (Binding::Work, 8 * script.work_length),
            (Binding::States, states_bytes),
            (Binding::Output, 4 * script.output_words),
        ] {
            self.buffers.make_room(&self.gpu, encoder, binding, bytes)?;
        }
        for range in &script.clears {
            encoder.clear_buffer(
                self.buffers.get(Binding::Rings),
                8 * u64::from(range.start),
                Some(8 * range.len() as u64),
            );
        }
        encoder.clear_buffer(self.buffers.get(Binding::States), 0, Some(states_bytes));

        let FeedUpload { at, bytes } = inputs.feed;
        let (before_wrap, after_wrap) = bytes.split_at(bytes.len().min(inputs.feed_bytes - at));
        self.upload(encoder, Binding::Feed, *at, before_wrap);
        self.upload(encoder, Binding::Feed, 0, after_wrap);
        let mut steps = vec![0; script.steps.len() * STEP_STRIDE];
        for (room, step) in steps.chunks_exact_mut(STEP_STRIDE).zip(&script.steps) {
            room[..size_of_val(step)].copy_from_slice(bytes_of(step));
        }
        self.upload(encoder, Binding::Steps, 0, &steps);
        self.upload(encoder, Binding::Bands, 0, cast_slice(&script.bands));
        self.upload(encoder, Binding::Jobs, 0, cast_slice(&script.jobs));
        self.upload(encoder, Binding::Tables, 4 * first_word, cast_slice(words));
        Ok(())
    }

    /// Begins a pass. When stages are timed, its end marks the end of `lap`.
    fn pass<'a>(
        &self,
        encoder: &'a mut CommandEncoder,
        lap: &'static str,
        laps: &mut Vec<&'static str>,
    ) -> wgpu::ComputePass<'a> {
        let timestamp_writes =
            self.clock.as_ref().filter(|_| laps.len() < MAX_TIMESTAMPS as usize).map(|(query_set, _)| {
                laps.push(lap);
                let end_of_pass_write_index = Some(laps.len() as u32 - 1);
                wgpu::ComputePassTimestampWrites {
                    query_set,
                    beginning_of_pass_write_index: None,
                    end_of_pass_write_index,
                }
            });
        encoder.begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes })
    }

    fn mark(&self, encoder: &mut CommandEncoder, lap: &'static str, laps: &mut Vec<&'static str>) {
        if self.clock.is_some() {
            drop(self.pass(encoder, lap, laps));
        }
    }

    pub fn submit(&mut self, script: &Script, inputs: &Inputs<'_>) -> Result<Ticket, BackendError> {
        self.gpu.clone().call(|| self.encode_and_submit(script, inputs))
    }

    fn encode_and_submit(&mut self, script: &Script, inputs: &Inputs<'_>) -> Result<Ticket, BackendError> {
        let (mut encoder, mut laps) = (self.gpu.device.create_command_encoder(&Default::default()), Vec::new());
        self.mark(&mut encoder, "", &mut laps);
        self.upload_all(&mut encoder, script, inputs)?;
        self.mark(&mut encoder, "upload", &mut laps);

        let bind_group = self.buffers.bind_group(&self.gpu).clone();
        for together in script.dispatches.chunks(if self.clock.is_some() { 1 } else { usize::MAX }) {
            let mut pass = self.pass(&mut encoder, SHADERS[together[0].stage as usize].name, &mut laps);
            for dispatch in together {
                let count = script.steps[dispatch.step].count;
                pass.set_pipeline(&self.gpu.pipelines[dispatch.stage as usize]);
                pass.set_bind_group(0, &bind_group, &[(dispatch.step * STEP_STRIDE) as u32]);
                pass.dispatch_workgroups(count.min(GRID), dispatch.each, count.div_ceil(GRID));
            }
        }

        let output_bytes = (4 * script.output_words).next_multiple_of(8);
        let size = output_bytes + 8 * u64::from(MAX_TIMESTAMPS);
        let spare = self.spare_downloads.pop().filter(|spare| spare.size() >= size);
        let usage = BufferUsages::MAP_READ | BufferUsages::COPY_DST;
        let download = spare.unwrap_or_else(|| buffer(&self.gpu, size.next_power_of_two(), usage));
        encoder.copy_buffer_to_buffer(self.buffers.get(Binding::Output), 0, &download, 0, output_bytes);
        self.mark(&mut encoder, "download", &mut laps);
        if let Some((query_set, resolved)) = &self.clock {
            encoder.resolve_query_set(query_set, 0..laps.len() as u32, resolved, 0);
            encoder.copy_buffer_to_buffer(resolved, 0, &download, output_bytes, 8 * laps.len() as u64);
        }
        let (done, mapped) = channel();
        encoder.map_buffer_on_submit(&download, wgpu::MapMode::Read, ..size, move |result| _ = done.send(result));
        self.belt.finish_and_recall_on_submit(&encoder);
        let submission = self.gpu.queue.submit([encoder.finish()]);

        self.usage.submissions += 1;
        self.usage.dispatches += script.dispatches.len() as u64;
        self.usage.bytes_down += output_bytes;
        Ok(Ticket { submission, download, mapped, output_bytes: output_bytes as usize, laps })
    }

    /// Waits for a batch, and lends its `output` to `read`.
    pub fn collect<T>(&mut self, ticket: Ticket, read: impl FnOnce(&[u32]) -> T) -> Result<T, BackendError> {
        let gpu = self.gpu.clone();
        let wait = wgpu::PollType::Wait { submission_index: ticket.submission, timeout: Some(PATIENCE) };
        gpu.call(|| gpu.device.poll(wait).map_err(|error| gpu.failure(error)))?;
        ticket
            .mapped
            .recv_timeout(PATIENCE)
            .map_err(|error| gpu.failure(error))?
            .map_err(|error| gpu.failure(error))?;
        let size = (ticket.output_bytes + 8 * MAX_TIMESTAMPS as usize) as u64;
        let view = ticket.download.get_mapped_range(..size).map_err(|error| gpu.failure(error))?;
        let (output, stamps) = view.split_at(ticket.output_bytes);
        let result = read(cast_slice(output));
        for (pair, &stage) in cast_slice::<_, u64>(stamps).windows(2).zip(ticket.laps.iter().skip(1)) {
            let nanoseconds = pair[1].saturating_sub(pair[0]) as f64 * f64::from(gpu.queue.get_timestamp_period());
            let time = Duration::from_nanos(nanoseconds as u64);
            match self.usage.stages.iter_mut().find(|total| total.stage == stage) {
                Some(total) => total.time += time,
                None => self.usage.stages.push(StageTime { stage, time }),
            }
        }
        drop(view);
        ticket.download.unmap();
        self.spare_downloads.push(ticket.download);
        Ok(result)
    }
}
