//! Builds one arithmetic expression out of scalar steps.

use naga::ScalarKind;

use super::shader::ShaderCompiler;
use crate::code::{Computation, FaultCheck, Instruction, Register, ScalarStep};
use crate::costs::{self, Cost};
use crate::faults::FaultKind;
use crate::scalar_op::ScalarOp;
use crate::source::LineNumber;

/// A scalar, a vector or a matrix.
#[derive(Clone, Debug)]
pub struct Operand {
    pub registers: Vec<Register>,
    pub kind: ScalarKind,
    /// The number of rows, if the operand is a matrix. Its registers then run column by column.
    pub matrix_rows: Option<usize>,
}

impl Operand {
    pub fn len(&self) -> usize {
        self.registers.len()
    }

    /// The registers of each column. A vector counts as one column.
    pub fn columns(&self) -> Vec<Vec<Register>> {
        self.registers.chunks(self.matrix_rows.unwrap_or(self.len())).map(<[Register]>::to_vec).collect()
    }

    /// The registers of each row. A vector counts as one row.
    pub fn rows(&self) -> Vec<Vec<Register>> {
        let rows = self.matrix_rows.unwrap_or(1);
        (0..rows).map(|row| self.registers[row..].iter().step_by(rows).copied().collect()).collect()
    }

    /// Chooses one of three things by the operand's kind of scalar. A `bool` counts as unsigned.
    pub fn by_kind<T>(&self, float: T, signed: T, unsigned: T) -> T {
        match self.kind {
            ScalarKind::Float => float,
            ScalarKind::Sint => signed,
            _ => unsigned,
        }
    }
}

/// The registers that an expression's steps leave its value in, and what a card would pay for it.
pub struct CostedValue {
    pub results: Vec<Register>,
    pub cost: Cost,
}

/// Collects the steps of one [`Computation`].
pub struct ComputationBuilder<'a, 'b> {
    shader: &'b mut ShaderCompiler<'a>,
    line: LineNumber,
    steps: Vec<ScalarStep>,
    pub is_integer_division: bool,
}

/// Repeats the first input until there are three.
fn padded(inputs: &[Register]) -> [Register; 3] {
    std::array::from_fn(|index| *inputs.get(index).unwrap_or(&inputs[0]))
}

impl<'a, 'b> ComputationBuilder<'a, 'b> {
    pub fn new(shader: &'b mut ShaderCompiler<'a>, line: LineNumber) -> Self {
        Self { shader, line, steps: Vec::new(), is_integer_division: false }
    }

    pub fn constant(&mut self, word: u32) -> Register {
        self.shader.registers.constant(word)
    }

    /// Adds a step, and returns the register of its result.
    pub fn step(&mut self, op: ScalarOp, inputs: &[Register]) -> Register {
        let output = self.shader.registers.take();
        self.steps.push(ScalarStep { op, inputs: padded(inputs), output });
        output
    }

    /// Adds one step for each component. A scalar operand is used for every component.
    pub fn componentwise(&mut self, op: ScalarOp, operands: &[Operand]) -> Vec<Register> {
        let components = operands.iter().map(Operand::len).max().unwrap_or(0);
        let mut results = Vec::new();
        for index in 0..components {
            let inputs = Vec::from_iter(operands.iter().map(|operand| operand.registers[index % operand.len()]));
            results.push(self.step(op, &inputs));
        }
        results
    }

    /// Like [`Self::componentwise`], and charges `cost` for each component.
    pub fn map(&mut self, op: ScalarOp, operands: &[Operand], cost: Cost) -> CostedValue {
        let results = self.componentwise(op, operands);
        let cost = cost.times(results.len());
        CostedValue { results, cost }
    }

    /// Charges one arithmetic operation for each step so far.
    pub fn costed_by_steps(&self, results: Vec<Register>) -> CostedValue {
        CostedValue { results, cost: costs::ARITHMETIC.times(self.steps.len()) }
    }

    /// Adds a check of some operands, which runs before any of the steps.
    pub fn check(&mut self, kind: FaultKind, is_faulty: ScalarOp, inputs: &[Register]) {
        self.shader.block.push(Instruction::Check(FaultCheck {
            is_faulty,
            inputs: padded(inputs),
            kind,
            line: self.line,
        }));
    }

    /// Adds the instruction. Each of `results` must be the output of a step.
    pub fn finish(self, operands: Vec<Register>, results: Vec<Register>, cost: Cost) {
        let Self { shader, steps, is_integer_division, .. } = self;
        shader.block.push(Instruction::Compute(Computation { steps, operands, results, cost, is_integer_division }));
    }
}
