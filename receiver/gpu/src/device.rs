//! An open device with its compiled stages, which any number of ports may share.

use std::sync::{Arc, OnceLock};

use headwater_phy::{BackendError, BackendInfo, BackendKind};
use headwater_shaders::SHADERS;

use crate::adapter::{AdapterSummary, choose, enumerate};
use crate::buffers::bind_group_layout;
use crate::guard;

#[derive(Clone, Debug, Default)]
pub struct GpuOptions {
    /// An index or a part of a name.
    pub adapter: Option<String>,
    /// Time each stage on the device, where it offers timestamps.
    pub time_stages: bool,
}

#[derive(Debug)]
pub struct Gpu {
    adapter: AdapterSummary,
    pub(crate) device: wgpu::Device,
    pub(crate) queue: wgpu::Queue,
    pub(crate) layout: wgpu::BindGroupLayout,
    /// In the order of `SHADERS`.
    pub(crate) pipelines: Vec<wgpu::ComputePipeline>,
    pub(crate) timed: bool,
    /// The first error, after which the device is not used again.
    fault: Arc<OnceLock<String>>,
}

impl Gpu {
    pub fn open(options: &GpuOptions) -> Result<Arc<Self>, BackendError> {
        let (mut summaries, adapters): (Vec<_>, Vec<_>) = enumerate().into_iter().unzip();
        let index = choose(&summaries, options.adapter.as_deref())?;
        let adapter = summaries.swap_remove(index);
        let timed = options.time_stages && adapters[index].features().contains(wgpu::Features::TIMESTAMP_QUERY);
        let required_features = if timed { wgpu::Features::TIMESTAMP_QUERY } else { wgpu::Features::empty() };
        let request =
            adapters[index].request_device(&wgpu::DeviceDescriptor { required_features, ..Default::default() });
        let (device, queue) = pollster::block_on(request)
            .map_err(|error| BackendError::Device(format!("cannot open {}: {error}", adapter.name)))?;

        let fault = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (fault.clone(), fault.clone());
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| _ = on_error.set(error.to_string())));
        device
            .set_device_lost_callback(move |reason, text| _ = on_loss.set(format!("it was lost ({reason:?}) {text}")));

        let layout = bind_group_layout(&device);
        let descriptor = wgpu::PipelineLayoutDescriptor { bind_group_layouts: &[Some(&layout)], ..Default::default() };
        let pipeline_layout = device.create_pipeline_layout(&descriptor);
        let pipelines = SHADERS.iter().map(|shader| {
            let (label, source) = (Some(shader.name), wgpu::ShaderSource::Wgsl(shader.source.into()));
            device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label,
                layout: Some(&pipeline_layout),
                module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label, source }),
                entry_point: Some("main"),
                compilation_options: Default::default(),
                cache: None,
            })
        });
        let gpu = Self { adapter, pipelines: pipelines.collect(), device, queue, layout, timed, fault };
        gpu.check().map(|()| Arc::new(gpu))
    }

    pub fn adapter(&self) -> &AdapterSummary {
        &self.adapter
    }

    /// Gives the device up on purpose, for tests of what follows.
    pub fn destroy(&self) {
        self.device.destroy();
    }

    pub(crate) fn info(&self) -> BackendInfo {
        let kind = if self.adapter.software { BackendKind::SoftwareGpu } else { BackendKind::Gpu };
        BackendInfo { kind, device: self.adapter.name.clone(), failover_cause: None }
    }

    pub(crate) fn failure(&self, cause: impl std::fmt::Display) -> BackendError {
        let one_line = Vec::from_iter(cause.to_string().split_whitespace().map(str::to_owned)).join(" ");
        BackendError::Device(format!("{} failed: {one_line}", self.adapter.name))
    }

    fn check(&self) -> Result<(), BackendError> {
        self.fault.get().map_or(Ok(()), |cause| Err(self.failure(cause)))
    }

    /// Makes calls to a device that is sound, and fails if it is no longer so after them.
    pub(crate) fn call<T>(&self, calls: impl FnOnce() -> Result<T, BackendError>) -> Result<T, BackendError> {
        self.check()?;
        let outcome = guard::catch(calls).unwrap_or_else(|panic| Err(self.failure(self.fault.get_or_init(|| panic))));
        self.check().and(outcome)
    }
}
