//! Indexing, loads and stores.

use std::sync::Arc;

use naga::{Expression, Handle, ScalarKind};

use super::formula::Formula;
use super::types::{Elements, Form};
use super::{Frame, Result, Unsupported, Value, moves};
use crate::code::{Access, Component, Indexed, Instruction, Offset, Register, Space};
use crate::costs;
use crate::faults::FaultKind;
use crate::kernel::kernel;
use crate::memory::Buffer;
use crate::source::LineNumber;

#[derive(Clone, Debug)]
pub struct Pointer {
    root: Root,
    offset: Offset,
    /// It went through a dynamic index into a vector or a matrix.
    has_dynamic_component: bool,
}

/// The variable that a pointer points into.
#[derive(Clone, Debug)]
pub enum Root {
    /// In function or private space.
    Registers(Arc<[Register]>),
    /// In a buffer or in workgroup memory.
    Memory { variable: usize },
}

impl Pointer {
    pub fn to(root: Root) -> Self {
        Self { root, offset: Offset::default(), has_dynamic_component: false }
    }

    pub fn memory_variable(&self) -> Result<usize> {
        match self.root {
            Root::Memory { variable } => Ok(variable),
            Root::Registers(_) => Err(Unsupported("an atomic in function or private space".to_owned())),
        }
    }

    fn is_in_registers(&self) -> bool {
        matches!(self.root, Root::Registers(_))
    }
}

impl Frame<'_, '_> {
    pub fn fixed_index(&mut self, base: Handle<Expression>, index: usize) -> Result<Value> {
        let part = self.type_of(base)?.part(index);
        Ok(match self.value(base)? {
            Value::Data(registers) => Value::Data(registers[part.at_component..][..part.ty.components].to_vec()),
            Value::Pointer(mut pointer) => {
                pointer.offset.fixed += if pointer.is_in_registers() { part.at_component } else { part.at_word };
                Value::Pointer(pointer)
            }
        })
    }

    pub fn dynamic_index(
        &mut self,
        base: Handle<Expression>,
        index: Handle<Expression>,
        line: LineNumber,
    ) -> Result<Value> {
        let ty = self.type_of(base)?;
        let Elements { ref element, count, stride_words } = *ty.elements();
        let base = self.value(base)?;
        let index = self.scalar(index)?;
        let is_constant = self.shader.registers.is_constant(index);

        let mut formula = Formula::new(self.shader, line);
        // An index beyond a runtime array is found by the access, which knows the buffer's length.
        let largest =
            formula.constant(count.map_or(Buffer::MAX_WORDS.div_ceil(stride_words), |count| count - 1) as u32);
        if count.is_some() {
            formula.check(
                FaultKind::IndexOutOfBounds,
                kernel!(|index: u32, last: u32| index > last),
                &[index, largest],
            );
        }
        let is_in_memory = matches!(&base, Value::Pointer(pointer) if !pointer.is_in_registers());
        let stride = formula.constant(if is_in_memory { stride_words } else { element.components } as u32);
        let scale = kernel!(|index: u32, largest: u32, stride: u32| index.min(largest).wrapping_mul(stride));
        let mut offset = formula.step(scale, &[index, largest, stride]);

        match base {
            Value::Pointer(mut pointer) => {
                let mut operands = vec![index];
                if let Some(outer) = pointer.offset.dynamic {
                    offset = formula.step(kernel!(|a: u32, b: u32| a.wrapping_add(b)), &[outer, offset]);
                    operands.push(outer);
                }
                formula.finish(operands, vec![offset], costs::ARITHMETIC);
                pointer.offset.dynamic = Some(offset);
                pointer.has_dynamic_component |= !is_constant && !matches!(ty.form, Form::Array(_));
                Ok(Value::Pointer(pointer))
            }
            Value::Data(whole) => {
                formula.finish([&whole[..], &[index]].concat(), vec![offset], costs::ARITHMETIC);
                let part = self.shader.registers.take_many(element.components);
                let indexed =
                    Indexed { whole: whole.into(), fixed_offset: 0, dynamic_offset: offset, part: part.clone() };
                self.push(Instruction::Extract(indexed));
                Ok(Value::Data(part))
            }
        }
    }

    pub fn load(&mut self, expression: Handle<Expression>, line: LineNumber) -> Result<Vec<Register>> {
        let components = self.type_of(expression)?.components;
        let part = self.shader.registers.take_many(components);
        let Pointer { root, offset, .. } = self.pointer(expression)?;
        let instruction = match (root, offset.dynamic) {
            (Root::Registers(whole), None) => Instruction::Copy(moves(&part, &whole[offset.fixed..])),
            (Root::Registers(whole), Some(dynamic_offset)) => {
                Instruction::Gather(Indexed { whole, fixed_offset: offset.fixed, dynamic_offset, part: part.clone() })
            }
            _ => Instruction::Load(self.memory_access(expression, &part, line)?),
        };
        self.push(instruction);
        Ok(part)
    }

    pub fn store(&mut self, expression: Handle<Expression>, value: Handle<Expression>) -> Result<Instruction> {
        let part = self.data(value)?;
        let Pointer { root, offset, has_dynamic_component } = self.pointer(expression)?;
        if has_dynamic_component {
            self.shader.dynamic_vector_stores.insert(self.line);
        }
        Ok(match (root, offset.dynamic) {
            (Root::Registers(whole), None) => Instruction::Assign(moves(&whole[offset.fixed..], &part)),
            (Root::Registers(whole), Some(dynamic_offset)) => {
                Instruction::Scatter(Indexed { whole, fixed_offset: offset.fixed, dynamic_offset, part })
            }
            _ => Instruction::Store(self.writing_access(expression, &part)?),
        })
    }

    /// The access of a store or an atomic. It marks the variable as written.
    pub fn writing_access(&mut self, expression: Handle<Expression>, registers: &[Register]) -> Result<Access> {
        let access = self.memory_access(expression, registers, self.line)?;
        if let Space::Buffer(buffer) = &mut self.shader.variables[access.variable].space {
            buffer.written = true;
        }
        Ok(access)
    }

    /// Pairs the words behind a pointer with the registers that they are loaded to or stored from.
    pub fn memory_access(
        &mut self,
        expression: Handle<Expression>,
        registers: &[Register],
        line: LineNumber,
    ) -> Result<Access> {
        let pointer = self.pointer(expression)?;
        let ty = self.type_of(expression)?;
        let components = ty.scalars().into_iter().zip(registers).map(|((at_word, kind), &register)| Component {
            at_word,
            is_float: kind == ScalarKind::Float,
            register,
        });
        Ok(Access {
            variable: pointer.memory_variable()?,
            offset: pointer.offset,
            components: components.collect(),
            is_atomic: matches!(ty.form, Form::Atomic(_)),
            line,
        })
    }
}
