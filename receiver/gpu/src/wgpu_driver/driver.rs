//! Opens a device through wgpu, compiles the stages, and submits ticks to it.

use std::sync::Arc;
use std::sync::mpsc::channel;
use std::time::Duration;

use headwater_phy::BackendError;
use headwater_shaders::{SHADERS, Shader, Variant};
use parking_lot::Mutex;
use rayon::prelude::*;
use wgpu::{BufferUsages, Features, MapMode};

use super::buffers::StorageBuffers;
use super::context::WgpuContext;
use super::download::DownloadBuffer;
use super::encode::TickEncoder;
use super::gather::{self, Gather};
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
    /// `None` if a shader cannot read staging buffers, or cannot bind enough of them.
    gather_pipeline: Option<wgpu::ComputePipeline>,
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
        let pipelines = compile_stages(&context, limits.variant)?;
        context.call(|| {
            let device = &context.device;
            let timer = device.features().contains(Features::TIMESTAMP_QUERY).then(|| StageTimer::new(device));
            let can_gather =
                limits.writes_to_host && device.limits().max_storage_buffers_per_shader_stage >= gather::BINDINGS;
            Ok(Self {
                context: context.clone(),
                limits,
                pipelines,
                gather_pipeline: can_gather.then(|| compile(device, "gather", gather::SHADER_SOURCE)),
                buffers: Mutex::new(StorageBuffers::new(&context, limits)),
                staging_pool: BufferPool::default(),
                download_pool: BufferPool::default(),
                timer,
            })
        })
    }

    /// It must be called inside [`WgpuContext::call`].
    fn submit_unguarded(&self, command_list: CommandList, gather: Option<Gather>) -> Result<PendingTick, String> {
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
            gather: gather.as_ref().zip(self.gather_pipeline.as_ref()),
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
            context.call(|| {
                let mapping = mapping_receiver.recv_timeout(timeout).map_err(|error| error.to_string())?;
                mapping.map_err(|error| error.to_string())
            })?;
            download.into_download(context, &timestamps, download_pool)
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
        let mut usage = BufferUsages::MAP_WRITE | BufferUsages::COPY_SRC;
        usage.set(BufferUsages::STORAGE, self.gather_pipeline.is_some());
        let buffer = context.call(|| Ok(self.staging_pool.take(context, bytes, usage)))?;
        let _mappings = context.keep_mappings();
        context.call(|| fill_and_unmap(&buffer, bytes, parts))?;
        Ok(Box::new(buffer))
    }

    fn submit(&self, mut command_list: CommandList) -> Result<PendingTick, BackendError> {
        let gather = self.gather_pipeline.as_ref().and_then(|_| Gather::take_from(&mut command_list.commands));
        if let Some(gather) = &gather {
            command_list.staged.push(self.copy_to_staging(&[&gather.list_bytes()])?);
        }
        self.context.call(|| self.submit_unguarded(command_list, gather))
    }

    fn destroy(&self) {
        self.context.destroy();
    }
}

/// Compiles on all cores. Unless the driver has cached them, the stages take it many seconds in all.
fn compile_stages(context: &WgpuContext, variant: Variant) -> Result<Vec<wgpu::ComputePipeline>, BackendError> {
    let compile_stage = |shader: &Shader| {
        let source = shader.source(variant).map_err(|error| error.to_string())?;
        Ok(compile(&context.device, shader.name, &source))
    };
    let threads = rayon::ThreadPoolBuilder::new().build().map_err(|error| context.adapter.failure(error))?;
    threads.install(|| SHADERS.par_iter().map(|shader| context.call(|| compile_stage(shader))).collect())
}

fn compile(device: &wgpu::Device, name: &str, source: &str) -> wgpu::ComputePipeline {
    let label = Some(name);
    let source = wgpu::ShaderSource::Wgsl(source.into());
    // The GPU model checks that no stage reads workgroup memory that it has not written.
    let compilation_options =
        wgpu::PipelineCompilationOptions { zero_initialize_workgroup_memory: false, ..Default::default() };
    device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label,
        layout: None,
        module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label, source }),
        entry_point: Some("main"),
        compilation_options,
        cache: None,
    })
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

#[cfg(test)]
mod tests {
    use bytemuck::cast_slice;
    use headwater_shaders::Stage;

    use super::*;
    use crate::driver::{Buffer, Command};
    use crate::upload::UploadBuilder;

    const BUFFERS: [Buffer; 4] = [Buffer::Feeds, Buffer::Jobs, Buffer::Frames, Buffer::Tables];
    const BUFFER_WORDS: usize = 1 << 21;

    /// Runs a tick in which each port uploads to every buffer, with a word left free between any two uploads. Returns the
    /// words that the buffers should then hold, and those that they do.
    fn upload_and_download(driver: &WgpuDriver, words_of_ports: &[usize]) -> (Vec<u32>, Vec<u32>) {
        let bytes = 4 * BUFFER_WORDS as u64;
        let mut command_list =
            CommandList { sizes: BUFFERS.map(|buffer| (buffer, bytes)).into(), ..Default::default() };
        command_list.commands.extend(BUFFERS.map(|buffer| Command::Clear { buffer, range: 0..bytes }));
        let numbers = Vec::from_iter(1..=(BUFFERS.len() * BUFFER_WORDS) as u32);
        let mut expected = vec![0; numbers.len()];
        let mut start = 0;
        for &words in words_of_ports {
            let mut upload = UploadBuilder::new(Vec::new());
            for (index, buffer) in BUFFERS.into_iter().enumerate() {
                let range = index * BUFFER_WORDS + start..index * BUFFER_WORDS + start + words;
                expected[range.clone()].copy_from_slice(&numbers[range.clone()]);
                upload.write(buffer, 4 * start as u64, cast_slice(&numbers[range]));
            }
            upload.finish(driver).unwrap().add_to(&mut command_list);
            start += words + 1;
        }
        command_list.commands.push(Command::Dispatch { stage: Stage::Stream, workgroups: 0 });
        command_list.commands.extend(BUFFERS.map(|buffer| Command::Download { buffer, bytes }));

        let download = driver.submit(command_list).unwrap()().unwrap();
        let mut actual = Vec::new();
        download.words.read(&mut |words| actual = words.to_vec()).unwrap();
        (expected, actual)
    }

    #[test]
    fn uploads_land_whole_and_nowhere_else_whether_they_are_gathered_or_copied() {
        // The lengths lie about a workgroup's share, and the last is more than all of a copy's workgroups take at once.
        let lengths =
            Vec::from_iter([1, 255, 256, 257, 1023, 1024, 1025, 5000].repeat(3).into_iter().chain([1_100_000]));
        for portable in [false, true] {
            let driver = WgpuDriver::open(&GpuOptions { portable, ..GpuOptions::default() }).unwrap();
            if driver.adapter().name.contains("llvmpipe") {
                assert_eq!(driver.gather_pipeline.is_some(), !portable);
            }
            for ports in [1, 2, 3, 12, 13, 25] {
                let (expected, actual) = upload_and_download(&driver, &lengths[..ports]);
                assert!(actual == expected, "{ports} ports, portable: {portable}");
            }
        }
    }

    #[test]
    fn results_cannot_be_read_once_the_device_is_lost() {
        let driver = WgpuDriver::open(&GpuOptions::default()).unwrap();
        let commands = vec![Command::Download { buffer: Buffer::Feeds, bytes: 256 }];
        let download = driver.submit(CommandList { commands, ..Default::default() }).unwrap()().unwrap();
        assert_eq!(download.words.read(&mut |words| assert_eq!(words.len(), 64)), Ok(()));
        driver.destroy();
        let error = download.words.read(&mut |_| panic!("the words may have been freed")).unwrap_err();
        assert!(error.to_string().contains("it was lost"), "{error}");
    }
}
