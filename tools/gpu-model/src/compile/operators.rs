//! Operators, conversions and `select`.

use naga::{BinaryOperator, RelationalFunction, ScalarKind, UnaryOperator};

use super::formula::{Formula, Operand, Priced};
use super::{Result, Unsupported, geometry};
use crate::costs;
use crate::faults::FaultKind;
use crate::kernel::{SIGN_BIT, kernel};

/// What a compiler would see around a binary operator, and make use of.
#[derive(Clone, Copy)]
pub struct Context {
    pub follows_multiply: bool,
    pub right_is_constant: bool,
    pub right_is_splat: bool,
}

pub fn unary(formula: &mut Formula, operator: UnaryOperator, operands: &[Operand]) -> Priced {
    let kernel = match operator {
        UnaryOperator::Negate if operands[0].kind == ScalarKind::Float => kernel!(|a: u32| a ^ SIGN_BIT),
        UnaryOperator::Negate => kernel!(|a: i32| a.wrapping_neg()),
        UnaryOperator::LogicalNot => kernel!(|a: bool| !a),
        UnaryOperator::BitwiseNot => kernel!(|a: u32| !a),
    };
    formula.map(kernel, operands, costs::FUSED)
}

pub fn binary(formula: &mut Formula, operator: BinaryOperator, operands: &[Operand], context: Context) -> Priced {
    let [left, right] = [&operands[0], &operands[1]];
    macro_rules! comparison {
        ($operator:tt) => {
            left.by_kind(
                kernel!(|a: f32, b: f32| a $operator b),
                kernel!(|a: i32, b: i32| a $operator b),
                kernel!(|a: u32, b: u32| a $operator b),
            )
        };
    }

    let is_float = left.kind == ScalarKind::Float;
    let has_matrix = left.matrix_rows.is_some() || right.matrix_rows.is_some();
    let kernel = match operator {
        BinaryOperator::Multiply if has_matrix && left.len() > 1 && right.len() > 1 => {
            return geometry::matrix_product(formula, left, right);
        }
        BinaryOperator::Divide | BinaryOperator::Modulo if is_float => {
            return float_division(formula, operator, operands, context);
        }
        BinaryOperator::Divide | BinaryOperator::Modulo => {
            return integer_division(formula, operator, operands, context);
        }
        BinaryOperator::Add if is_float => kernel!(|a: f32, b: f32| a + b),
        BinaryOperator::Subtract if is_float => kernel!(|a: f32, b: f32| a - b),
        BinaryOperator::Multiply if is_float => kernel!(|a: f32, b: f32| a * b),
        BinaryOperator::Add => kernel!(|a: u32, b: u32| a.wrapping_add(b)),
        BinaryOperator::Subtract => kernel!(|a: u32, b: u32| a.wrapping_sub(b)),
        BinaryOperator::Multiply => kernel!(|a: u32, b: u32| a.wrapping_mul(b)),
        BinaryOperator::Equal => comparison!(==),
        BinaryOperator::NotEqual => comparison!(!=),
        BinaryOperator::Less => comparison!(<),
        BinaryOperator::LessEqual => comparison!(<=),
        BinaryOperator::Greater => comparison!(>),
        BinaryOperator::GreaterEqual => comparison!(>=),
        BinaryOperator::And | BinaryOperator::LogicalAnd => kernel!(|a: u32, b: u32| a & b),
        BinaryOperator::InclusiveOr | BinaryOperator::LogicalOr => kernel!(|a: u32, b: u32| a | b),
        BinaryOperator::ExclusiveOr => kernel!(|a: u32, b: u32| a ^ b),
        BinaryOperator::ShiftLeft => kernel!(|a: u32, bits: u32| a.wrapping_shl(bits)),
        BinaryOperator::ShiftRight if left.kind == ScalarKind::Sint => {
            kernel!(|a: i32, bits: u32| a.wrapping_shr(bits))
        }
        BinaryOperator::ShiftRight => kernel!(|a: u32, bits: u32| a.wrapping_shr(bits)),
    };
    if matches!(operator, BinaryOperator::ShiftLeft | BinaryOperator::ShiftRight) {
        for &bits in &right.registers {
            formula.check(FaultKind::ShiftTooLarge, kernel!(|bits: u32| bits >= 32), &[bits]);
        }
    }
    let is_float_sum = is_float && matches!(operator, BinaryOperator::Add | BinaryOperator::Subtract);
    let cost = if is_float_sum && context.follows_multiply { costs::FUSED } else { costs::ARITHMETIC };
    formula.map(kernel, operands, cost)
}

fn float_division(formula: &mut Formula, operator: BinaryOperator, operands: &[Operand], context: Context) -> Priced {
    if operator == BinaryOperator::Modulo {
        return formula.map(kernel!(|a: f32, b: f32| a % b), operands, costs::FLOAT_REMAINDER);
    }
    let quotient = formula.componentwise(kernel!(|a: f32, b: f32| a / b), operands);
    let cost = if context.right_is_constant {
        costs::ARITHMETIC.times(quotient.len())
    } else {
        costs::FLOAT_DIVISION.times(quotient.len() + operands[1].len())
    };
    (quotient, cost)
}

/// Where the divisor is zero or the quotient overflows, WGSL makes the quotient the dividend and the remainder zero.
fn integer_division(formula: &mut Formula, operator: BinaryOperator, operands: &[Operand], context: Context) -> Priced {
    let kernel = match (operator, operands[0].kind) {
        (BinaryOperator::Divide, ScalarKind::Sint) => kernel!(|a: i32, b: i32| a.checked_div(b).unwrap_or(a)),
        (BinaryOperator::Divide, _) => kernel!(|a: u32, b: u32| a.checked_div(b).unwrap_or(a)),
        (_, ScalarKind::Sint) => kernel!(|a: i32, b: i32| a.checked_rem(b).unwrap_or(0)),
        _ => kernel!(|a: u32, b: u32| a.checked_rem(b).unwrap_or(0)),
    };
    formula.is_integer_division = !context.right_is_constant && !context.right_is_splat;
    let cost = if formula.is_integer_division { costs::INTEGER_DIVISION } else { costs::ARITHMETIC };
    formula.map(kernel, operands, cost)
}

pub fn select(formula: &mut Formula, operands: &[Operand]) -> Priced {
    let kernel = kernel!(|condition: bool, accept: u32, reject: u32| if condition { accept } else { reject });
    formula.map(kernel, operands, costs::ARITHMETIC)
}

pub fn relational(formula: &mut Formula, function: RelationalFunction, operand: &Operand) -> Result<Priced> {
    let kernel = match function {
        RelationalFunction::All => kernel!(|a: u32, b: u32| a & b),
        RelationalFunction::Any => kernel!(|a: u32, b: u32| a | b),
        other => return Err(Unsupported::variant("function", &other)),
    };
    let result =
        operand.registers.iter().fold(operand.registers[0], |so_far, &next| formula.step(kernel, &[so_far, next]));
    Ok((vec![result], costs::ARITHMETIC))
}

/// The largest floats that fit. WGSL clamps a conversion to them.
const MAX_U32_FLOAT: f32 = 4_294_967_040.0;
const MAX_I32_FLOAT: f32 = 2_147_483_520.0;

pub fn convert(formula: &mut Formula, target: ScalarKind, operands: &[Operand]) -> Priced {
    let kernel = match (operands[0].kind, target) {
        (ScalarKind::Float, ScalarKind::Uint) => {
            for &value in &operands[0].registers {
                let is_outside = kernel!(|a: f32| a.is_nan() || a <= -1.0 || a > MAX_U32_FLOAT);
                formula.check(FaultKind::ConversionOutOfRange, is_outside, &[value]);
            }
            kernel!(|a: f32| a.clamp(0.0, MAX_U32_FLOAT) as u32)
        }
        (ScalarKind::Float, ScalarKind::Sint) => kernel!(|a: f32| a.clamp(f32::MIN, MAX_I32_FLOAT) as i32),
        (ScalarKind::Float, ScalarKind::Bool) => kernel!(|a: f32| a != 0.0),
        (ScalarKind::Sint, ScalarKind::Float) => kernel!(|a: i32| a as f32),
        (ScalarKind::Uint | ScalarKind::Bool, ScalarKind::Float) => kernel!(|a: u32| a as f32),
        (_, ScalarKind::Bool) => kernel!(|a: u32| a != 0),
        _ => return formula.map(kernel!(|a: u32| a), operands, costs::REINTERPRETATION),
    };
    formula.map(kernel, operands, costs::ARITHMETIC)
}
