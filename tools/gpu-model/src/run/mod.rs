//! Runs [`Code`]: one workgroup after another, each with its lanes in lockstep.

mod access;
mod bound;
mod clock;
mod findings;
mod flow;
mod pages;
mod profile;
mod races;
mod registers;
mod subgroup;
mod traffic;

use self::bound::BoundMemory;
use self::clock::Clock;
use self::findings::Findings;
use self::profile::Profile;
use self::registers::Registers;
use crate::code::{Code, Input};
use crate::costs::WARP_LANES;
use crate::counts::{Counts, DispatchCounts};
use crate::lanes::{MAX_WARPS, Mask, Warp};
use crate::memory::Memory;
use crate::program::BufferMap;

pub fn dispatch(code: &Code, memory: &mut Memory, buffers: &BufferMap, grid: [u32; 3]) -> (DispatchCounts, Findings) {
    let mut workgroup_memory = bound::workgroup_buffers(&code.variables);
    let warps = code.threads / WARP_LANES;
    let mut machine = Machine {
        code,
        all_lanes: Mask::whole_warps(warps),
        registers: Registers::new(code.register_count, warps),
        memory: BoundMemory::new(&code.variables, memory, buffers, &mut workgroup_memory),
        clock: Clock::default(),
        iterations: Default::default(),
        profile: Profile::new(code.function_names.len()),
        findings: Findings::default(),
    };
    machine.set_dispatch_inputs(grid);

    let mut counts = DispatchCounts::default();
    for z in 0..grid[2] {
        for y in 0..grid[1] {
            for x in 0..grid[0] {
                let workgroup = machine.run_workgroup([x, y, z]);
                counts.workgroups += 1;
                counts.total += workgroup;
                counts.workgroup_cycles.push(workgroup.cycles);
                if workgroup.cycles >= counts.longest.cycles {
                    counts.longest = workgroup;
                    machine.profile.keep_as_longest();
                }
            }
        }
    }
    counts.distinct_sectors_read = machine.memory.regions.iter().map(|region| region.sectors_read.count()).sum();
    counts.distinct_sectors_written = machine.memory.regions.iter().map(|region| region.sectors_written.count()).sum();
    counts.profile = machine.profile.by_name(&code.function_names);
    (counts, machine.findings)
}

/// The state of a dispatch, and of the workgroup that is running.
struct Machine<'a> {
    code: &'a Code,
    all_lanes: Mask,
    registers: Registers,
    memory: BoundMemory<'a>,
    clock: Clock,
    /// The loop iterations that each lane has begun.
    iterations: [Warp; MAX_WARPS],
    profile: Profile,
    findings: Findings,
}

impl Machine<'_> {
    fn set_dispatch_inputs(&mut self, grid: [u32; 3]) {
        const LANES: u32 = WARP_LANES as u32;
        for &(register, input) in &self.code.inputs {
            match input {
                Input::Constant(word) => self.registers.fill(register, |_| word),
                Input::LocalIndex => self.registers.fill(register, |thread| thread),
                Input::SubgroupId => self.registers.fill(register, |thread| thread / LANES),
                Input::SubgroupLane => self.registers.fill(register, |thread| thread % LANES),
                Input::WorkgroupCount { axis } => self.registers.fill(register, |_| grid[axis]),
                Input::ArrayLength { variable } => {
                    self.registers.fill(register, |_| self.memory.views[variable].array_length);
                }
                Input::WorkgroupId { .. } | Input::GlobalId => {}
            }
        }
    }

    fn run_workgroup(&mut self, id: [u32; 3]) -> Counts {
        let first_thread = id[0].wrapping_mul(self.code.threads as u32);
        for &(register, input) in &self.code.inputs {
            match input {
                Input::WorkgroupId { axis } => self.registers.fill(register, |_| id[axis]),
                Input::GlobalId => self.registers.fill(register, |thread| first_thread.wrapping_add(thread)),
                _ => {}
            }
        }
        self.clock = Clock::default();
        self.iterations = Default::default();
        self.memory.begin_workgroup();
        self.profile.begin_workgroup();

        self.run_function(&self.code.body, self.all_lanes);
        self.clock.wait_for_stores();
        self.profile.charge(&self.clock.counts);
        self.clock.counts
    }
}
