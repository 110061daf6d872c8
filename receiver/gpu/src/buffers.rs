//! One port's buffers. They are made once, and again only when a batch outgrows one.

use headwater_phy::BackendError;
use wgpu::BufferUsages;

use crate::Gpu;
use crate::layout::Step;

/// Steps lie this far apart, the alignment that every device allows.
pub const STEP_STRIDE: usize = 256;

/// In the order of `bindings.wgsl`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding {
    Steps,
    Feed,
    Bands,
    Jobs,
    Tables,
    Rings,
    Work,
    States,
    Output,
}

impl Binding {
    const ALL: [Self; 9] = {
        use Binding::*;
        [Steps, Feed, Bands, Jobs, Tables, Rings, Work, States, Output]
    };

    /// Whether its contents outlive a batch.
    fn lasts(self) -> bool {
        matches!(self, Self::Feed | Self::Tables | Self::Rings)
    }

    fn create(self, device: &wgpu::Device, size: u64) -> wgpu::Buffer {
        let role = if self == Self::Steps { BufferUsages::UNIFORM } else { BufferUsages::STORAGE };
        let (label, usage) = (format!("{self:?}"), role | BufferUsages::COPY_SRC | BufferUsages::COPY_DST);
        device.create_buffer(&wgpu::BufferDescriptor { label: Some(&label), size, usage, mapped_at_creation: false })
    }
}

pub fn bind_group_layout(device: &wgpu::Device) -> wgpu::BindGroupLayout {
    let entries = Binding::ALL.map(|binding| {
        let is_step = binding == Binding::Steps;
        let storage = wgpu::BufferBindingType::Storage { read_only: (binding as u32) < Binding::Rings as u32 };
        let ty = if is_step { wgpu::BufferBindingType::Uniform } else { storage };
        wgpu::BindGroupLayoutEntry {
            binding: binding as u32,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: is_step, min_binding_size: None },
            count: None,
        }
    });
    device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries })
}

pub struct Buffers {
    all: [wgpu::Buffer; Binding::ALL.len()],
    bind_group: Option<wgpu::BindGroup>,
}

impl Buffers {
    pub fn new(gpu: &Gpu) -> Self {
        Self { all: Binding::ALL.map(|binding| binding.create(&gpu.device, 1 << 16)), bind_group: None }
    }

    pub fn get(&self, binding: Binding) -> &wgpu::Buffer {
        &self.all[binding as usize]
    }

    pub fn make_room(
        &mut self,
        gpu: &Gpu,
        encoder: &mut wgpu::CommandEncoder,
        binding: Binding,
        bytes: u64,
    ) -> Result<(), BackendError> {
        let (old, limit) = (self.get(binding), wgpu::Limits::default().max_storage_buffer_binding_size);
        if bytes > limit {
            let (needed, limit) = (bytes.div_ceil(1 << 20), limit >> 20);
            let (what, advice) = match binding {
                Binding::Rings => ("the bands' history", "hold less, or receive fewer channels"),
                _ => ("a batch", "shorten it"),
            };
            return Err(gpu.failure(format!("{what} needs {needed} MiB, and the limit is {limit} MiB; {advice}")));
        }
        if bytes > old.size() {
            let new = binding.create(&gpu.device, bytes.next_power_of_two());
            if binding.lasts() {
                encoder.copy_buffer_to_buffer(old, 0, &new, 0, old.size());
            }
            (self.all[binding as usize], self.bind_group) = (new, None);
        }
        Ok(())
    }

    pub fn bind_group(&mut self, gpu: &Gpu) -> &wgpu::BindGroup {
        self.bind_group.get_or_insert_with(|| {
            let entries = Binding::ALL.map(|binding| {
                let size = wgpu::BufferSize::new(if binding == Binding::Steps { size_of::<Step>() as u64 } else { 0 });
                let buffer = wgpu::BufferBinding { buffer: &self.all[binding as usize], offset: 0, size };
                wgpu::BindGroupEntry { binding: binding as u32, resource: wgpu::BindingResource::Buffer(buffer) }
            });
            gpu.device.create_bind_group(&wgpu::BindGroupDescriptor {
                label: None,
                layout: &gpu.layout,
                entries: &entries,
            })
        })
    }
}
