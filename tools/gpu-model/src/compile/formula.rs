//! Builds one arithmetic expression out of scalar steps.

use naga::ScalarKind;

use super::Shader;
use crate::code::{Check, Computation, Instruction, Register, Step};
use crate::costs::{self, Cost};
use crate::faults::FaultKind;
use crate::kernel::Kernel;
use crate::source::LineNumber;

/// A scalar, a vector or a matrix.
#[derive(Clone, Debug)]
pub struct Operand {
    pub registers: Vec<Register>,
    pub kind: ScalarKind,
    /// `None` unless it is a matrix.
    pub matrix_rows: Option<usize>,
}

impl Operand {
    pub fn len(&self) -> usize {
        self.registers.len()
    }

    /// A vector is one column.
    pub fn columns(&self) -> Vec<Vec<Register>> {
        self.registers.chunks(self.matrix_rows.unwrap_or(self.len())).map(<[Register]>::to_vec).collect()
    }

    /// A vector is one row.
    pub fn rows(&self) -> Vec<Vec<Register>> {
        let rows = self.matrix_rows.unwrap_or(1);
        (0..rows).map(|row| self.registers[row..].iter().step_by(rows).copied().collect()).collect()
    }

    /// Chooses by the kind of scalar. A `bool` counts as unsigned.
    pub fn by_kind<T>(&self, float: T, signed: T, unsigned: T) -> T {
        match self.kind {
            ScalarKind::Float => float,
            ScalarKind::Sint => signed,
            _ => unsigned,
        }
    }
}

/// The registers that an expression's steps leave its value in, and what a card would pay for it.
pub type Priced = (Vec<Register>, Cost);

pub struct Formula<'a, 'b> {
    shader: &'b mut Shader<'a>,
    line: LineNumber,
    steps: Vec<Step>,
    pub is_integer_division: bool,
}

fn padded(inputs: &[Register]) -> [Register; 3] {
    std::array::from_fn(|index| *inputs.get(index).unwrap_or(&inputs[0]))
}

impl<'a, 'b> Formula<'a, 'b> {
    pub fn new(shader: &'b mut Shader<'a>, line: LineNumber) -> Self {
        Self { shader, line, steps: Vec::new(), is_integer_division: false }
    }

    pub fn constant(&mut self, word: u32) -> Register {
        self.shader.registers.constant(word)
    }

    pub fn step(&mut self, kernel: Kernel, inputs: &[Register]) -> Register {
        let output = self.shader.registers.take();
        self.steps.push(Step { kernel, inputs: padded(inputs), output });
        output
    }

    /// One step for each component. A scalar stands for every component.
    pub fn componentwise(&mut self, kernel: Kernel, operands: &[Operand]) -> Vec<Register> {
        let components = operands.iter().map(Operand::len).max().unwrap_or(0);
        let step = |index: usize| {
            let inputs = Vec::from_iter(operands.iter().map(|operand| operand.registers[index % operand.len()]));
            self.step(kernel, &inputs)
        };
        (0..components).map(step).collect()
    }

    /// The same, at `cost` for each component.
    pub fn map(&mut self, kernel: Kernel, operands: &[Operand], cost: Cost) -> Priced {
        let results = self.componentwise(kernel, operands);
        let cost = cost.times(results.len());
        (results, cost)
    }

    /// Prices a value at one arithmetic operation for each step so far.
    pub fn priced_by_steps(&self, results: Vec<Register>) -> Priced {
        (results, costs::ARITHMETIC.times(self.steps.len()))
    }

    /// Checks operands, before any step runs.
    pub fn check(&mut self, kind: FaultKind, is_faulty: Kernel, inputs: &[Register]) {
        self.shader.block.push(Instruction::Check(Check { is_faulty, inputs: padded(inputs), kind, line: self.line }));
    }

    /// Adds the instruction. Each of `results` must be the output of a step.
    pub fn finish(self, operands: Vec<Register>, results: Vec<Register>, cost: Cost) {
        let Self { shader, steps, is_integer_division, .. } = self;
        shader.block.push(Instruction::Compute(Computation { steps, operands, results, cost, is_integer_division }));
    }
}
