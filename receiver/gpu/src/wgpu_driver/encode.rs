//! Turns a tick's commands into wgpu's.

use headwater_phy::stage_name;
use wgpu::{CommandEncoder, ComputePass};

use super::buffers::StorageBuffers;
use super::download::DownloadBuffer;
use super::gather::Gather;
use super::timer::{StageTimer, TimestampNames, reported_name};
use crate::driver::{Command, Limits};

/// What one tick's commands refer to.
pub struct TickEncoder<'a> {
    pub device: &'a wgpu::Device,
    pub limits: Limits,
    /// Indexed by stage.
    pub pipelines: &'a [wgpu::ComputePipeline],
    pub buffers: &'a mut StorageBuffers,
    pub staging_buffers: &'a [wgpu::Buffer],
    /// The uploads that a shader does, and that shader.
    pub gather: Option<(&'a Gather, &'a wgpu::ComputePipeline)>,
    pub download: &'a DownloadBuffer,
    /// `None` unless the stages are timed.
    pub timer: Option<&'a StageTimer>,
}

impl TickEncoder<'_> {
    /// Encodes the commands, and returns the names of the timestamps that they will write.
    pub fn encode(mut self, encoder: &mut CommandEncoder, commands: &[Command]) -> TimestampNames {
        let mut timestamps = TimestampNames::default();
        self.mark_time(encoder, "", &mut timestamps);

        let (before_gather, after_gather) = commands.split_at(self.gather.map_or(0, |(gather, _)| gather.position));
        self.encode_commands(encoder, before_gather, &mut timestamps);
        if let Some((gather, pipeline)) = self.gather {
            let mut pass = self.begin_pass(encoder, stage_name::UPLOAD, &mut timestamps);
            gather.encode(self.device, &mut pass, pipeline, self.buffers, self.staging_buffers);
        }
        self.encode_commands(encoder, after_gather, &mut timestamps);
        if let Some(timer) = self.timer {
            timer.copy_out(encoder, &timestamps, &self.download.buffer, self.download.results_bytes);
        }
        timestamps
    }

    fn encode_commands(&mut self, encoder: &mut CommandEncoder, commands: &[Command], timestamps: &mut TimestampNames) {
        // Consecutive copies go together. So do consecutive dispatches, in one compute pass, unless they are timed.
        let is_timed = self.timer.is_some();
        let go_together = |one: &Command, next: &Command| match (one.stage(), next.stage()) {
            (None, None) => true,
            (Some(_), Some(_)) => !is_timed,
            _ => false,
        };
        for sequence in commands.chunk_by(go_together) {
            if let Some(stage) = sequence[0].stage() {
                let mut pass = self.begin_pass(encoder, reported_name(stage), timestamps);
                for command in sequence {
                    self.encode_dispatch(&mut pass, command);
                }
            } else {
                for command in sequence {
                    self.encode_copy(encoder, command);
                }
                let is_download = matches!(sequence[0], Command::Download { .. });
                let name = if is_download { stage_name::DOWNLOAD } else { stage_name::UPLOAD };
                self.mark_time(encoder, name, timestamps);
            }
        }
    }

    /// Begins a compute pass. If the stages are timed, it ends with a timestamp of this name.
    fn begin_pass<'e>(
        &self,
        encoder: &'e mut CommandEncoder,
        name: &'static str,
        timestamps: &mut TimestampNames,
    ) -> ComputePass<'e> {
        let timestamp_writes = self.timer.and_then(|timer| timer.end_of_pass(name, timestamps));
        encoder.begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes })
    }

    /// If the stages are timed, adds an empty compute pass for the sake of its timestamp.
    fn mark_time(&self, encoder: &mut CommandEncoder, name: &'static str, timestamps: &mut TimestampNames) {
        if self.timer.is_some() {
            self.begin_pass(encoder, name, timestamps);
        }
    }

    fn encode_dispatch(&mut self, pass: &mut ComputePass<'_>, command: &Command) {
        let Some(stage) = command.stage() else { return };
        let pipeline = &self.pipelines[stage as usize];
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, &self.buffers.bind_group(self.device, stage, pipeline, self.download), &[]);
        match *command {
            Command::Dispatch { workgroups, .. } => pass.dispatch_workgroups(workgroups, 1, 1),
            Command::DispatchIndirect { buffer, at, .. } => {
                pass.dispatch_workgroups_indirect(self.buffers.get(buffer), at);
            }
            _ => {}
        }
    }

    fn encode_copy(&self, encoder: &mut CommandEncoder, command: &Command) {
        match *command {
            Command::Clear { buffer, ref range } => {
                encoder.clear_buffer(self.buffers.get(buffer), range.start, Some(range.end - range.start));
            }
            Command::Upload { staged, from, buffer, ref range } => {
                let source = &self.staging_buffers[staged];
                let bytes = range.end - range.start;
                encoder.copy_buffer_to_buffer(source, from, self.buffers.get(buffer), range.start, bytes);
            }
            Command::Download { buffer, .. } => {
                // The stages write a buffer in the host's memory straight to its section.
                if !self.limits.is_in_host_memory(buffer)
                    && let Some(section) = self.download.section_of(buffer)
                {
                    let source = self.buffers.get(buffer);
                    encoder.copy_buffer_to_buffer(source, 0, &self.download.buffer, section.start_byte, section.bytes);
                }
            }
            Command::Discard { .. } | Command::Dispatch { .. } | Command::DispatchIndirect { .. } => {}
        }
    }
}
