//! Does the uploads of many ports with a shader, `gather.wgsl`, in place of copy commands.
//!
//! All ports upload to the same few buffers, and wgpu puts a barrier between any two copies to one buffer. On a card those
//! barriers take longer than all the stages' work on a healthy port. A dispatch does twelve ports' copies with none.

use std::num::NonZero;

use bytemuck::{Pod, Zeroable, cast_slice};

use super::buffers::StorageBuffers;
use crate::driver::{Buffer, Command};

pub const SHADER_SOURCE: &str = include_str!("gather.wgsl");

/// The buffers that the shader can write, which have its first bindings. The list of copies and the sources follow.
const DESTINATIONS: [Buffer; 3] = [Buffer::Feeds, Buffer::Jobs, Buffer::Frames];
/// The staging buffers that one dispatch reads.
const SOURCES: usize = 12;
/// The storage buffers that the shader binds.
pub const BINDINGS: u32 = (DESTINATIONS.len() + 1 + SOURCES) as u32;
/// With fewer staging buffers than this, the barriers cost less than the dispatch's bind group.
const MIN_SOURCES: usize = 3;
/// The words that a workgroup copies at a time.
const WORKGROUP_WORDS: u32 = 1024;
/// The most workgroups that share one copy.
const MAX_COPY_WORKGROUPS: u32 = 1024;
/// Each dispatch's list of copies starts at a multiple of this many entries, and so where any device can bind a buffer.
const LIST_ALIGNMENT: usize = 64;

/// `Copy` in the shader.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
struct WordCopy {
    source: u32,
    source_at: u32,
    destination: u32,
    destination_at: u32,
    words: u32,
}

#[derive(Default)]
struct GatherDispatch {
    /// Indices into the tick's staging buffers.
    sources: Vec<usize>,
    copies: Vec<WordCopy>,
}

/// The uploads that have been taken out of a tick's commands.
pub struct Gather {
    dispatches: Vec<GatherDispatch>,
    /// The number of the tick's remaining commands that come before these uploads.
    pub position: usize,
}

impl Gather {
    /// Takes the ports' uploads out of `commands`, unless they are too few. They are to be done just before the first
    /// dispatch. That keeps their order with the clears, as a tick clears a range only before it uploads to it.
    pub fn take_from(commands: &mut Vec<Command>) -> Option<Self> {
        let is_dispatch = |command: &Command| command.stage().is_some();
        let first_dispatch = commands.iter().position(is_dispatch)?;
        let mut dispatches = Vec::<GatherDispatch>::new();
        for (staged, copy) in commands[..first_dispatch].iter().filter_map(as_word_copy) {
            match dispatches.last_mut() {
                Some(last) if last.sources.len() < SOURCES || last.sources.last() == Some(&staged) => {
                    last.add(staged, copy);
                }
                _ => dispatches.push_mut(GatherDispatch::default()).add(staged, copy),
            }
        }
        if dispatches.first()?.sources.len() < MIN_SOURCES {
            return None;
        }
        let taken = commands.extract_if(..first_dispatch, |command| as_word_copy(command).is_some()).count();
        Some(Self { dispatches, position: first_dispatch - taken })
    }

    /// The bytes of the dispatches' lists of copies, which [`Self::encode`] needs in a staging buffer.
    pub fn list_bytes(&self) -> Vec<u8> {
        let mut lists = Vec::new();
        for dispatch in &self.dispatches {
            lists.extend_from_slice(&dispatch.copies);
            lists.resize(lists.len().next_multiple_of(LIST_ALIGNMENT), WordCopy::zeroed());
        }
        cast_slice(&lists).to_vec()
    }

    /// The last of `staging_buffers` must hold the [`Self::list_bytes`].
    pub fn encode(
        &self,
        device: &wgpu::Device,
        pass: &mut wgpu::ComputePass<'_>,
        pipeline: &wgpu::ComputePipeline,
        buffers: &StorageBuffers,
        staging_buffers: &[wgpu::Buffer],
    ) {
        let Some(lists) = staging_buffers.last() else { return };
        let layout = &pipeline.get_bind_group_layout(0);
        pass.set_pipeline(pipeline);
        let mut list_start_byte = 0;
        for GatherDispatch { sources, copies } in &self.dispatches {
            let list_bytes = (copies.len().next_multiple_of(LIST_ALIGNMENT) * size_of::<WordCopy>()) as u64;
            let list = wgpu::BufferBinding { buffer: lists, offset: list_start_byte, size: NonZero::new(list_bytes) };
            list_start_byte += list_bytes;

            let mut resources = Vec::from_iter(DESTINATIONS.map(|buffer| buffers.get(buffer).as_entire_binding()));
            resources.push(wgpu::BindingResource::Buffer(list.clone()));
            resources.extend(sources.iter().map(|&staged| staging_buffers[staged].as_entire_binding()));
            // Every binding needs some buffer.
            resources.resize(BINDINGS as usize, wgpu::BindingResource::Buffer(list));
            let entries = (0..).zip(resources).map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource });
            let descriptor = wgpu::BindGroupDescriptor { label: None, layout, entries: &Vec::from_iter(entries) };
            pass.set_bind_group(0, &device.create_bind_group(&descriptor), &[]);

            let longest_words = copies.iter().map(|copy| copy.words).max().unwrap_or(0);
            let columns = longest_words.div_ceil(WORKGROUP_WORDS).min(MAX_COPY_WORKGROUPS);
            pass.dispatch_workgroups(columns, copies.len() as u32, 1);
        }
    }
}

impl GatherDispatch {
    fn add(&mut self, staged: usize, copy: WordCopy) {
        if self.sources.last() != Some(&staged) {
            self.sources.push(staged);
        }
        self.copies.push(WordCopy { source: self.sources.len() as u32 - 1, ..copy });
    }
}

/// For an upload that the shader can do: the index of its staging buffer, and the copy without its `source`.
fn as_word_copy(command: &Command) -> Option<(usize, WordCopy)> {
    let Command::Upload { staged, from, buffer, ref range } = *command else { return None };
    let destination = DESTINATIONS.iter().position(|&destination| destination == buffer)? as u32;
    let in_words = |bytes: u64| (bytes / size_of::<u32>() as u64) as u32;
    let copy = WordCopy {
        source: 0,
        source_at: in_words(from),
        destination,
        destination_at: in_words(range.start),
        words: in_words(range.end - range.start),
    };
    Some((staged, copy))
}
