//! Indexing, loads and stores.

use naga::{Expression, Handle, ScalarKind};

use super::computation::ComputationBuilder;
use super::function::FunctionCompiler;
use super::types::{ElementLayout, TypeShape};
use super::unsupported::Result;
use super::value::{Pointer, PointerRoot, Value};
use crate::code::{AccessComponent, IndexedMove, Instruction, MemoryAccess, Register, VariableSpace, moves};
use crate::costs;
use crate::faults::FaultKind;
use crate::memory::TrackedBuffer;
use crate::scalar_op::scalar_op;
use crate::source::LineNumber;

impl FunctionCompiler<'_, '_> {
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
        let ElementLayout { ref element, count, stride_words } = *ty.elements();
        let base = self.value(base)?;
        let index = self.scalar(index)?;
        let is_constant = self.shader.registers.is_constant(index);

        let mut builder = ComputationBuilder::new(self.shader, line);
        // The index is clamped. An index beyond a runtime array is caught later by the access, which knows the buffer's
        // length, so here it is only kept from overflowing.
        let largest_index = match count {
            Some(count) => count - 1,
            None => TrackedBuffer::MAX_WORDS.div_ceil(stride_words),
        };
        let largest = builder.constant(largest_index as u32);
        if count.is_some() {
            builder.check(
                FaultKind::IndexOutOfBounds,
                scalar_op!(|index: u32, last: u32| index > last),
                &[index, largest],
            );
        }
        let is_in_memory = matches!(&base, Value::Pointer(pointer) if !pointer.is_in_registers());
        let stride = if is_in_memory { stride_words } else { element.components };
        let stride = builder.constant(stride as u32);
        let scale = scalar_op!(|index: u32, largest: u32, stride: u32| index.min(largest).wrapping_mul(stride));
        let mut offset = builder.step(scale, &[index, largest, stride]);

        match base {
            Value::Pointer(mut pointer) => {
                let mut operands = vec![index];
                if let Some(outer) = pointer.offset.dynamic {
                    offset = builder.step(scalar_op!(|a: u32, b: u32| a.wrapping_add(b)), &[outer, offset]);
                    operands.push(outer);
                }
                builder.finish(operands, vec![offset], costs::ARITHMETIC);
                pointer.offset.dynamic = Some(offset);
                let is_vector_or_matrix = !matches!(ty.form, TypeShape::Array(_));
                pointer.has_dynamic_component |= is_vector_or_matrix && !is_constant;
                Ok(Value::Pointer(pointer))
            }
            Value::Data(whole) => {
                builder.finish([&whole[..], &[index]].concat(), vec![offset], costs::ARITHMETIC);
                let part = self.shader.registers.take_many(element.components);
                let indexed =
                    IndexedMove { whole: whole.into(), fixed_offset: 0, dynamic_offset: offset, part: part.clone() };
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
            (PointerRoot::Registers(whole), None) => Instruction::Copy(moves(&part, &whole[offset.fixed..])),
            (PointerRoot::Registers(whole), Some(dynamic_offset)) => Instruction::Gather(IndexedMove {
                whole,
                fixed_offset: offset.fixed,
                dynamic_offset,
                part: part.clone(),
            }),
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
            (PointerRoot::Registers(whole), None) => Instruction::Assign(moves(&whole[offset.fixed..], &part)),
            (PointerRoot::Registers(whole), Some(dynamic_offset)) => {
                Instruction::Scatter(IndexedMove { whole, fixed_offset: offset.fixed, dynamic_offset, part })
            }
            _ => Instruction::Store(self.writing_access(expression, &part)?),
        })
    }

    /// The access of a store or an atomic. It marks the variable as written.
    pub fn writing_access(&mut self, expression: Handle<Expression>, registers: &[Register]) -> Result<MemoryAccess> {
        let access = self.memory_access(expression, registers, self.line)?;
        if let VariableSpace::Buffer(buffer) = &mut self.shader.variables[access.variable].space {
            buffer.has_store = true;
        }
        Ok(access)
    }

    /// Pairs the words behind a pointer with the registers that they are loaded to or stored from.
    pub fn memory_access(
        &mut self,
        expression: Handle<Expression>,
        registers: &[Register],
        line: LineNumber,
    ) -> Result<MemoryAccess> {
        let pointer = self.pointer(expression)?;
        let ty = self.type_of(expression)?;
        let components = ty.scalars().into_iter().zip(registers).map(|((at_word, kind), &register)| AccessComponent {
            at_word,
            is_float: kind == ScalarKind::Float,
            register,
        });
        Ok(MemoryAccess {
            variable: pointer.memory_variable()?,
            offset: pointer.offset,
            components: components.collect(),
            is_atomic: matches!(ty.form, TypeShape::Atomic(_)),
            line,
        })
    }
}
