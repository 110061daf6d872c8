//! The state of a dispatch, and the loop over its workgroups. The files for control flow, memory accesses and subgroup
//! operations add the methods that run instructions.

use super::bound::{self, BoundMemory};
use super::clock::WorkgroupClock;
use super::fault_sites::FaultSites;
use super::profile::FunctionProfiler;
use super::registers::RegisterFile;
use crate::code::{CompiledShader, RegisterInput};
use crate::costs::WARP_LANES;
use crate::counts::{Counts, DispatchCounts};
use crate::lanes::{LaneMask, MAX_WARPS, WarpWords};
use crate::memory::{BufferMap, DeviceMemory};

/// Runs a grid of workgroups, and returns their counts and their faults.
pub fn dispatch(
    code: &CompiledShader,
    memory: &mut DeviceMemory,
    buffers: &BufferMap,
    grid: [u32; 3],
) -> (DispatchCounts, FaultSites) {
    let mut workgroup_memory = bound::workgroup_buffers(&code.variables);
    let warps = code.threads / WARP_LANES;
    let mut interpreter = Interpreter {
        code,
        all_lanes: LaneMask::whole_warps(warps),
        registers: RegisterFile::new(code.register_count, warps),
        memory: BoundMemory::new(&code.variables, memory, buffers, &mut workgroup_memory),
        clock: WorkgroupClock::default(),
        iterations: Default::default(),
        profile: FunctionProfiler::new(code.function_names.len()),
        fault_sites: FaultSites::default(),
    };
    interpreter.set_dispatch_inputs(grid);

    let mut counts = DispatchCounts::default();
    for z in 0..grid[2] {
        for y in 0..grid[1] {
            for x in 0..grid[0] {
                let workgroup = interpreter.run_workgroup([x, y, z]);
                counts.workgroups += 1;
                counts.total += workgroup;
                counts.workgroup_cycles.push(workgroup.cycles);
                if workgroup.cycles >= counts.longest.cycles {
                    counts.longest = workgroup;
                    interpreter.profile.keep_as_longest();
                }
            }
        }
    }
    for region in &interpreter.memory.regions {
        counts.distinct_sectors_read += region.sectors_read.count();
        counts.distinct_sectors_written += region.sectors_written.count();
    }
    counts.profile = interpreter.profile.by_name(&code.function_names);
    (counts, interpreter.fault_sites)
}

/// The state of a dispatch, and of the workgroup that is running.
pub struct Interpreter<'a> {
    pub code: &'a CompiledShader,
    pub all_lanes: LaneMask,
    pub registers: RegisterFile,
    pub memory: BoundMemory<'a>,
    pub clock: WorkgroupClock,
    /// The loop iterations that each lane has begun.
    pub iterations: [WarpWords; MAX_WARPS],
    pub profile: FunctionProfiler,
    pub fault_sites: FaultSites,
}

impl Interpreter<'_> {
    /// Fills the input registers that are the same in every workgroup.
    fn set_dispatch_inputs(&mut self, grid: [u32; 3]) {
        const LANES: u32 = WARP_LANES as u32;
        for &(register, input) in &self.code.inputs {
            match input {
                RegisterInput::Constant(word) => self.registers.fill(register, |_| word),
                RegisterInput::LocalIndex => self.registers.fill(register, |thread| thread),
                RegisterInput::SubgroupId => self.registers.fill(register, |thread| thread / LANES),
                RegisterInput::SubgroupLane => self.registers.fill(register, |thread| thread % LANES),
                RegisterInput::WorkgroupCount { axis } => self.registers.fill(register, |_| grid[axis]),
                RegisterInput::ArrayLength { variable } => {
                    self.registers.fill(register, |_| self.memory.views[variable].array_length);
                }
                RegisterInput::WorkgroupId { .. } | RegisterInput::GlobalId => {}
            }
        }
    }

    fn run_workgroup(&mut self, id: [u32; 3]) -> Counts {
        let first_thread = id[0].wrapping_mul(self.code.threads as u32);
        for &(register, input) in &self.code.inputs {
            match input {
                RegisterInput::WorkgroupId { axis } => self.registers.fill(register, |_| id[axis]),
                RegisterInput::GlobalId => self.registers.fill(register, |thread| first_thread.wrapping_add(thread)),
                _ => {}
            }
        }
        self.clock = WorkgroupClock::default();
        self.iterations = Default::default();
        self.memory.begin_workgroup();
        self.profile.begin_workgroup();

        self.run_function(&self.code.body, self.all_lanes);
        self.clock.wait_for_stores();
        self.profile.charge(&self.clock.counts);
        self.clock.counts
    }
}
