//! A workgroup's clock and counts, by the rules in [`costs`].

use crate::code::Barrier;
use crate::costs::{self, Cost};
use crate::counts::Counts;
use crate::lanes::Active;

/// A reading of the clock: cycles since the workgroup began.
pub type Cycle = u64;

#[derive(Default)]
pub struct Clock {
    /// `cycles` is the time now.
    pub counts: Counts,
    /// When every result so far is ready, as far as the end of a loop iteration waits for it.
    results_ready: Cycle,
    /// When every store so far has its operands.
    stores_ready: Cycle,
}

impl Clock {
    pub fn now(&self) -> Cycle {
        self.counts.cycles
    }

    fn wait_until(&mut self, cycle: Cycle) {
        self.counts.cycles = self.counts.cycles.max(cycle);
    }

    #[inline]
    pub fn issue(&mut self, operations: u64, active: &Active) {
        let warps = active.warp_count as u64;
        self.counts.operations += operations;
        self.counts.warp_operations += operations * warps;
        self.counts.lane_operations += operations * active.lane_count;
        self.counts.cycles += operations * warps.div_ceil(costs::SCHEDULERS);
    }

    /// Issues arithmetic, and returns when its result is ready.
    #[inline]
    pub fn compute(&mut self, cost: Cost, operands_ready: Cycle, active: &Active) -> Cycle {
        self.issue(cost.operations, active);
        let ready = operands_ready.max(self.now()) + cost.latency_cycles;
        self.results_ready = self.results_ready.max(ready.saturating_sub(costs::LOOP_OVERLAP_CYCLES));
        ready
    }

    /// Returns when a load that was just issued is ready.
    pub fn load(&mut self, latency_cycles: u64, address_ready: Cycle) -> Cycle {
        let ready = address_ready.max(self.now()) + latency_cycles;
        self.results_ready = self.results_ready.max(ready);
        ready
    }

    /// Makes the next barrier wait until then.
    pub fn store(&mut self, operands_ready: Cycle) {
        self.stores_ready = self.stores_ready.max(operands_ready);
    }

    pub fn wait_for_stores(&mut self) {
        self.wait_until(self.stores_ready);
    }

    pub fn branch(&mut self, condition_ready: Cycle, active: &Active) {
        self.wait_until(condition_ready);
        self.counts.cycles += costs::BRANCH_CYCLES;
        self.issue(1, active);
    }

    pub fn end_iteration(&mut self) {
        self.counts.loop_iterations += 1;
        self.wait_until(self.results_ready);
    }

    pub fn barrier(&mut self, barrier: Barrier) {
        self.wait_for_stores();
        self.counts.barriers += 1;
        self.counts.cycles += costs::BARRIER_CYCLES;
        if barrier == Barrier::Storage {
            self.counts.storage_barriers += 1;
            self.counts.cycles += costs::STORAGE_BARRIER_CYCLES;
        }
    }
}
