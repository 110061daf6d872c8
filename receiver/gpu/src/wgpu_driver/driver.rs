//! Opens a device through wgpu, compiles the stages, and submits ticks to it.

use std::sync::Arc;
use std::sync::mpsc::channel;
use std::time::Duration;

use headwater_phy::BackendError;
use headwater_shaders::{SHADERS, Shader, Variant};
use parking_lot::Mutex;
use wgpu::{BufferUsages, Features, MapMode};

use super::buffers::StorageBuffers;
use super::context::WgpuContext;
use super::download::DownloadBuffer;
use super::encode::TickEncoder;
use super::options::{GpuOptions, requirements};
use super::pool::BufferPool;
use super::timer::StageTimer;
use crate::adapter::{AdapterSummary, choose, enumerate};
use crate::driver::{CommandList, Driver, Limits, PendingTick, StagedBytes};

/// A device that takes longer over one tick is taken to be lost.
const TICK_TIMEOUT: Duration = Duration::from_secs(120);
/// A software adapter has longer, as it may be compiling shaders.
const SOFTWARE_TICK_TIMEOUT: Duration = Duration::from_secs(600);

pub struct WgpuDriver {
    /// The ticks in flight share it.
    context: Arc<WgpuContext>,
    limits: Limits,
    /// Indexed by stage.
    pipelines: Vec<wgpu::ComputePipeline>,
    buffers: Mutex<StorageBuffers>,
    staging_pool: BufferPool,
    download_pool: BufferPool,
    /// `None` unless the stages are timed.
    timer: Option<StageTimer>,
}

impl WgpuDriver {
    pub fn open(options: &GpuOptions) -> Result<Self, BackendError> {
        let (mut summaries, adapters): (Vec<_>, Vec<_>) = enumerate().into_iter().unzip();
        let index = choose(&summaries, options.adapter.as_deref())?;
        let summary = summaries.swap_remove(index);
        let (descriptor, limits) = requirements(&adapters[index], options);
        let (device, queue) = pollster::block_on(adapters[index].request_device(&descriptor))
            .map_err(|error| BackendError::Device(format!("cannot open {}: {error}", summary.name)))?;

        let context = Arc::new(WgpuContext::new(summary, device, queue));
        context.call(|| {
            let device = &context.device;
            let timer = device.features().contains(Features::TIMESTAMP_QUERY).then(|| StageTimer::new(device));
            let pipelines = SHADERS.iter().map(|shader| compile(device, shader, limits.variant));
            Ok(Self {
                context: context.clone(),
                limits,
                pipelines: pipelines.collect::<Result<_, _>>()?,
                buffers: Mutex::new(StorageBuffers::new(&context, limits)),
                staging_pool: BufferPool::default(),
                download_pool: BufferPool::default(),
                timer,
            })
        })
    }

    /// It must be called inside [`WgpuContext::call`].
    fn submit_unguarded(&self, command_list: CommandList) -> Result<PendingTick, String> {
        let context = self.context.clone();
        let staging_buffers = own_staging_buffers(command_list.staged)?;
        let mut encoder = context.device.create_command_encoder(&Default::default());
        let mut buffers = self.buffers.lock();
        buffers.grow(&context, &mut encoder, &command_list.sizes);
        let download = DownloadBuffer::new(&context, &self.download_pool, self.limits, &command_list.commands);
        let tick = TickEncoder {
            device: &context.device,
            limits: self.limits,
            pipelines: &self.pipelines,
            buffers: &mut buffers,
            staging_buffers: &staging_buffers,
            download: &download,
            timer: self.timer.as_ref(),
        };
        let timestamps = tick.encode(&mut encoder, &command_list.commands);

        for staging_buffer in staging_buffers {
            self.recycle_after_tick(&encoder, &staging_buffer);
        }
        let (mapping_sender, mapping_receiver) = channel();
        let mapped_range = ..download.mapped_bytes(&timestamps);
        encoder.map_buffer_on_submit(&download.buffer, MapMode::Read, mapped_range, move |mapping| {
            _ = mapping_sender.send(mapping);
        });
        let submission_index = context.queue.submit([encoder.finish()]);

        let download_pool = self.download_pool.clone();
        Ok(Box::new(move || {
            let timeout = if context.adapter.software { SOFTWARE_TICK_TIMEOUT } else { TICK_TIMEOUT };
            let wait = wgpu::PollType::Wait { submission_index, timeout: Some(timeout) };
            context.call(|| context.device.poll(wait).map_err(|error| error.to_string()))?;
            let _mappings = context.keep_mappings();
            context.call(|| {
                let mapping = mapping_receiver.recv_timeout(timeout).map_err(|error| error.to_string())?;
                mapping.map_err(|error| error.to_string())?;
                download.read(&timestamps, context.queue.get_timestamp_period(), &download_pool)
            })
        }))
    }

    /// Has a staging buffer mapped again once the tick has read it, and put back in its pool.
    fn recycle_after_tick(&self, encoder: &wgpu::CommandEncoder, staging_buffer: &wgpu::Buffer) {
        let pool = self.staging_pool.clone();
        let recycled = staging_buffer.clone();
        encoder.map_buffer_on_submit(staging_buffer, MapMode::Write, .., move |mapping| {
            if mapping.is_ok() {
                pool.put_back(recycled);
            }
        });
    }
}

impl Driver for WgpuDriver {
    fn adapter(&self) -> &AdapterSummary {
        &self.context.adapter
    }

    fn limits(&self) -> Limits {
        self.limits
    }

    fn copy_to_staging(&self, parts: &[&[u8]]) -> Result<StagedBytes, BackendError> {
        let context = &self.context;
        let bytes = parts.iter().map(|part| part.len() as u64).sum::<u64>().next_multiple_of(wgpu::MAP_ALIGNMENT);
        let usage = BufferUsages::MAP_WRITE | BufferUsages::COPY_SRC;
        let buffer = context.call(|| Ok(self.staging_pool.take(context, bytes, usage)))?;
        let _mappings = context.keep_mappings();
        context.call(|| fill_and_unmap(&buffer, bytes, parts))?;
        Ok(Box::new(buffer))
    }

    fn submit(&self, command_list: CommandList) -> Result<PendingTick, BackendError> {
        self.context.call(|| self.submit_unguarded(command_list))
    }

    fn destroy(&self) {
        self.context.destroy();
    }
}

fn compile(device: &wgpu::Device, shader: &Shader, variant: Variant) -> Result<wgpu::ComputePipeline, String> {
    let label = Some(shader.name);
    let source = wgpu::ShaderSource::Wgsl(shader.source(variant).map_err(|error| error.to_string())?.into());
    // The GPU model checks that no stage reads workgroup memory that it has not written.
    let compilation_options =
        wgpu::PipelineCompilationOptions { zero_initialize_workgroup_memory: false, ..Default::default() };
    Ok(device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label,
        layout: None,
        module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label, source }),
        entry_point: Some("main"),
        compilation_options,
        cache: None,
    }))
}

/// Fails if any of them was not made by this driver.
fn own_staging_buffers(staged: Vec<StagedBytes>) -> Result<Vec<wgpu::Buffer>, String> {
    let buffers = staged.into_iter().map(|staged| staged.downcast::<wgpu::Buffer>().map(|buffer| *buffer));
    buffers.collect::<Result<_, _>>().map_err(|_| "an upload is another driver's".to_owned())
}

/// Writes the parts to the first `bytes` of a staging buffer. On a card that shows the host all its memory, this copy is
/// the transfer over the bus.
fn fill_and_unmap(buffer: &wgpu::Buffer, bytes: u64, parts: &[&[u8]]) -> Result<(), String> {
    let mut view = buffer.get_mapped_range_mut(..bytes).map_err(|error| error.to_string())?;
    let mut offset = 0;
    for part in parts {
        view.slice(offset..offset + part.len()).copy_from_slice(part);
        offset += part.len();
    }
    drop(view);
    buffer.unmap();
    Ok(())
}
