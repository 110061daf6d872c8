//! The buffer in which a tick's results reach the host: a section for each of its downloads, and then its timestamps.

use bytemuck::cast_slice;
use wgpu::BufferUsages;

use super::context::WgpuContext;
use super::pool::BufferPool;
use super::timer::{MAX_TIMESTAMPS_BYTES, TimestampNames};
use crate::driver::{Buffer, Command, DOWNLOAD_ALIGNMENT, Download, Limits};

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

    /// Copies the results out of the mapped buffer, and puts that back in the pool. They are not read in place, as a
    /// device that is lost frees even its mapped buffers.
    pub fn read(self, timestamps: &TimestampNames, period_ns: f32, pool: &BufferPool) -> Result<Download, String> {
        let view = self.buffer.get_mapped_range(..self.mapped_bytes(timestamps)).map_err(|error| error.to_string())?;
        let (results, timestamp_values) = view.split_at(self.results_bytes as usize);
        let download = Download {
            words: cast_slice(results).to_vec(),
            stage_times: timestamps.stage_times(cast_slice(timestamp_values), period_ns),
        };
        drop(view);
        self.buffer.unmap();
        pool.put_back(self.buffer);
        Ok(download)
    }
}
