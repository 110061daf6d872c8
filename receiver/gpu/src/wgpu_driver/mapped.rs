//! The buffers that the host maps: it fills some for uploads, and reads results from others. Both are used again.

use std::sync::Arc;
use std::time::Duration;

use bytemuck::cast_slice;
use headwater_phy::StageTime;
use parking_lot::Mutex;
use wgpu::BufferUsages;

use super::Context;
use super::encode::Encoded;
use crate::driver::Download;

const LEAST_BYTES: u64 = 1 << 14;

/// Spare buffers. Those for uploads are mapped.
#[derive(Clone, Default)]
pub struct Pool(Arc<Mutex<Vec<wgpu::Buffer>>>);

impl Pool {
    /// Sizes are powers of two, and a buffer serves down to a quarter of its own.
    pub fn take(&self, context: &Context, bytes: u64, usage: BufferUsages) -> wgpu::Buffer {
        let size = bytes.max(LEAST_BYTES).next_power_of_two().min(context.device.limits().max_buffer_size).max(bytes);
        let mut spare = self.0.lock();
        if let Some(index) = spare.iter().rposition(|buffer| (size..=2 * size).contains(&buffer.size())) {
            return spare.remove(index);
        }
        drop(spare);
        let mapped_at_creation = usage.contains(BufferUsages::MAP_WRITE);
        context.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation })
    }

    pub fn put(&self, buffer: wgpu::Buffer) {
        self.0.lock().push(buffer);
    }
}

/// Writes the parts to the first `bytes` of an upload buffer. On a card that shows the host all its memory, this copy is the
/// transfer over the bus.
pub fn fill(buffer: &wgpu::Buffer, bytes: u64, parts: &[&[u8]]) -> Result<(), String> {
    let mut view = buffer.get_mapped_range_mut(..bytes).map_err(|error| error.to_string())?;
    let mut at = 0;
    for part in parts {
        view.slice(at..at + part.len()).copy_from_slice(part);
        at += part.len();
    }
    drop(view);
    buffer.unmap();
    Ok(())
}

/// Copies a tick's results out. They are not read in place, as a device that is lost frees even its mapped buffers.
pub fn read(encoded: Encoded, timestamp_ns: f32, pool: &Pool) -> Result<Download, String> {
    let view = encoded.download.get_mapped_range(..encoded.mapped_bytes()).map_err(|error| error.to_string())?;
    let (results, stamps) = view.split_at(encoded.download_bytes as usize);
    let stamps: &[u64] = cast_slice(stamps);
    let laps = stamps.windows(2).zip(encoded.laps.iter().skip(1)).map(|(pair, &stage)| {
        let nanoseconds = pair[1].saturating_sub(pair[0]) as f64 * f64::from(timestamp_ns);
        StageTime { stage, time: Duration::from_nanos(nanoseconds as u64) }
    });
    let download = Download { words: cast_slice(results).to_vec(), stage_times: laps.collect() };
    drop(view);
    encoded.download.unmap();
    pool.put(encoded.download);
    Ok(download)
}
