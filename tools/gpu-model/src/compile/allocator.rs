//! Hands out registers. Those of a block are used again after it, so that a workgroup's fit in the host's cache.

use std::collections::BTreeMap;

use crate::code::{Input, Register};

#[derive(Default)]
pub struct Allocator {
    count: usize,
    inputs: BTreeMap<Input, Register>,
    /// In the order that they were taken.
    live: Vec<Register>,
    free: Vec<Register>,
}

/// The registers that are taken from some point on.
pub struct Scope(usize);

impl Allocator {
    pub fn take(&mut self) -> Register {
        let register = self.free.pop().unwrap_or(self.count);
        self.count = self.count.max(register + 1);
        self.live.push(register);
        register
    }

    pub fn take_many(&mut self, count: usize) -> Vec<Register> {
        (0..count).map(|_| self.take()).collect()
    }

    /// The register that holds this input, and never anything else.
    pub fn input(&mut self, input: Input) -> Register {
        *self.inputs.entry(input).or_insert_with(|| {
            self.count += 1;
            self.count - 1
        })
    }

    pub fn constant(&mut self, word: u32) -> Register {
        self.input(Input::Constant(word))
    }

    pub fn is_constant(&self, register: Register) -> bool {
        self.inputs.iter().any(|(input, &known)| known == register && matches!(input, Input::Constant(_)))
    }

    pub fn open_scope(&self) -> Scope {
        Scope(self.live.len())
    }

    pub fn close_scope(&mut self, scope: Scope) {
        self.free.extend(self.live.drain(scope.0..).rev());
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn inputs(&self) -> Vec<(Register, Input)> {
        self.inputs.iter().map(|(&input, &register)| (register, input)).collect()
    }
}
