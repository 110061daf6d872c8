//! Shares a dispatch's work out among the WGSL functions.

use std::cmp::Reverse;

use crate::counts::{Counts, FunctionCounts};

/// The vectors have an entry for each function.
pub struct Profile {
    /// Over all workgroups.
    lane_operations: Vec<u64>,
    /// In the workgroup that is running, and in the longest so far.
    cycles: Vec<u64>,
    longest_cycles: Vec<u64>,
    running: usize,
    /// How much of the running workgroup's work has been shared out.
    charged_cycles: u64,
    charged_lane_operations: u64,
}

impl Profile {
    pub fn new(functions: usize) -> Self {
        Self {
            lane_operations: vec![0; functions],
            cycles: vec![0; functions],
            longest_cycles: vec![0; functions],
            running: 0,
            charged_cycles: 0,
            charged_lane_operations: 0,
        }
    }

    pub fn begin_workgroup(&mut self) {
        self.cycles.fill(0);
        self.charged_cycles = 0;
        self.charged_lane_operations = 0;
    }

    /// Gives the work since the last charge to the function that is running.
    pub fn charge(&mut self, counts: &Counts) {
        self.cycles[self.running] += counts.cycles - self.charged_cycles;
        self.lane_operations[self.running] += counts.lane_operations - self.charged_lane_operations;
        self.charged_cycles = counts.cycles;
        self.charged_lane_operations = counts.lane_operations;
    }

    /// Returns the function that was running.
    pub fn switch_to(&mut self, function: usize, counts: &Counts) -> usize {
        self.charge(counts);
        std::mem::replace(&mut self.running, function)
    }

    pub fn keep_as_longest(&mut self) {
        self.longest_cycles.copy_from_slice(&self.cycles);
    }

    pub fn by_name(&self, names: &[String]) -> Vec<FunctionCounts> {
        let mut functions = Vec::new();
        for ((name, &lane_operations), &longest_cycles) in
            names.iter().zip(&self.lane_operations).zip(&self.longest_cycles)
        {
            if lane_operations > 0 || longest_cycles > 0 {
                functions.push(FunctionCounts { name: name.clone(), lane_operations, longest_cycles });
            }
        }
        functions.sort_by_key(|function| Reverse(function.lane_operations));
        functions
    }
}
