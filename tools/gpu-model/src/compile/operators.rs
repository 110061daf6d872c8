//! Operators, conversions and `select`.

use naga::{BinaryOperator, RelationalFunction, ScalarKind, UnaryOperator};

use super::computation::{ComputationBuilder, CostedValue, Operand};
use super::geometry;
use super::unsupported::{Result, Unsupported};
use crate::costs;
use crate::faults::FaultKind;
use crate::scalar_op::{SIGN_BIT, scalar_op};

/// Facts about a binary operator's operands that a real compiler would use to make it cheaper.
#[derive(Clone, Copy)]
pub struct BinaryContext {
    pub follows_multiply: bool,
    pub right_is_constant: bool,
    pub right_is_splat: bool,
}

pub fn unary(builder: &mut ComputationBuilder, operator: UnaryOperator, operands: &[Operand]) -> CostedValue {
    let op = match operator {
        UnaryOperator::Negate if operands[0].kind == ScalarKind::Float => scalar_op!(|a: u32| a ^ SIGN_BIT),
        UnaryOperator::Negate => scalar_op!(|a: i32| a.wrapping_neg()),
        UnaryOperator::LogicalNot => scalar_op!(|a: bool| !a),
        UnaryOperator::BitwiseNot => scalar_op!(|a: u32| !a),
    };
    builder.map(op, operands, costs::FUSED)
}

pub fn binary(
    builder: &mut ComputationBuilder,
    operator: BinaryOperator,
    operands: &[Operand],
    context: BinaryContext,
) -> CostedValue {
    let left = &operands[0];
    let right = &operands[1];
    macro_rules! comparison {
        ($operator:tt) => {
            left.by_kind(
                scalar_op!(|a: f32, b: f32| a $operator b),
                scalar_op!(|a: i32, b: i32| a $operator b),
                scalar_op!(|a: u32, b: u32| a $operator b),
            )
        };
    }

    let is_float = left.kind == ScalarKind::Float;
    let has_matrix = left.matrix_rows.is_some() || right.matrix_rows.is_some();
    let op = match operator {
        BinaryOperator::Multiply if has_matrix && left.len() > 1 && right.len() > 1 => {
            return geometry::matrix_product(builder, left, right);
        }
        BinaryOperator::Divide | BinaryOperator::Modulo if is_float => {
            return float_division(builder, operator, operands, context);
        }
        BinaryOperator::Divide | BinaryOperator::Modulo => {
            return integer_division(builder, operator, operands, context);
        }
        BinaryOperator::Add if is_float => scalar_op!(|a: f32, b: f32| a + b),
        BinaryOperator::Subtract if is_float => scalar_op!(|a: f32, b: f32| a - b),
        BinaryOperator::Multiply if is_float => scalar_op!(|a: f32, b: f32| a * b),
        BinaryOperator::Add => scalar_op!(|a: u32, b: u32| a.wrapping_add(b)),
        BinaryOperator::Subtract => scalar_op!(|a: u32, b: u32| a.wrapping_sub(b)),
        BinaryOperator::Multiply => scalar_op!(|a: u32, b: u32| a.wrapping_mul(b)),
        BinaryOperator::Equal => comparison!(==),
        BinaryOperator::NotEqual => comparison!(!=),
        BinaryOperator::Less => comparison!(<),
        BinaryOperator::LessEqual => comparison!(<=),
        BinaryOperator::Greater => comparison!(>),
        BinaryOperator::GreaterEqual => comparison!(>=),
        BinaryOperator::And | BinaryOperator::LogicalAnd => scalar_op!(|a: u32, b: u32| a & b),
        BinaryOperator::InclusiveOr | BinaryOperator::LogicalOr => scalar_op!(|a: u32, b: u32| a | b),
        BinaryOperator::ExclusiveOr => scalar_op!(|a: u32, b: u32| a ^ b),
        BinaryOperator::ShiftLeft => scalar_op!(|a: u32, bits: u32| a.wrapping_shl(bits)),
        BinaryOperator::ShiftRight if left.kind == ScalarKind::Sint => {
            scalar_op!(|a: i32, bits: u32| a.wrapping_shr(bits))
        }
        BinaryOperator::ShiftRight => scalar_op!(|a: u32, bits: u32| a.wrapping_shr(bits)),
    };
    if matches!(operator, BinaryOperator::ShiftLeft | BinaryOperator::ShiftRight) {
        for &bits in &right.registers {
            builder.check(FaultKind::ShiftTooLarge, scalar_op!(|bits: u32| bits >= 32), &[bits]);
        }
    }
    let is_float_sum = is_float && matches!(operator, BinaryOperator::Add | BinaryOperator::Subtract);
    let cost = if is_float_sum && context.follows_multiply { costs::FUSED } else { costs::ARITHMETIC };
    builder.map(op, operands, cost)
}

fn float_division(
    builder: &mut ComputationBuilder,
    operator: BinaryOperator,
    operands: &[Operand],
    context: BinaryContext,
) -> CostedValue {
    if operator == BinaryOperator::Modulo {
        return builder.map(scalar_op!(|a: f32, b: f32| a % b), operands, costs::FLOAT_REMAINDER);
    }
    let quotient = builder.componentwise(scalar_op!(|a: f32, b: f32| a / b), operands);
    let cost = if context.right_is_constant {
        costs::ARITHMETIC.times(quotient.len())
    } else {
        costs::FLOAT_DIVISION.times(quotient.len() + operands[1].len())
    };
    CostedValue { results: quotient, cost }
}

/// Where the divisor is zero or the quotient overflows, WGSL makes the quotient the dividend and the remainder zero.
fn integer_division(
    builder: &mut ComputationBuilder,
    operator: BinaryOperator,
    operands: &[Operand],
    context: BinaryContext,
) -> CostedValue {
    let op = match (operator, operands[0].kind) {
        (BinaryOperator::Divide, ScalarKind::Sint) => scalar_op!(|a: i32, b: i32| a.checked_div(b).unwrap_or(a)),
        (BinaryOperator::Divide, _) => scalar_op!(|a: u32, b: u32| a.checked_div(b).unwrap_or(a)),
        (_, ScalarKind::Sint) => scalar_op!(|a: i32, b: i32| a.checked_rem(b).unwrap_or(0)),
        _ => scalar_op!(|a: u32, b: u32| a.checked_rem(b).unwrap_or(0)),
    };
    builder.is_integer_division = !context.right_is_constant && !context.right_is_splat;
    let cost = if builder.is_integer_division { costs::INTEGER_DIVISION } else { costs::ARITHMETIC };
    builder.map(op, operands, cost)
}

pub fn select(builder: &mut ComputationBuilder, operands: &[Operand]) -> CostedValue {
    let op = scalar_op!(|condition: bool, accept: u32, reject: u32| if condition { accept } else { reject });
    builder.map(op, operands, costs::ARITHMETIC)
}

pub fn relational(
    builder: &mut ComputationBuilder,
    function: RelationalFunction,
    operand: &Operand,
) -> Result<CostedValue> {
    let op = match function {
        RelationalFunction::All => scalar_op!(|a: u32, b: u32| a & b),
        RelationalFunction::Any => scalar_op!(|a: u32, b: u32| a | b),
        other => return Err(Unsupported::variant("function", &other)),
    };
    let mut result = operand.registers[0];
    for &component in &operand.registers {
        result = builder.step(op, &[result, component]);
    }
    Ok(CostedValue { results: vec![result], cost: costs::ARITHMETIC })
}

// The largest floats that fit in a `u32` and in an `i32`. WGSL clamps a conversion to them.
const MAX_U32_FLOAT: f32 = 4_294_967_040.0;
const MAX_I32_FLOAT: f32 = 2_147_483_520.0;

pub fn convert(builder: &mut ComputationBuilder, target: ScalarKind, operands: &[Operand]) -> CostedValue {
    let op = match (operands[0].kind, target) {
        (ScalarKind::Float, ScalarKind::Uint) => {
            for &value in &operands[0].registers {
                let is_outside = scalar_op!(|a: f32| a.is_nan() || a <= -1.0 || a > MAX_U32_FLOAT);
                builder.check(FaultKind::ConversionOutOfRange, is_outside, &[value]);
            }
            scalar_op!(|a: f32| a.clamp(0.0, MAX_U32_FLOAT) as u32)
        }
        (ScalarKind::Float, ScalarKind::Sint) => scalar_op!(|a: f32| a.clamp(f32::MIN, MAX_I32_FLOAT) as i32),
        (ScalarKind::Float, ScalarKind::Bool) => scalar_op!(|a: f32| a != 0.0),
        (ScalarKind::Sint, ScalarKind::Float) => scalar_op!(|a: i32| a as f32),
        (ScalarKind::Uint | ScalarKind::Bool, ScalarKind::Float) => scalar_op!(|a: u32| a as f32),
        (_, ScalarKind::Bool) => scalar_op!(|a: u32| a != 0),
        _ => return builder.map(scalar_op!(|a: u32| a), operands, costs::REINTERPRETATION),
    };
    builder.map(op, operands, costs::ARITHMETIC)
}
