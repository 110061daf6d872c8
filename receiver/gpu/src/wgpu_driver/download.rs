//! The buffer in which a tick's results reach the host: a section for each of its downloads, and then its timestamps.

use std::sync::Arc;

use bytemuck::cast_slice;
use headwater_phy::BackendError;
use wgpu::BufferUsages;

use super::context::WgpuContext;
use super::pool::BufferPool;
use super::timer::{MAX_TIMESTAMPS_BYTES, TimestampNames};
use crate::driver::{Buffer, Command, DOWNLOAD_ALIGNMENT, Download, DownloadedWords, Limits};

pub struct DownloadBuffer {
    pub buffer: wgpu::Buffer,
    pub sections: Vec<DownloadSection>,
    /// The end of the last section, where the timestamps start.
    pub results_bytes: u64,
}

/// The part of a download buffer that holds the start of one of the shaders' buffers.
#[derive(Clone, Copy)]
pub struct DownloadSection {
    pub source: Buffer,
    pub start_byte: u64,
    pub bytes: u64,
}

impl DownloadBuffer {
    /// Takes a buffer from the pool for the downloads among `commands`.
    pub fn new(context: &WgpuContext, pool: &BufferPool, limits: Limits, commands: &[Command]) -> Self {
        let mut sections = Vec::new();
        let mut results_bytes = 0;
        for command in commands {
            if let Command::Download { buffer, bytes } = *command {
                sections.push(DownloadSection { source: buffer, start_byte: results_bytes, bytes });
                results_bytes += bytes.next_multiple_of(DOWNLOAD_ALIGNMENT);
            }
        }
        let mut usage = BufferUsages::MAP_READ | BufferUsages::COPY_DST;
        usage.set(BufferUsages::STORAGE, limits.writes_to_host);
        Self { buffer: pool.take(context, results_bytes + MAX_TIMESTAMPS_BYTES, usage), sections, results_bytes }
    }

    /// `None` if the tick does not download `source`.
    pub fn section_of(&self, source: Buffer) -> Option<DownloadSection> {
        self.sections.iter().copied().find(|section| section.source == source)
    }

    /// Lets a stage write straight to the section of `source`.
    pub fn binding_of(&self, source: Buffer) -> Option<wgpu::BufferBinding<'_>> {
        let DownloadSection { start_byte, bytes, .. } = self.section_of(source)?;
        Some(wgpu::BufferBinding { buffer: &self.buffer, offset: start_byte, size: wgpu::BufferSize::new(bytes) })
    }

    /// The bytes to map, which are never 0, even for a tick that sends back nothing.
    pub fn mapped_bytes(&self, timestamps: &TimestampNames) -> u64 {
        (self.results_bytes + timestamps.bytes()).max(wgpu::MAP_ALIGNMENT)
    }

    /// The tick must have ended, and the buffer be mapped. It goes back to `pool` when the download is dropped.
    pub fn into_download(
        self,
        context: Arc<WgpuContext>,
        timestamps: &TimestampNames,
        pool: BufferPool,
    ) -> Result<Download, BackendError> {
        let mapped_bytes = self.mapped_bytes(timestamps);
        let results_bytes = self.results_bytes as usize;
        let mapped = MappedDownload { context, buffer: self.buffer, mapped_bytes, results_bytes, pool };
        let period_ns = mapped.context.queue.get_timestamp_period();
        let stage_times =
            mapped.with_bytes(|bytes| timestamps.stage_times(cast_slice(&bytes[results_bytes..]), period_ns))?;
        Ok(Download { words: Box::new(mapped), stage_times })
    }
}

struct MappedDownload {
    context: Arc<WgpuContext>,
    buffer: wgpu::Buffer,
    mapped_bytes: u64,
    results_bytes: usize,
    pool: BufferPool,
}

impl MappedDownload {
    /// No view of the buffer outlives this call, as a device that is lost frees even its mapped buffers.
    fn with_bytes<T>(&self, reader: impl FnOnce(&[u8]) -> T) -> Result<T, BackendError> {
        let _mappings = self.context.keep_mappings();
        let map = || self.buffer.get_mapped_range(..self.mapped_bytes).map_err(|error| error.to_string());
        Ok(reader(&self.context.call(map)?))
    }
}

impl DownloadedWords for MappedDownload {
    fn read(&self, reader: &mut dyn FnMut(&[u32])) -> Result<(), BackendError> {
        self.with_bytes(|bytes| reader(cast_slice(&bytes[..self.results_bytes])))
    }
}

impl Drop for MappedDownload {
    fn drop(&mut self) {
        // The context keeps any error for its next call.
        _ = self.context.call(|| {
            self.buffer.unmap();
            self.pool.put_back(self.buffer.clone());
            Ok(())
        });
    }
}
