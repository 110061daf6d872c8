//! A pool of the buffers that the host maps. The driver has one for staging buffers, and one for downloads.

use std::sync::Arc;

use parking_lot::Mutex;
use wgpu::BufferUsages;

use super::context::WgpuContext;

const MIN_BUFFER_BYTES: u64 = 1 << 14;

/// Its clones share the same buffers. A spare staging buffer is mapped, and a spare download buffer is not.
#[derive(Clone, Default)]
pub struct BufferPool {
    spares: Arc<Mutex<Vec<wgpu::Buffer>>>,
}

impl BufferPool {
    /// A buffer of at least `bytes`. The size is rounded up to a power of two, and a spare of up to twice that will do.
    pub fn take(&self, context: &WgpuContext, bytes: u64, usage: BufferUsages) -> wgpu::Buffer {
        let rounded_bytes = bytes.max(MIN_BUFFER_BYTES).next_power_of_two();
        let size = rounded_bytes.min(context.device.limits().max_buffer_size).max(bytes);
        let mut spares = self.spares.lock();
        if let Some(index) = spares.iter().rposition(|buffer| (size..=2 * size).contains(&buffer.size())) {
            return spares.remove(index);
        }
        drop(spares);
        let mapped_at_creation = usage.contains(BufferUsages::MAP_WRITE);
        context.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation })
    }

    pub fn put_back(&self, buffer: wgpu::Buffer) {
        self.spares.lock().push(buffer);
    }
}
