//! Allocates registers. A block's registers are reused after it, so that the register file fits the host's cache.

use std::collections::BTreeMap;

use crate::code::{Register, RegisterInput};

#[derive(Default)]
pub struct RegisterAllocator {
    count: usize,
    inputs: BTreeMap<RegisterInput, Register>,
    /// The registers in use, in the order in which they were taken.
    live: Vec<Register>,
    free: Vec<Register>,
}

/// Stands for the registers that are taken after it is opened. Closing it frees them.
pub struct RegisterScope {
    live_before: usize,
}

impl RegisterAllocator {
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
    pub fn input(&mut self, input: RegisterInput) -> Register {
        *self.inputs.entry(input).or_insert_with(|| {
            self.count += 1;
            self.count - 1
        })
    }

    pub fn constant(&mut self, word: u32) -> Register {
        self.input(RegisterInput::Constant(word))
    }

    pub fn is_constant(&self, register: Register) -> bool {
        self.inputs.iter().any(|(input, &known)| known == register && matches!(input, RegisterInput::Constant(_)))
    }

    pub fn open_scope(&self) -> RegisterScope {
        RegisterScope { live_before: self.live.len() }
    }

    pub fn close_scope(&mut self, scope: RegisterScope) {
        self.free.extend(self.live.drain(scope.live_before..).rev());
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn inputs(&self) -> Vec<(Register, RegisterInput)> {
        self.inputs.iter().map(|(&input, &register)| (register, input)).collect()
    }
}
