//! Compiles arithmetic expressions: gathers their operands, and passes them to the operator or the builtin function.

use naga::{BinaryOperator, Expression, Handle};

use super::computation::{ComputationBuilder, CostedValue, Operand};
use super::function::FunctionCompiler;
use super::math;
use super::operators::{self, BinaryContext};
use super::types::TypeShape;
use super::unsupported::{Result, Unsupported};
use crate::code::Register;

impl FunctionCompiler<'_, '_> {
    pub fn operand(&mut self, expression: Handle<Expression>) -> Result<Operand> {
        let ty = self.type_of(expression)?;
        let matrix_rows = match &ty.form {
            TypeShape::Matrix(columns) => Some(columns.element.components),
            _ => None,
        };
        Ok(Operand { registers: self.data(expression)?, kind: ty.kind(), matrix_rows })
    }

    pub fn arithmetic(&mut self, handle: Handle<Expression>) -> Result<Vec<Register>> {
        let expressions = &self.function.expressions;
        let unsupported = || Unsupported::variant("expression", &expressions[handle]);
        let arguments = match expressions[handle] {
            Expression::Unary { expr, .. } | Expression::As { expr, .. } => vec![expr],
            Expression::Relational { argument, .. } => vec![argument],
            Expression::Binary { left, right, .. } => vec![left, right],
            Expression::Select { condition, accept, reject } => vec![condition, accept, reject],
            Expression::Math { arg, arg1, arg2, arg3, .. } => {
                [Some(arg), arg1, arg2, arg3].into_iter().flatten().collect()
            }
            _ => return Err(unsupported()),
        };
        let operands = arguments.into_iter().map(|argument| self.operand(argument)).collect::<Result<Vec<_>>>()?;
        let result_kind = self.type_of(handle)?.kind();
        let line = self.line_of(handle);

        let mut builder = ComputationBuilder::new(self.shader, line);
        let CostedValue { results, cost } = match expressions[handle] {
            Expression::Unary { op, .. } => operators::unary(&mut builder, op, &operands),
            Expression::As { .. } => operators::convert(&mut builder, result_kind, &operands),
            Expression::Relational { fun, .. } => operators::relational(&mut builder, fun, &operands[0])?,
            Expression::Binary { op, left, right } => {
                let is_product =
                    |side| matches!(expressions[side], Expression::Binary { op: BinaryOperator::Multiply, .. });
                let context = BinaryContext {
                    follows_multiply: is_product(left) || is_product(right),
                    right_is_constant: matches!(expressions[right], Expression::Literal(_) | Expression::Constant(_)),
                    right_is_splat: matches!(expressions[right], Expression::Splat { .. }),
                };
                operators::binary(&mut builder, op, &operands, context)
            }
            Expression::Select { .. } => operators::select(&mut builder, &operands),
            Expression::Math { fun, .. } => math::builtin(&mut builder, fun, &operands)?,
            _ => return Err(unsupported()),
        };
        let operand_registers = operands.into_iter().flat_map(|operand| operand.registers).collect();
        builder.finish(operand_registers, results.clone(), cost);
        Ok(results)
    }
}
