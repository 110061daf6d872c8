//! Charges a dispatch's work to the WGSL functions that did it.

use std::cmp::Reverse;

use crate::counts::{Counts, FunctionCounts};

pub struct FunctionProfiler {
    /// Each function's lane operations, over all workgroups.
    lane_operations: Vec<u64>,
    /// Each function's cycles in the workgroup that is running.
    cycles: Vec<u64>,
    /// Each function's cycles in the longest workgroup so far.
    longest_cycles: Vec<u64>,
    running_function: usize,
    /// The running workgroup's cycles that have already been charged.
    charged_cycles: u64,
    /// The running workgroup's lane operations that have already been charged.
    charged_lane_operations: u64,
}

impl FunctionProfiler {
    pub fn new(functions: usize) -> Self {
        Self {
            lane_operations: vec![0; functions],
            cycles: vec![0; functions],
            longest_cycles: vec![0; functions],
            running_function: 0,
            charged_cycles: 0,
            charged_lane_operations: 0,
        }
    }

    pub fn begin_workgroup(&mut self) {
        self.cycles.fill(0);
        self.charged_cycles = 0;
        self.charged_lane_operations = 0;
    }

    /// Charges the work since the last charge to the function that is running.
    pub fn charge(&mut self, counts: &Counts) {
        self.cycles[self.running_function] += counts.cycles - self.charged_cycles;
        self.lane_operations[self.running_function] += counts.lane_operations - self.charged_lane_operations;
        self.charged_cycles = counts.cycles;
        self.charged_lane_operations = counts.lane_operations;
    }

    /// Charges the work from now on to `function`, and returns the function that was running.
    pub fn switch_to(&mut self, function: usize, counts: &Counts) -> usize {
        self.charge(counts);
        std::mem::replace(&mut self.running_function, function)
    }

    pub fn keep_as_longest(&mut self) {
        self.longest_cycles.copy_from_slice(&self.cycles);
    }

    pub fn by_name(&self, names: &[String]) -> Vec<FunctionCounts> {
        let mut functions = Vec::new();
        for (index, name) in names.iter().enumerate() {
            let lane_operations = self.lane_operations[index];
            let longest_cycles = self.longest_cycles[index];
            if lane_operations > 0 || longest_cycles > 0 {
                functions.push(FunctionCounts { name: name.clone(), lane_operations, longest_cycles });
            }
        }
        functions.sort_by_key(|function| Reverse(function.lane_operations));
        functions
    }
}
