//! The CPU backend's settings.

use crate::instruction_set::InstructionSet;

#[derive(Clone, Copy, Debug)]
pub struct CpuOptions {
    /// The threads that do the work. The caller's thread is one of them.
    pub threads: usize,
    pub instructions: InstructionSet,
    /// Fill [`Usage::stages`](headwater_phy::Usage::stages), at a cost of a few percent.
    pub time_stages: bool,
}

impl Default for CpuOptions {
    fn default() -> Self {
        Self { threads: 1, instructions: InstructionSet::default(), time_stages: false }
    }
}
