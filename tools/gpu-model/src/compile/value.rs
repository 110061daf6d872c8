//! What an expression evaluates to while compiling: a list of registers, or a pointer.

use std::sync::Arc;

use super::unsupported::{Result, Unsupported};
use crate::code::{Register, VariableOffset};

#[derive(Clone, Debug)]
pub enum Value {
    /// One register for each scalar component, in the order that they have in memory.
    Data(Vec<Register>),
    Pointer(Pointer),
}

#[derive(Clone, Debug)]
pub struct Pointer {
    pub root: PointerRoot,
    pub offset: VariableOffset,
    /// Whether it went through a dynamic index into a vector or a matrix.
    pub has_dynamic_component: bool,
}

/// The variable that a pointer points into.
#[derive(Clone, Debug)]
pub enum PointerRoot {
    /// A variable in function or private space.
    Registers(Arc<[Register]>),
    /// A variable in a buffer or in workgroup memory, by its index among the shader's variables.
    Memory { variable: usize },
}

impl Pointer {
    pub fn to(root: PointerRoot) -> Self {
        Self { root, offset: VariableOffset::default(), has_dynamic_component: false }
    }

    pub fn memory_variable(&self) -> Result<usize> {
        match self.root {
            PointerRoot::Memory { variable } => Ok(variable),
            PointerRoot::Registers(_) => Err(Unsupported("an atomic in function or private space".to_owned())),
        }
    }

    pub fn is_in_registers(&self) -> bool {
        matches!(self.root, PointerRoot::Registers(_))
    }
}
