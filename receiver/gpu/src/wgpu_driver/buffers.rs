//! The buffers that the shaders bind, and each stage's bind group. A buffer is made anew only when it is outgrown.

use headwater_shaders::{SHADERS, Stage};
use wgpu::BufferUsages;

use super::context::WgpuContext;
use super::download::DownloadBuffer;
use crate::driver::{Buffer, Limits};

/// A buffer's size is a multiple of this, which is more than any buffer's header.
const SIZE_STEP_BYTES: u64 = 1 << 16;

pub struct StorageBuffers {
    limits: Limits,
    all: Vec<BoundBuffer>,
    /// Indexed by stage. A stage's is made when it is first needed, and again after any buffer has grown.
    bind_groups: Vec<Option<wgpu::BindGroup>>,
}

struct BoundBuffer {
    id: Buffer,
    binding: u32,
    storage: wgpu::Buffer,
}

fn create(context: &WgpuContext, id: Buffer, size: u64) -> wgpu::Buffer {
    let mut usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
    // The warm-up takes its counts of workgroups from `JobGroups`.
    usage.set(BufferUsages::INDIRECT, matches!(id, Buffer::Queues | Buffer::SoftDecodeQueue | Buffer::JobGroups));
    let label = format!("{id:?}");
    context.create_buffer(&wgpu::BufferDescriptor { label: Some(&label), size, usage, mapped_at_creation: false })
}

impl StorageBuffers {
    pub fn new(context: &WgpuContext, limits: Limits) -> Self {
        let all = Buffer::all().map(|(binding, id)| BoundBuffer {
            id,
            binding,
            storage: create(context, id, SIZE_STEP_BYTES),
        });
        Self { limits, all: all.collect(), bind_groups: vec![None; SHADERS.len()] }
    }

    fn index_of(&self, id: Buffer) -> usize {
        self.all.iter().position(|buffer| buffer.id == id).unwrap_or_default()
    }

    pub fn get(&self, id: Buffer) -> &wgpu::Buffer {
        &self.all[self.index_of(id)].storage
    }

    /// Replaces each buffer that is smaller than its size in bytes. Contents that outlive a tick are copied over.
    pub fn grow(&mut self, context: &WgpuContext, encoder: &mut wgpu::CommandEncoder, sizes: &[(Buffer, u64)]) {
        for &(id, bytes) in sizes {
            let index = self.index_of(id);
            let old = &self.all[index].storage;
            if bytes <= old.size() || self.limits.is_in_host_memory(id) {
                continue;
            }
            // A quarter to spare keeps the copies few, and wastes little of a card's memory.
            let size = (bytes + bytes / 4).next_multiple_of(SIZE_STEP_BYTES).min(self.limits.buffer_bytes);
            let new = create(context, id, size);
            if id.lasts() {
                encoder.copy_buffer_to_buffer(old, 0, &new, 0, old.size());
            }
            self.all[index].storage = new;
            self.bind_groups.fill(None);
        }
    }

    /// For a buffer in the host's memory, the stage is given its section of the tick's `download`. Such a bind group
    /// serves only that tick, and is not kept.
    pub fn bind_group(
        &mut self,
        device: &wgpu::Device,
        stage: Stage,
        pipeline: &wgpu::ComputePipeline,
        download: &DownloadBuffer,
    ) -> wgpu::BindGroup {
        if let Some(cached) = &self.bind_groups[stage as usize] {
            return cached.clone();
        }
        let used_bindings = Vec::from_iter(SHADERS[stage as usize].bindings(self.limits.variant));
        let mut entries = Vec::with_capacity(used_bindings.len());
        let mut writes_to_host = false;
        for buffer in self.all.iter().filter(|buffer| used_bindings.contains(&buffer.binding)) {
            let mut resource = buffer.storage.as_entire_binding();
            if self.limits.is_in_host_memory(buffer.id) {
                writes_to_host = true;
                if let Some(section) = download.binding_of(buffer.id) {
                    resource = wgpu::BindingResource::Buffer(section);
                }
            }
            entries.push(wgpu::BindGroupEntry { binding: buffer.binding, resource });
        }
        let layout = &pipeline.get_bind_group_layout(0);
        let group = device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries });
        if !writes_to_host {
            self.bind_groups[stage as usize] = Some(group.clone());
        }
        group
    }
}
