//! The statements in which lanes work together: atomics and subgroup operations.

use naga::{AtomicFunction, CollectiveOperation, Expression, GatherMode, Handle, SubgroupOperation as Operator};

use super::computation::Operand;
use super::function::FunctionCompiler;
use super::unsupported::{Result, Unsupported};
use super::value::Value;
use crate::code::{AtomicUpdate, Combine, CompareExchange, Instruction, SubgroupInstruction, SubgroupOperation, moves};
use crate::scalar_op::Word;

impl FunctionCompiler<'_, '_> {
    pub fn atomic(
        &mut self,
        pointer: Handle<Expression>,
        function: AtomicFunction,
        value: Handle<Expression>,
        result: Option<Handle<Expression>>,
    ) -> Result<Instruction> {
        let operand = self.operand(value)?;
        let results = match result {
            Some(result) => self.define(result)?,
            None => self.shader.registers.take_many(1),
        };
        let combine: Combine = match function {
            AtomicFunction::Add => u32::wrapping_add,
            AtomicFunction::Subtract => u32::wrapping_sub,
            AtomicFunction::And => reduction(Operator::And, &operand).combine,
            AtomicFunction::InclusiveOr => reduction(Operator::Or, &operand).combine,
            AtomicFunction::ExclusiveOr => reduction(Operator::Xor, &operand).combine,
            AtomicFunction::Min => reduction(Operator::Min, &operand).combine,
            AtomicFunction::Max => reduction(Operator::Max, &operand).combine,
            AtomicFunction::Exchange { .. } => |_, new| new,
        };
        let comparison = match function {
            AtomicFunction::Exchange { compare: Some(expected) } => {
                Some(CompareExchange { expected: self.scalar(expected)?, exchanged: results[1] })
            }
            _ => None,
        };
        Ok(Instruction::Atomic(AtomicUpdate {
            access: self.writing_access(pointer, &results[..1])?,
            combine,
            operand: operand.registers[0],
            comparison,
            is_result_used: result.is_some_and(|result| self.info[result].ref_count > 0),
        }))
    }

    pub fn ballot(&mut self, predicate: Option<Handle<Expression>>, result: Handle<Expression>) -> Result<Instruction> {
        let predicate = match predicate {
            Some(predicate) => self.scalar(predicate)?,
            None => self.shader.registers.constant(1),
        };
        // A ballot is a vector of 128 bits, of which a subgroup of 32 lanes uses only the first word.
        let votes = self.shader.registers.take();
        let zero = self.shader.registers.constant(0);
        self.values[result.index()] = Some(Value::Data(vec![votes, zero, zero, zero]));
        let components = moves(&[votes], &[predicate]);
        Ok(Instruction::Subgroup(SubgroupInstruction { operation: SubgroupOperation::Ballot, components }))
    }

    pub fn shuffle(
        &mut self,
        mode: GatherMode,
        argument: Handle<Expression>,
        result: Handle<Expression>,
    ) -> Result<Instruction> {
        let (source_lane, operand): (Combine, _) = match mode {
            GatherMode::BroadcastFirst => return self.subgroup(SubgroupOperation::BroadcastFirst, argument, result),
            GatherMode::Broadcast(source) | GatherMode::Shuffle(source) => (|_, source| source, source),
            GatherMode::ShuffleDown(distance) => (u32::saturating_add, distance),
            GatherMode::ShuffleUp(distance) => {
                (|lane, distance| lane.checked_sub(distance).unwrap_or(u32::MAX), distance)
            }
            GatherMode::ShuffleXor(mask) => (|lane, mask| lane ^ mask, mask),
            other => return Err(Unsupported::variant("subgroup operation", &other)),
        };
        let operand = self.scalar(operand)?;
        self.subgroup(SubgroupOperation::Shuffle { source_lane, operand }, argument, result)
    }

    pub fn collective(
        &mut self,
        operator: Operator,
        form: CollectiveOperation,
        argument: Handle<Expression>,
        result: Handle<Expression>,
    ) -> Result<Instruction> {
        let Reduction { combine, identity } = reduction(operator, &self.operand(argument)?);
        self.subgroup(SubgroupOperation::Collective { form, combine, identity }, argument, result)
    }

    fn subgroup(
        &mut self,
        operation: SubgroupOperation,
        argument: Handle<Expression>,
        result: Handle<Expression>,
    ) -> Result<Instruction> {
        let components = moves(&self.define(result)?, &self.data(argument)?);
        Ok(Instruction::Subgroup(SubgroupInstruction { operation, components }))
    }
}

/// An associative operator on words, and its identity element.
struct Reduction {
    combine: Combine,
    identity: u32,
}

/// The form that an operator takes on the operand's kind of scalar.
fn reduction(operator: Operator, operand: &Operand) -> Reduction {
    macro_rules! on {
        ($scalar:ty, $function:expr, $identity:expr) => {{
            let combine: Combine = |a, b| $function(<$scalar>::from_word(a), <$scalar>::from_word(b)).to_word();
            Reduction { combine, identity: <$scalar>::to_word($identity) }
        }};
    }
    use std::ops::{Add, BitAnd, BitOr, BitXor, Mul};

    match operator {
        Operator::Add => {
            operand.by_kind(on!(f32, f32::add, 0.0), on!(i32, i32::wrapping_add, 0), on!(u32, u32::wrapping_add, 0))
        }
        Operator::Mul => {
            operand.by_kind(on!(f32, f32::mul, 1.0), on!(i32, i32::wrapping_mul, 1), on!(u32, u32::wrapping_mul, 1))
        }
        Operator::Min => operand.by_kind(
            on!(f32, f32::min, f32::INFINITY),
            on!(i32, i32::min, i32::MAX),
            on!(u32, u32::min, u32::MAX),
        ),
        Operator::Max => {
            operand.by_kind(on!(f32, f32::max, f32::NEG_INFINITY), on!(i32, i32::max, i32::MIN), on!(u32, u32::max, 0))
        }
        Operator::All => on!(bool, bool::bitand, true),
        Operator::And => on!(u32, u32::bitand, u32::MAX),
        Operator::Any | Operator::Or => on!(u32, u32::bitor, 0),
        Operator::Xor => on!(u32, u32::bitxor, 0),
    }
}
