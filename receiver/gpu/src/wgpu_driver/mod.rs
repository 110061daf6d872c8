//! The driver that runs ticks through wgpu.

mod buffers;
mod encode;
mod guard;
mod mapped;

use std::sync::mpsc::channel;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use headwater_phy::BackendError;
use headwater_shaders::limits::MAX_RING_BANKS;
use headwater_shaders::{SHADERS, Variant};
use parking_lot::{Mutex, RwLock};
use wgpu::Features;

use self::buffers::Buffers;
use self::encode::{Clock, encode};
use self::mapped::Pool;
use crate::AdapterSummary;
use crate::adapter::{choose, enumerate};
use crate::driver::{Driver, Limits, Script, Staged, Ticket};

/// A device that takes longer over one tick is taken to be lost. A software one may be compiling shaders.
const PATIENCE: Duration = Duration::from_secs(120);
const SOFTWARE_PATIENCE: Duration = Duration::from_secs(600);
/// Places in a buffer are 32-bit numbers, and drivers take some as signed.
const MAX_BUFFER_BYTES: u64 = (1 << 31) - (1 << 20);

#[derive(Clone, Debug, Default)]
pub struct GpuOptions {
    /// An index or a part of a name.
    pub adapter: Option<String>,
    /// Time each stage on the device, where it offers timestamps.
    pub time_stages: bool,
    /// Keep to wgpu's default limits, and use none of its optional features, as on the least of devices.
    pub portable: bool,
}

/// What the driver and its tickets share.
struct Context {
    adapter: AdapterSummary,
    device: wgpu::Device,
    queue: wgpu::Queue,
    /// The first error, after which the device is not used again.
    fault: Arc<OnceLock<String>>,
    uploads: Pool,
    downloads: Pool,
    /// wgpu frees even the mapped buffers of a device that it has given up. So this is shared to read or write them, and
    /// is held alone for the calls that end in that: an allocation that fails, and `destroy`.
    mappings: RwLock<()>,
}

pub struct WgpuDriver {
    context: Arc<Context>,
    limits: Limits,
    /// In the order of `SHADERS`.
    pipelines: Vec<wgpu::ComputePipeline>,
    buffers: Mutex<Buffers>,
    clock: Option<Clock>,
}

impl Context {
    fn check(&self) -> Result<(), BackendError> {
        self.fault.get().map_or(Ok(()), |cause| Err(self.adapter.failure(cause)))
    }

    fn create_buffer(&self, descriptor: &wgpu::BufferDescriptor<'_>) -> wgpu::Buffer {
        let _unused = self.mappings.write();
        self.device.create_buffer(descriptor)
    }

    /// Makes calls to a device that is sound, and fails if it is no longer so after them.
    fn call<T>(&self, calls: impl FnOnce() -> Result<T, String>) -> Result<T, BackendError> {
        self.check()?;
        let outcome =
            guard::catch(calls).flatten().map_err(|cause| self.adapter.failure(self.fault.get_or_init(|| cause)));
        self.check().and(outcome)
    }
}

/// What to ask of an adapter, and what the stages may then use.
fn requirements(adapter: &wgpu::Adapter, options: &GpuOptions) -> (wgpu::DeviceDescriptor<'static>, Limits) {
    let default = wgpu::Limits::default();
    let offered = if options.portable { default.clone() } else { adapter.limits() };
    let buffer_bytes = offered.max_storage_buffer_binding_size.min(offered.max_buffer_size).min(MAX_BUFFER_BYTES);
    // Each stage binds as many buffers as the default allows, with one bank among them.
    let spare_bindings =
        offered.max_storage_buffers_per_shader_stage.saturating_sub(default.max_storage_buffers_per_shader_stage);
    let ring_banks = MAX_RING_BANKS.min(1 + spare_bindings);
    let subgroups = !options.portable
        && adapter.features().contains(Features::SUBGROUP)
        && adapter.get_info().subgroup_min_size >= 4;

    // DirectX 12 offers it too, but does not promise that a shader can write to every kind of mapped memory.
    let writes_to_host = !options.portable
        && adapter.features().contains(Features::MAPPABLE_PRIMARY_BUFFERS)
        && adapter.get_info().backend != wgpu::Backend::Dx12;

    let mut required_features = Features::empty();
    required_features.set(Features::MAPPABLE_PRIMARY_BUFFERS, writes_to_host);
    required_features.set(Features::SUBGROUP, subgroups);
    required_features.set(Features::TIMESTAMP_QUERY, options.time_stages);
    let descriptor = wgpu::DeviceDescriptor {
        required_features: required_features & adapter.features(),
        required_limits: wgpu::Limits {
            max_storage_buffer_binding_size: buffer_bytes,
            max_buffer_size: offered.max_buffer_size,
            max_storage_buffers_per_shader_stage: default.max_storage_buffers_per_shader_stage + ring_banks - 1,
            ..default
        },
        ..Default::default()
    };
    (
        descriptor,
        Limits { buffer_bytes, variant: Variant { subgroups, ring_banks: ring_banks as usize }, writes_to_host },
    )
}

fn compile(device: &wgpu::Device, variant: Variant) -> Result<Vec<wgpu::ComputePipeline>, String> {
    let pipelines = SHADERS.iter().map(|shader| {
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
    });
    pipelines.collect()
}

impl WgpuDriver {
    pub fn open(options: &GpuOptions) -> Result<Self, BackendError> {
        let (mut summaries, adapters): (Vec<_>, Vec<_>) = enumerate().into_iter().unzip();
        let index = choose(&summaries, options.adapter.as_deref())?;
        let adapter = summaries.swap_remove(index);
        let (descriptor, limits) = requirements(&adapters[index], options);
        let (device, queue) = pollster::block_on(adapters[index].request_device(&descriptor))
            .map_err(|error| BackendError::Device(format!("cannot open {}: {error}", adapter.name)))?;

        let fault = Arc::new(OnceLock::new());
        let on_error = fault.clone();
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| _ = on_error.set(error.to_string())));
        let on_loss = fault.clone();
        device
            .set_device_lost_callback(move |reason, text| _ = on_loss.set(format!("it was lost ({reason:?}) {text}")));

        let context = Context {
            adapter,
            device,
            queue,
            fault,
            uploads: Pool::default(),
            downloads: Pool::default(),
            mappings: RwLock::new(()),
        };
        let device = &context.device;
        let (pipelines, buffers, clock) = context.call(|| {
            let clock = device.features().contains(Features::TIMESTAMP_QUERY).then(|| Clock::new(device));
            Ok((compile(device, limits.variant)?, Buffers::new(&context, limits), clock))
        })?;
        Ok(Self { context: Arc::new(context), limits, pipelines, buffers: Mutex::new(buffers), clock })
    }

    fn submit_unguarded(&self, script: Script) -> Result<Ticket, String> {
        let context = self.context.clone();
        let uploads = script.staged.into_iter().map(|staged| staged.downcast::<wgpu::Buffer>().map(|buffer| *buffer));
        let uploads: Vec<_> = uploads.collect::<Result<_, _>>().map_err(|_| "an upload is another driver's")?;
        let mut encoder = context.device.create_command_encoder(&Default::default());
        let mut buffers = self.buffers.lock();
        buffers.make_room(&context, &mut encoder, &script.sizes);
        let encoded = encode(self, &mut encoder, &mut buffers, &script.commands, &uploads);

        for upload in uploads {
            let pool = context.uploads.clone();
            let buffer = upload.clone();
            encoder.map_buffer_on_submit(&upload, wgpu::MapMode::Write, .., move |mapping| {
                if mapping.is_ok() {
                    pool.put(buffer);
                }
            });
        }
        let (done, mapping_done) = channel();
        let range = ..encoded.mapped_bytes();
        encoder
            .map_buffer_on_submit(&encoded.download, wgpu::MapMode::Read, range, move |mapping| _ = done.send(mapping));
        let submission_index = context.queue.submit([encoder.finish()]);

        Ok(Box::new(move || {
            let patience = if context.adapter.software { SOFTWARE_PATIENCE } else { PATIENCE };
            let wait = wgpu::PollType::Wait { submission_index, timeout: Some(patience) };
            context.call(|| context.device.poll(wait).map_err(|error| error.to_string()))?;
            let _in_use = context.mappings.read();
            context.call(|| {
                mapping_done
                    .recv_timeout(patience)
                    .map_err(|error| error.to_string())?
                    .map_err(|error| error.to_string())?;
                let tick_ns = context.queue.get_timestamp_period();
                mapped::read(encoded, tick_ns, &context.downloads)
            })
        }))
    }
}

impl Driver for WgpuDriver {
    fn adapter(&self) -> &AdapterSummary {
        &self.context.adapter
    }

    fn limits(&self) -> Limits {
        self.limits
    }

    fn stage(&self, parts: &[&[u8]]) -> Result<Staged, BackendError> {
        let context = &self.context;
        let bytes = parts.iter().map(|part| part.len() as u64).sum::<u64>().next_multiple_of(wgpu::MAP_ALIGNMENT);
        let usage = wgpu::BufferUsages::MAP_WRITE | wgpu::BufferUsages::COPY_SRC;
        let buffer = context.call(|| Ok(context.uploads.take(context, bytes, usage)))?;
        let _in_use = context.mappings.read();
        context.call(|| mapped::fill(&buffer, bytes, parts))?;
        Ok(Box::new(buffer))
    }

    fn submit(&self, script: Script) -> Result<Ticket, BackendError> {
        self.context.call(|| self.submit_unguarded(script))
    }

    fn destroy(&self) {
        let _unused = self.context.mappings.write();
        self.context.device.destroy();
    }
}
