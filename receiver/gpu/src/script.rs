//! Everything that one batch asks of the device, worked out before the driver is called.

use std::ops::Range;

use bytemuck::Zeroable;
use headwater_shaders::Stage;

use crate::layout::{Band, Job, Step};

pub struct Dispatch {
    pub stage: Stage,
    /// Workgroups for each of the step's `count` items.
    pub each: u32,
    /// An index into the script's steps.
    pub step: usize,
}

#[derive(Default)]
pub struct Script {
    pub bands: Vec<Band>,
    pub jobs: Vec<Job>,
    pub steps: Vec<Step>,
    pub dispatches: Vec<Dispatch>,
    /// Entries of `rings` to zero first.
    pub clears: Vec<Range<u32>>,
    /// Entries of `work`, and words of `output`.
    pub work_length: u64,
    pub output_words: u64,
}

impl Script {
    /// Adds a dispatch, unless it has nothing to do.
    pub fn dispatch(&mut self, stage: Stage, each: u32, step: Step) {
        if step.count > 0 {
            let same = self.steps.iter().position(|other| bytemuck::bytes_of(other) == bytemuck::bytes_of(&step));
            self.dispatches.push(Dispatch { stage, each, step: same.unwrap_or(self.steps.len()) });
            self.steps.extend(same.is_none().then_some(step));
        }
    }

    /// Returns the first of these words of `output`.
    pub fn take_output(&mut self, words: usize) -> u32 {
        self.output_words += words as u64;
        (self.output_words - words as u64) as u32
    }
}

impl Step {
    pub fn of(count: usize) -> Self {
        Self { count: count as u32, ..Self::zeroed() }
    }
}
