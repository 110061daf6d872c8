//! The device's buffers, and each stage's bind group. A buffer is made anew only when it is outgrown.

use headwater_shaders::{SHADERS, Stage};
use wgpu::BufferUsages;

use super::Context;
use crate::driver::{Buffer, Limits};

/// More than any buffer's header.
const LEAST_BYTES: u64 = 1 << 16;

pub struct Buffers {
    limits: Limits,
    /// Each with its binding.
    all: Vec<(u32, Buffer, wgpu::Buffer)>,
    /// By stage.
    bind_groups: Vec<Option<wgpu::BindGroup>>,
}

fn create(context: &Context, buffer: Buffer, size: u64) -> wgpu::Buffer {
    let mut usage = BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
    usage.set(BufferUsages::INDIRECT, matches!(buffer, Buffer::Queues | Buffer::ErasureQueue | Buffer::Groups));
    let label = format!("{buffer:?}");
    context.create_buffer(&wgpu::BufferDescriptor { label: Some(&label), size, usage, mapped_at_creation: false })
}

impl Buffers {
    pub fn new(context: &Context, limits: Limits) -> Self {
        let all = Buffer::all().map(|(binding, buffer)| (binding, buffer, create(context, buffer, LEAST_BYTES)));
        Self { limits, all: all.collect(), bind_groups: vec![None; SHADERS.len()] }
    }

    fn index(&self, buffer: Buffer) -> usize {
        self.all.iter().position(|entry| entry.1 == buffer).unwrap_or_default()
    }

    pub fn get(&self, buffer: Buffer) -> &wgpu::Buffer {
        &self.all[self.index(buffer)].2
    }

    pub fn make_room(&mut self, context: &Context, encoder: &mut wgpu::CommandEncoder, sizes: &[(Buffer, u64)]) {
        for &(buffer, bytes) in sizes {
            let index = self.index(buffer);
            let old = &self.all[index].2;
            if bytes <= old.size() || self.limits.is_in_host_memory(buffer) {
                continue;
            }
            // A quarter to spare keeps the copies few, and a card's memory in use.
            let size = (bytes + bytes / 4).next_multiple_of(LEAST_BYTES).min(self.limits.buffer_bytes);
            let new = create(context, buffer, size);
            if buffer.lasts() {
                encoder.copy_buffer_to_buffer(old, 0, &new, 0, old.size());
            }
            self.all[index].2 = new;
            self.bind_groups.fill(None);
        }
    }

    /// A stage that writes to a buffer in the host's memory finds it among `in_host`.
    pub fn bind_group(
        &mut self,
        device: &wgpu::Device,
        stage: Stage,
        pipeline: &wgpu::ComputePipeline,
        in_host: &[(Buffer, wgpu::BufferBinding<'_>)],
    ) -> wgpu::BindGroup {
        if let Some(kept) = &self.bind_groups[stage as usize] {
            return kept.clone();
        }
        let used = Vec::from_iter(SHADERS[stage as usize].bindings(self.limits.variant));
        let used = self.all.iter().filter(|(binding, ..)| used.contains(binding));
        let entries = Vec::from_iter(used.clone().map(|(binding, buffer, own)| {
            let elsewhere = in_host.iter().find(|(other, _)| other == buffer).map(|(_, place)| place.clone());
            let resource = elsewhere.map_or_else(|| own.as_entire_binding(), wgpu::BindingResource::Buffer);
            wgpu::BindGroupEntry { binding: *binding, resource }
        }));
        let layout = &pipeline.get_bind_group_layout(0);
        let group = device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries });
        if !used.clone().any(|(_, buffer, _)| self.limits.is_in_host_memory(*buffer)) {
            self.bind_groups[stage as usize] = Some(group.clone());
        }
        group
    }
}
