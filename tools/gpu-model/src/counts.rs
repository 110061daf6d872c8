//! The work that a dispatch did.

use std::ops::AddAssign;

/// The work of one workgroup, or a sum over several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// The cycles from the first instruction to the last, if the workgroup has a multiprocessor to itself.
    pub cycles: u64,
    /// Operations, each counted once however many lanes are active.
    pub operations: u64,
    /// Operations, each counted for every warp that has an active lane.
    pub warp_operations: u64,
    /// Operations, each counted for every active lane.
    pub lane_operations: u64,
    /// Workgroup barriers and storage barriers together.
    pub barriers: u64,
    pub storage_barriers: u64,
    /// Loop iterations, each counted once however many lanes are active.
    pub loop_iterations: u64,
    /// Warp operations that load from storage.
    pub device_loads: u64,
    /// Warp operations that store to storage, atomics included.
    pub device_stores: u64,
    /// The 32-byte sectors that the loads from storage and the stores to it ask for.
    pub sectors: u64,
    /// The steps in which workgroup memory's banks serve loads and stores. A bank conflict adds one.
    pub wavefronts: u64,
    /// Integer divisions by a variable, each counted for every active lane.
    pub integer_divisions: u64,
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.cycles += other.cycles;
        self.operations += other.operations;
        self.warp_operations += other.warp_operations;
        self.lane_operations += other.lane_operations;
        self.barriers += other.barriers;
        self.storage_barriers += other.storage_barriers;
        self.loop_iterations += other.loop_iterations;
        self.device_loads += other.device_loads;
        self.device_stores += other.device_stores;
        self.sectors += other.sectors;
        self.wavefronts += other.wavefronts;
        self.integer_divisions += other.integer_divisions;
    }
}

/// One WGSL function's own work, without that of the functions it calls.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FunctionCounts {
    pub name: String,
    /// The sum over all workgroups.
    pub lane_operations: u64,
    /// The function's cycles in the longest workgroup. A wait for a load is charged to the function that waits, which
    /// may not be the one that loaded.
    pub longest_cycles: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DispatchCounts {
    pub workgroups: u64,
    /// The workgroup that took the most cycles.
    pub longest: Counts,
    /// The cycles of each workgroup, in the order of their numbers.
    pub workgroup_cycles: Vec<u64>,
    /// The sum over all workgroups.
    pub total: Counts,
    /// The 32-byte sectors of storage that were read at all: the traffic behind a perfect cache.
    pub distinct_sectors_read: u64,
    /// The 32-byte sectors of storage that were written at all.
    pub distinct_sectors_written: u64,
    /// The functions that did any work, in falling order of lane operations.
    pub profile: Vec<FunctionCounts>,
}
