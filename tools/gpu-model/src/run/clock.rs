//! A workgroup's clock and counts, by the rules in [`costs`].

use crate::code::Barrier;
use crate::costs::{self, Cost};
use crate::counts::Counts;
use crate::lanes::ActiveLanes;

/// A reading of the clock: cycles since the workgroup began.
pub type Cycle = u64;

#[derive(Default)]
pub struct WorkgroupClock {
    /// The workgroup's counts so far. Their `cycles` is the present time.
    pub counts: Counts,
    /// The cycle that the end of a loop iteration waits for: when every result so far is ready, less the overlap that
    /// arithmetic is allowed.
    results_ready: Cycle,
    /// The cycle at which every store so far has its operands.
    stores_ready: Cycle,
}

impl WorkgroupClock {
    pub fn now(&self) -> Cycle {
        self.counts.cycles
    }

    fn wait_until(&mut self, cycle: Cycle) {
        self.counts.cycles = self.counts.cycles.max(cycle);
    }

    #[inline]
    pub fn issue(&mut self, operations: u64, active: &ActiveLanes) {
        let warps = active.warp_count as u64;
        self.counts.operations += operations;
        self.counts.warp_operations += operations * warps;
        self.counts.lane_operations += operations * active.lane_count;
        self.counts.cycles += operations * warps.div_ceil(costs::SCHEDULERS);
    }

    /// Issues arithmetic, and returns the cycle at which its result is ready.
    #[inline]
    pub fn compute(&mut self, cost: Cost, operands_ready: Cycle, active: &ActiveLanes) -> Cycle {
        self.issue(cost.operations, active);
        let ready = operands_ready.max(self.now()) + cost.latency_cycles;
        self.results_ready = self.results_ready.max(ready.saturating_sub(costs::LOOP_OVERLAP_CYCLES));
        ready
    }

    /// Returns the cycle at which a load that was just issued is ready.
    pub fn load(&mut self, latency_cycles: u64, address_ready: Cycle) -> Cycle {
        let ready = address_ready.max(self.now()) + latency_cycles;
        self.results_ready = self.results_ready.max(ready);
        ready
    }

    /// Notes a store, so that the next barrier waits for its operands.
    pub fn store(&mut self, operands_ready: Cycle) {
        self.stores_ready = self.stores_ready.max(operands_ready);
    }

    pub fn wait_for_stores(&mut self) {
        self.wait_until(self.stores_ready);
    }

    pub fn branch(&mut self, condition_ready: Cycle, active: &ActiveLanes) {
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
