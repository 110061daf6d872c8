//! The memory behind a shader's variables, for the length of one dispatch.

use super::races::RaceDetector;
use super::traffic::SectorSet;
use crate::code::{Barrier, BufferVariable, RuntimeArray, Space, Variable};
use crate::costs::Latency;
use crate::memory::{Buffer, Memory};
use crate::program::BufferMap;

pub struct BoundMemory<'a> {
    /// One for each workgroup variable, and one for each buffer however many variables share it.
    pub regions: Vec<Region<'a>>,
    /// One for each variable.
    pub views: Vec<View>,
}

pub struct Region<'a> {
    pub buffer: &'a mut Buffer,
    /// `None` if the shader has no store to it.
    pub races: Option<RaceDetector>,
    pub sectors_read: SectorSet,
    pub sectors_written: SectorSet,
}

#[derive(Clone, Copy)]
pub struct View {
    pub region: usize,
    pub place: Place,
    /// The words that are in bounds. A runtime array has only whole elements.
    pub length_words: usize,
    /// The elements of its runtime array, or 0.
    pub array_length: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Workgroup,
    Device(Latency),
}

impl<'a> Region<'a> {
    fn new(buffer: &'a mut Buffer, races: Option<RaceDetector>) -> Self {
        Self { buffer, races, sectors_read: SectorSet::default(), sectors_written: SectorSet::default() }
    }
}

impl View {
    fn of_buffer(region: usize, latency: Latency, variable: BufferVariable, buffer_words: usize) -> Self {
        let whole = Self { region, place: Place::Device(latency), length_words: buffer_words, array_length: 0 };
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
pub fn workgroup_buffers(variables: &[Variable]) -> Vec<Buffer> {
    let buffer = |variable: &Variable| match variable.space {
        Space::Workgroup { size_words } => Some(Buffer::new(size_words)),
        Space::Buffer(_) => None,
    };
    variables.iter().filter_map(buffer).collect()
}

impl<'a> BoundMemory<'a> {
    pub fn new(
        variables: &[Variable],
        memory: &'a mut Memory,
        buffer_map: &BufferMap,
        workgroup_buffers: &'a mut [Buffer],
    ) -> Self {
        let mut regions = Vec::new();
        for buffer in workgroup_buffers {
            regions.push(Region::new(buffer, Some(RaceDetector::new(Barrier::Workgroup))));
        }
        let mut region_of_buffer = vec![0; memory.buffers.len()];
        for (index, buffer) in memory.buffers.iter_mut().enumerate() {
            if buffer_map.values().any(|&(bound, _)| bound == index) {
                region_of_buffer[index] = regions.len();
                regions.push(Region::new(buffer, None));
            }
        }

        let mut views = Vec::new();
        let mut workgroup_variables = 0;
        for variable in variables {
            match variable.space {
                Space::Workgroup { size_words } => {
                    let region = workgroup_variables;
                    workgroup_variables += 1;
                    views.push(View { region, place: Place::Workgroup, length_words: size_words, array_length: 0 });
                }
                Space::Buffer(variable) => {
                    let (buffer, latency) = buffer_map[&variable.binding];
                    let region = region_of_buffer[buffer];
                    if variable.written {
                        regions[region].races = Some(RaceDetector::new(Barrier::Storage));
                    }
                    views.push(View::of_buffer(region, latency, variable, regions[region].buffer.length_words()));
                }
            }
        }
        Self { regions, views }
    }

    pub fn begin_workgroup(&mut self) {
        for view in self.views.iter().filter(|view| view.place == Place::Workgroup) {
            self.regions[view.region].buffer.reset();
        }
        self.detectors().for_each(RaceDetector::begin_workgroup);
    }

    pub fn barrier(&mut self, barrier: Barrier) {
        self.detectors().for_each(|detector| detector.barrier(barrier));
    }

    fn detectors(&mut self) -> impl Iterator<Item = &mut RaceDetector> {
        self.regions.iter_mut().filter_map(|region| region.races.as_mut())
    }
}
