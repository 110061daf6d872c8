//! Runs blocks of instructions, and follows each lane through branches, loops and calls.

use super::interpreter::Interpreter;
use crate::code::{Barrier, Block, Computation, Control, FaultCheck, Instruction, Loop, Register, SwitchArm};
use crate::faults::{FaultKind, MAX_LOOP_ITERATIONS};
use crate::lanes::{ActiveLanes, LaneMask, lanes_where, update_lanes};
use crate::source::LineNumber;

/// The lanes that have left a block early, and wait for the loop or the switch around it. A lane that has returned is
/// in neither.
#[derive(Default)]
struct EarlyExits {
    /// The lanes that have run `break`.
    broken: LaneMask,
    /// The lanes that have run `continue`.
    continued: LaneMask,
}

impl Interpreter<'_> {
    pub fn run_function(&mut self, body: &Block, lanes: LaneMask) {
        self.run_block(body, lanes, &mut EarlyExits::default());
    }

    /// Returns the lanes that reach the block's end.
    fn run_block(&mut self, block: &Block, lanes: LaneMask, exits: &mut EarlyExits) -> LaneMask {
        if lanes.is_empty() || block.is_empty() {
            return lanes;
        }
        let mut active = ActiveLanes::new(lanes);
        for instruction in block {
            match instruction {
                Instruction::Compute(computation) => self.compute(computation, &active),
                Instruction::Check(check) => self.check(check, &active),
                Instruction::Copy(moves) => self.registers.copy(moves, &active),
                Instruction::Assign(moves) => self.registers.assign(moves, &active),
                Instruction::Extract(indexed) => self.registers.extract(indexed, &active),
                Instruction::Gather(indexed) => self.registers.gather(indexed, &active),
                Instruction::Scatter(indexed) => self.registers.scatter(indexed, &active),
                Instruction::Load(access) => {
                    self.load(access, &active);
                }
                Instruction::Store(access) => self.store(access, &active),
                Instruction::UniformLoad(access) => self.uniform_load(access, &active),
                Instruction::Atomic(atomic) => self.atomic(atomic, &active),
                Instruction::Subgroup(subgroup) => self.subgroup(subgroup, &active),
                Instruction::Barrier(barrier, line) => self.barrier(*barrier, *line, &active),
                Instruction::Control(control) => {
                    let remaining = self.control(control, &active, exits);
                    if remaining.is_empty() {
                        return remaining;
                    }
                    if remaining != active.mask {
                        active = ActiveLanes::new(remaining);
                    }
                }
            }
        }
        active.mask
    }

    fn compute(&mut self, computation: &Computation, active: &ActiveLanes) {
        for step in &computation.steps {
            self.registers.step(step, active);
        }
        let operands_ready = self.registers.latest_ready(computation.operands.iter().copied());
        let ready = self.clock.compute(computation.cost, operands_ready, active);
        for &result in &computation.results {
            self.registers.ready[result] = ready;
        }
        if computation.is_integer_division {
            self.clock.counts.integer_divisions += active.lane_count;
        }
    }

    fn check(&mut self, check: &FaultCheck, active: &ActiveLanes) {
        for (warp, lanes) in active.warps() {
            let results = self.registers.evaluate(check.is_faulty, check.inputs, warp);
            if lanes_where(&results, |is_faulty| is_faulty != 0) & lanes != 0 {
                self.fault_sites.at_line(check.kind, check.line);
            }
        }
    }

    pub fn barrier(&mut self, barrier: Barrier, line: LineNumber, active: &ActiveLanes) {
        if active.mask != self.all_lanes {
            self.fault_sites.at_line(FaultKind::NonUniformBarrier, line);
        }
        self.clock.barrier(barrier);
        self.memory.barrier(barrier);
    }

    /// Returns the lanes that go on to the next instruction.
    fn control(&mut self, control: &Control, active: &ActiveLanes, exits: &mut EarlyExits) -> LaneMask {
        match control {
            Control::If { condition, accept, reject } => {
                let taken = self.branch(*condition, active);
                let after_accept = self.run_block(accept, taken, exits);
                after_accept | self.run_block(reject, active.mask - taken, exits)
            }
            Control::Switch { selector, cases } => self.switch(*selector, cases, active, exits),
            Control::Loop(loop_code) => self.run_loop(loop_code, active.mask),
            Control::Call { function, body } => {
                let caller = self.profile.switch_to(*function, &self.clock.counts);
                self.run_function(body, active.mask);
                self.profile.switch_to(caller, &self.clock.counts);
                active.mask
            }
            Control::Break => {
                exits.broken |= active.mask;
                LaneMask::NONE
            }
            Control::Continue => {
                exits.continued |= active.mask;
                LaneMask::NONE
            }
            Control::Return => LaneMask::NONE,
        }
    }

    /// Returns the lanes in which the condition holds.
    fn branch(&mut self, condition: Register, active: &ActiveLanes) -> LaneMask {
        self.clock.branch(self.registers.ready[condition], active);
        self.registers.lanes_where(condition, active.mask, |word| word != 0)
    }

    /// Returns the lanes that go on after the `switch`.
    fn switch(
        &mut self,
        selector: Register,
        cases: &[SwitchArm],
        active: &ActiveLanes,
        exits: &mut EarlyExits,
    ) -> LaneMask {
        let has_own_case = |word| cases.iter().any(|case| case.value == Some(word));
        let mut inner = EarlyExits::default();
        let mut falling_through = LaneMask::NONE;
        for case in cases {
            self.clock.issue(1, active);
            let chosen = match case.value {
                Some(value) => self.registers.lanes_where(selector, active.mask, |word| word == value),
                None => self.registers.lanes_where(selector, active.mask, |word| !has_own_case(word)),
            };
            falling_through = self.run_block(&case.body, chosen | falling_through, &mut inner);
            if !case.falls_through {
                inner.broken |= std::mem::take(&mut falling_through);
            }
        }
        exits.continued |= inner.continued;
        inner.broken
    }

    /// Returns the lanes that go on after the loop.
    fn run_loop(&mut self, loop_code: &Loop, mut lanes: LaneMask) -> LaneMask {
        let mut exits = EarlyExits::default();
        while !lanes.is_empty() {
            let exhausted = self.count_iteration(lanes);
            if !exhausted.is_empty() {
                self.fault_sites.at_line(FaultKind::TooManyIterations, loop_code.line);
                exits.broken |= exhausted;
            }
            lanes = self.run_block(&loop_code.body, lanes - exhausted, &mut exits);
            lanes |= std::mem::take(&mut exits.continued);
            if lanes.is_empty() {
                break;
            }
            self.clock.end_iteration();
            self.run_block(&loop_code.continuing, lanes, &mut exits);
            if let Some(condition) = loop_code.break_if {
                let leaving = self.branch(condition, &ActiveLanes::new(lanes));
                exits.broken |= leaving;
                lanes = lanes - leaving;
            }
        }
        exits.broken
    }

    /// Counts one more loop iteration in each lane, and returns the lanes that are now over the limit.
    fn count_iteration(&mut self, lanes: LaneMask) -> LaneMask {
        lanes.filter(|warp, lanes| {
            update_lanes(&mut self.iterations[warp], lanes, |_, count| count.wrapping_add(1));
            lanes_where(&self.iterations[warp], |count| count > MAX_LOOP_ITERATIONS)
        })
    }
}
