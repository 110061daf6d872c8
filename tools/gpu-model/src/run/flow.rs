//! Runs blocks of instructions, and follows each lane through branches, loops and calls.

use super::Machine;
use crate::code::{Barrier, Block, Case, Check, Computation, Control, Instruction, Loop, Register};
use crate::faults::{FaultKind, MAX_LOOP_ITERATIONS};
use crate::lanes::{Active, Mask, lanes_where, update_lanes};
use crate::source::LineNumber;

/// The lanes that have left a block early, and wait for the loop or the switch around it. A lane that has returned is
/// in neither.
#[derive(Default)]
struct Exits {
    broken: Mask,
    continued: Mask,
}

impl Machine<'_> {
    pub fn run_function(&mut self, body: &Block, lanes: Mask) {
        self.run_block(body, lanes, &mut Exits::default());
    }

    /// Returns the lanes that reach its end.
    fn run_block(&mut self, block: &Block, lanes: Mask, exits: &mut Exits) -> Mask {
        if lanes.is_empty() || block.is_empty() {
            return lanes;
        }
        let mut active = Active::new(lanes);
        for instruction in block {
            match instruction {
                Instruction::Compute(computation) => self.compute(computation, &active),
                Instruction::Check(check) => self.check(check, &active),
                Instruction::Copy(moves) => self.registers.copy(moves, &active),
                Instruction::Assign(moves) => self.registers.assign(moves, &active),
                Instruction::Extract(indexed) => self.registers.extract(indexed, &active),
                Instruction::Gather(indexed) => self.registers.gather(indexed, &active),
                Instruction::Scatter(indexed) => self.registers.scatter(indexed, &active),
                Instruction::Load(access) => _ = self.load(access, &active),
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
                        active = Active::new(remaining);
                    }
                }
            }
        }
        active.mask
    }

    fn compute(&mut self, computation: &Computation, active: &Active) {
        for step in &computation.steps {
            self.registers.step(step, active);
        }
        let operands_ready = self.registers.all_ready(computation.operands.iter().copied());
        let ready = self.clock.compute(computation.cost, operands_ready, active);
        for &result in &computation.results {
            self.registers.ready[result] = ready;
        }
        if computation.is_integer_division {
            self.clock.counts.integer_divisions += active.lane_count;
        }
    }

    fn check(&mut self, check: &Check, active: &Active) {
        for (warp, lanes) in active.warps() {
            let verdicts = self.registers.evaluate(check.is_faulty, check.inputs, warp);
            if lanes_where(&verdicts, |verdict| verdict != 0) & lanes != 0 {
                self.findings.at_line(check.kind, check.line);
            }
        }
    }

    pub fn barrier(&mut self, barrier: Barrier, line: LineNumber, active: &Active) {
        if active.mask != self.all_lanes {
            self.findings.at_line(FaultKind::NonUniformBarrier, line);
        }
        self.clock.barrier(barrier);
        self.memory.barrier(barrier);
    }

    /// Returns the lanes that go on to the next instruction.
    fn control(&mut self, control: &Control, active: &Active, exits: &mut Exits) -> Mask {
        match control {
            Control::If { condition, accept, reject } => {
                let taken = self.branch(*condition, active);
                let after_accept = self.run_block(accept, taken, exits);
                after_accept | self.run_block(reject, active.mask - taken, exits)
            }
            Control::Switch { selector, cases } => self.switch(*selector, cases, active, exits),
            Control::Loop(repetition) => self.repeat(repetition, active.mask),
            Control::Call { function, body } => {
                let caller = self.profile.switch_to(*function, &self.clock.counts);
                self.run_function(body, active.mask);
                self.profile.switch_to(caller, &self.clock.counts);
                active.mask
            }
            Control::Break => {
                exits.broken |= active.mask;
                Mask::NONE
            }
            Control::Continue => {
                exits.continued |= active.mask;
                Mask::NONE
            }
            Control::Return => Mask::NONE,
        }
    }

    /// Returns the lanes in which the condition holds.
    fn branch(&mut self, condition: Register, active: &Active) -> Mask {
        self.clock.branch(self.registers.ready[condition], active);
        self.registers.lanes_where(condition, active.mask, |word| word != 0)
    }

    fn switch(&mut self, selector: Register, cases: &[Case], active: &Active, exits: &mut Exits) -> Mask {
        let is_named = |word| cases.iter().any(|case| case.value == Some(word));
        let mut inner = Exits::default();
        let mut falling = Mask::NONE;
        for case in cases {
            self.clock.issue(1, active);
            let chosen = match case.value {
                Some(value) => self.registers.lanes_where(selector, active.mask, |word| word == value),
                None => self.registers.lanes_where(selector, active.mask, |word| !is_named(word)),
            };
            falling = self.run_block(&case.body, chosen | falling, &mut inner);
            if !case.falls_through {
                inner.broken |= std::mem::take(&mut falling);
            }
        }
        exits.continued |= inner.continued;
        inner.broken
    }

    fn repeat(&mut self, repetition: &Loop, mut lanes: Mask) -> Mask {
        let mut exits = Exits::default();
        while !lanes.is_empty() {
            let exhausted = self.count_iteration(lanes);
            if !exhausted.is_empty() {
                self.findings.at_line(FaultKind::TooManyIterations, repetition.line);
                exits.broken |= exhausted;
            }
            lanes = self.run_block(&repetition.body, lanes - exhausted, &mut exits);
            lanes |= std::mem::take(&mut exits.continued);
            if lanes.is_empty() {
                break;
            }
            self.clock.end_iteration();
            self.run_block(&repetition.continuing, lanes, &mut exits);
            if let Some(condition) = repetition.break_if {
                let leaving = self.branch(condition, &Active::new(lanes));
                exits.broken |= leaving;
                lanes = lanes - leaving;
            }
        }
        exits.broken
    }

    /// Returns the lanes that have now begun too many.
    fn count_iteration(&mut self, lanes: Mask) -> Mask {
        lanes.filter(|warp, lanes| {
            update_lanes(&mut self.iterations[warp], lanes, |_, count| count.wrapping_add(1));
            lanes_where(&self.iterations[warp], |count| count > MAX_LOOP_ITERATIONS)
        })
    }
}
