//! The memory behind a shader's variables, for the length of one dispatch.

use super::races::RaceDetector;
use super::traffic::SectorSet;
use crate::code::{Barrier, BufferVariable, RuntimeArray, Variable, VariableSpace};
use crate::costs::Latency;
use crate::memory::{BoundBuffer, BufferMap, DeviceMemory, TrackedBuffer};

pub struct BoundMemory<'a> {
    /// A region for each workgroup variable, and then one for each buffer however many variables share it.
    pub regions: Vec<MemoryRegion<'a>>,
    /// A view for each variable.
    pub views: Vec<VariableView>,
}

/// A buffer, and the record of what the dispatch has done to it.
pub struct MemoryRegion<'a> {
    pub buffer: &'a mut TrackedBuffer,
    /// The race detector, which is needed only if the shader can store to the buffer.
    pub races: Option<RaceDetector>,
    pub sectors_read: SectorSet,
    pub sectors_written: SectorSet,
}

/// How one variable sees its region.
#[derive(Clone, Copy)]
pub struct VariableView {
    /// An index into [`BoundMemory::regions`].
    pub region: usize,
    pub kind: MemoryKind,
    /// The words that are in bounds. A runtime array has only whole elements.
    pub length_words: usize,
    /// The number of elements in the variable's runtime array, or 0 if it has none.
    pub array_length: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MemoryKind {
    Workgroup,
    Device(Latency),
}

impl<'a> MemoryRegion<'a> {
    fn new(buffer: &'a mut TrackedBuffer, races: Option<RaceDetector>) -> Self {
        Self { buffer, races, sectors_read: SectorSet::default(), sectors_written: SectorSet::default() }
    }
}

impl VariableView {
    fn of_buffer(region: usize, latency: Latency, variable: BufferVariable, buffer_words: usize) -> Self {
        let whole = Self { region, kind: MemoryKind::Device(latency), length_words: buffer_words, array_length: 0 };
        match variable.runtime_array {
            Some(RuntimeArray { at_word, stride_words }) if at_word <= buffer_words => {
                let elements = (buffer_words - at_word) / stride_words;
                Self { length_words: at_word + elements * stride_words, array_length: elements as u32, ..whole }
            }
            _ => whole,
        }
    }
}

/// A buffer for each workgroup variable, in order.
pub fn workgroup_buffers(variables: &[Variable]) -> Vec<TrackedBuffer> {
    let buffer = |variable: &Variable| match variable.space {
        VariableSpace::Workgroup { size_words } => Some(TrackedBuffer::new(size_words)),
        VariableSpace::Buffer(_) => None,
    };
    variables.iter().filter_map(buffer).collect()
}

impl<'a> BoundMemory<'a> {
    pub fn new(
        variables: &[Variable],
        memory: &'a mut DeviceMemory,
        buffer_map: &BufferMap,
        workgroup_buffers: &'a mut [TrackedBuffer],
    ) -> Self {
        let mut regions = Vec::new();
        for buffer in workgroup_buffers {
            regions.push(MemoryRegion::new(buffer, Some(RaceDetector::new(Barrier::Workgroup))));
        }
        let mut region_of_buffer = vec![0; memory.buffers.len()];
        for (index, buffer) in memory.buffers.iter_mut().enumerate() {
            if buffer_map.values().any(|bound| bound.index == index) {
                region_of_buffer[index] = regions.len();
                regions.push(MemoryRegion::new(buffer, None));
            }
        }

        let mut views = Vec::new();
        let mut workgroup_variables = 0;
        for variable in variables {
            match variable.space {
                VariableSpace::Workgroup { size_words } => {
                    let region = workgroup_variables;
                    workgroup_variables += 1;
                    views.push(VariableView {
                        region,
                        kind: MemoryKind::Workgroup,
                        length_words: size_words,
                        array_length: 0,
                    });
                }
                VariableSpace::Buffer(variable) => {
                    let BoundBuffer { index, latency } = buffer_map[&variable.binding];
                    let region = region_of_buffer[index];
                    if variable.has_store {
                        regions[region].races = Some(RaceDetector::new(Barrier::Storage));
                    }
                    views.push(VariableView::of_buffer(
                        region,
                        latency,
                        variable,
                        regions[region].buffer.length_words(),
                    ));
                }
            }
        }
        Self { regions, views }
    }

    pub fn begin_workgroup(&mut self) {
        for view in self.views.iter().filter(|view| view.kind == MemoryKind::Workgroup) {
            self.regions[view.region].buffer.reset();
        }
        for detector in self.detectors() {
            detector.begin_workgroup();
        }
    }

    pub fn barrier(&mut self, barrier: Barrier) {
        for detector in self.detectors() {
            detector.barrier(barrier);
        }
    }

    fn detectors(&mut self) -> impl Iterator<Item = &mut RaceDetector> {
        self.regions.iter_mut().filter_map(|region| region.races.as_mut())
    }
}
