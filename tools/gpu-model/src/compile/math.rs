//! The builtin functions that work on each component alone.

use naga::{MathFunction, ScalarKind};

use super::computation::{ComputationBuilder, CostedValue, Operand};
use super::unsupported::{Result, Unsupported};
use super::{geometry, packing};
use crate::costs::{self, Cost};
use crate::scalar_op::{EXPONENT_BITS, ScalarOp, scalar_op};

/// Compiles any builtin function. Those that mix components are passed on to `geometry` and `packing`.
pub fn builtin(builder: &mut ComputationBuilder, function: MathFunction, operands: &[Operand]) -> Result<CostedValue> {
    if let Some(op) = arithmetic(function, &operands[0]).or_else(|| bitwise(function, &operands[0])) {
        return Ok(builder.map(op, operands, costs::ARITHMETIC));
    }
    if let Some((op, cost)) = transcendental(function) {
        return Ok(builder.map(op, operands, cost));
    }
    multi_step(builder, function, operands)
        .or_else(|| geometry::builtin(builder, function, operands))
        .or_else(|| packing::builtin(builder, function, operands))
        .ok_or_else(|| Unsupported::variant("function", &function))
}

fn arithmetic(function: MathFunction, first: &Operand) -> Option<ScalarOp> {
    Some(match function {
        MathFunction::Abs => {
            first.by_kind(scalar_op!(|a: f32| a.abs()), scalar_op!(|a: i32| a.wrapping_abs()), scalar_op!(|a: u32| a))
        }
        MathFunction::Min => first.by_kind(
            scalar_op!(|a: f32, b: f32| a.min(b)),
            scalar_op!(|a: i32, b: i32| a.min(b)),
            scalar_op!(|a: u32, b: u32| a.min(b)),
        ),
        MathFunction::Max => first.by_kind(
            scalar_op!(|a: f32, b: f32| a.max(b)),
            scalar_op!(|a: i32, b: i32| a.max(b)),
            scalar_op!(|a: u32, b: u32| a.max(b)),
        ),
        MathFunction::Clamp => first.by_kind(
            scalar_op!(|a: f32, low: f32, high: f32| a.max(low).min(high)),
            scalar_op!(|a: i32, low: i32, high: i32| a.max(low).min(high)),
            scalar_op!(|a: u32, low: u32, high: u32| a.max(low).min(high)),
        ),
        MathFunction::Sign if first.kind == ScalarKind::Sint => scalar_op!(|a: i32| a.signum()),
        MathFunction::Sign => scalar_op!(|a: f32| if a == 0.0 { 0.0 } else { a.signum() }),
        MathFunction::Saturate => scalar_op!(|a: f32| saturate(a)),
        MathFunction::Ceil => scalar_op!(|a: f32| a.ceil()),
        MathFunction::Floor => scalar_op!(|a: f32| a.floor()),
        MathFunction::Round => scalar_op!(|a: f32| a.round_ties_even()),
        MathFunction::Trunc => scalar_op!(|a: f32| a.trunc()),
        MathFunction::Fract => scalar_op!(|a: f32| a - a.floor()),
        MathFunction::Radians => scalar_op!(|a: f32| a.to_radians()),
        MathFunction::Degrees => scalar_op!(|a: f32| a.to_degrees()),
        // This rounds twice, since WGSL does not promise that `fma` is fused.
        MathFunction::Fma => scalar_op!(|a: f32, b: f32, c: f32| a * b + c),
        MathFunction::Mix => scalar_op!(|a: f32, b: f32, fraction: f32| a * (1.0 - fraction) + b * fraction),
        MathFunction::Step => scalar_op!(|edge: f32, a: f32| f32::from(edge <= a)),
        MathFunction::Ldexp => scalar_op!(|a: f32, exponent: i32| (f64::from(a) * 2_f64.powi(exponent)) as f32),
        MathFunction::Exp => scalar_op!(|a: f32| a.exp()),
        MathFunction::Log => scalar_op!(|a: f32| a.ln()),
        MathFunction::Log2 => scalar_op!(|a: f32| a.log2()),
        _ => return None,
    })
}

/// A NaN gives 0, as on a card.
fn saturate(value: f32) -> f32 {
    if value > 0.0 { value.min(1.0) } else { 0.0 }
}

fn transcendental(function: MathFunction) -> Option<(ScalarOp, Cost)> {
    let op = match function {
        MathFunction::InverseSqrt => return Some((scalar_op!(|a: f32| 1.0 / a.sqrt()), costs::INVERSE_SQRT)),
        MathFunction::Atan2 => return Some((scalar_op!(|y: f32, x: f32| y.atan2(x)), costs::ATAN2)),
        MathFunction::Sqrt => scalar_op!(|a: f32| a.sqrt()),
        MathFunction::Exp2 => scalar_op!(|a: f32| a.exp2()),
        // A card takes the logarithm of the base, so a negative base gives NaN.
        MathFunction::Pow => scalar_op!(|base: f32, power: f32| if base < 0.0 { f32::NAN } else { base.powf(power) }),
        MathFunction::Sin => scalar_op!(|a: f32| a.sin()),
        MathFunction::Cos => scalar_op!(|a: f32| a.cos()),
        MathFunction::Tan => scalar_op!(|a: f32| a.tan()),
        MathFunction::Asin => scalar_op!(|a: f32| a.asin()),
        MathFunction::Acos => scalar_op!(|a: f32| a.acos()),
        MathFunction::Atan => scalar_op!(|a: f32| a.atan()),
        MathFunction::Sinh => scalar_op!(|a: f32| a.sinh()),
        MathFunction::Cosh => scalar_op!(|a: f32| a.cosh()),
        MathFunction::Tanh => scalar_op!(|a: f32| a.tanh()),
        MathFunction::Asinh => scalar_op!(|a: f32| a.asinh()),
        MathFunction::Acosh => scalar_op!(|a: f32| a.acosh()),
        MathFunction::Atanh => scalar_op!(|a: f32| a.atanh()),
        _ => return None,
    };
    Some((op, costs::TRANSCENDENTAL))
}

fn bitwise(function: MathFunction, first: &Operand) -> Option<ScalarOp> {
    let is_signed = first.kind == ScalarKind::Sint;
    Some(match function {
        MathFunction::CountLeadingZeros => scalar_op!(|a: u32| a.leading_zeros()),
        MathFunction::CountTrailingZeros => scalar_op!(|a: u32| a.trailing_zeros()),
        MathFunction::CountOneBits => scalar_op!(|a: u32| a.count_ones()),
        MathFunction::ReverseBits => scalar_op!(|a: u32| a.reverse_bits()),
        MathFunction::FirstTrailingBit => scalar_op!(|a: u32| if a == 0 { u32::MAX } else { a.trailing_zeros() }),
        // The highest bit that differs from the sign. `a ^ (a >> 31)` inverts the bits of a negative number.
        MathFunction::FirstLeadingBit if is_signed => {
            scalar_op!(|a: i32| (a ^ (a >> 31)).checked_ilog2().unwrap_or(u32::MAX))
        }
        MathFunction::FirstLeadingBit => scalar_op!(|a: u32| a.checked_ilog2().unwrap_or(u32::MAX)),
        MathFunction::ExtractBits if is_signed => scalar_op!(|a: i32, offset: u32, count: u32| {
            let count = clamped_field_bits(offset, count);
            // The field is shifted to the top and then back down, which extends its sign.
            if count == 0 { 0 } else { (a << (32 - offset - count)) >> (32 - count) }
        }),
        MathFunction::ExtractBits => {
            scalar_op!(|a: u32, offset: u32, count: u32| (a & field_mask(offset, count)).unbounded_shr(offset))
        }
        _ => return None,
    })
}

/// A bit field's width, cut short at the end of its word.
fn clamped_field_bits(offset: u32, count: u32) -> u32 {
    count.min(32_u32.saturating_sub(offset))
}

/// A word with `count` bits set, from bit `offset` up.
fn field_mask(offset: u32, count: u32) -> u32 {
    (!u32::MAX.unbounded_shl(count)).unbounded_shl(offset)
}

/// The functions that take more than one step for each component.
fn multi_step(builder: &mut ComputationBuilder, function: MathFunction, operands: &[Operand]) -> Option<CostedValue> {
    let like_first = |registers| Operand { registers, ..operands[0].clone() };
    // `modf` and `frexp` return a struct of two parts.
    let mut two_parts = |first, second| {
        let results = [first, second].map(|op| builder.componentwise(op, operands)).concat();
        builder.costed_by_steps(results)
    };
    Some(match function {
        MathFunction::Modf => two_parts(scalar_op!(|a: f32| a.fract()), scalar_op!(|a: f32| a.trunc())),
        MathFunction::Frexp => {
            two_parts(scalar_op!(|a: u32| frexp_fraction(a)), scalar_op!(|a: u32| frexp_exponent(a)))
        }
        MathFunction::InsertBits => {
            // The operands are the word, the new bits, the offset and the count.
            let mask =
                builder.componentwise(scalar_op!(|offset: u32, count: u32| field_mask(offset, count)), &operands[2..]);
            let field =
                builder.componentwise(scalar_op!(|a: u32, offset: u32| a.unbounded_shl(offset)), &operands[1..3]);
            let merge = scalar_op!(|a: u32, field: u32, mask: u32| (a & !mask) | (field & mask));
            builder.map(merge, &[operands[0].clone(), like_first(field), like_first(mask)], costs::ARITHMETIC)
        }
        MathFunction::SmoothStep => {
            let fraction = scalar_op!(|low: f32, high: f32, a: f32| saturate((a - low) / (high - low)));
            let fraction = like_first(builder.componentwise(fraction, operands));
            builder.map(scalar_op!(|t: f32| t * t * (3.0 - 2.0 * t)), &[fraction], costs::SMOOTHSTEP)
        }
        _ => return None,
    })
}

/// The bits of a float's `frexp` fraction, whose magnitude is from 0.5 up to 1. A subnormal counts as zero.
fn frexp_fraction(word: u32) -> u32 {
    if word & EXPONENT_BITS == 0 { 0 } else { (word & !EXPONENT_BITS) | 0.5_f32.to_bits() }
}

/// The power of two that goes with [`frexp_fraction`].
fn frexp_exponent(word: u32) -> i32 {
    const MANTISSA_BITS: u32 = 23;
    const BIASED_EXPONENT_OF_HALF: i32 = 126;
    match (word & EXPONENT_BITS) >> MANTISSA_BITS {
        0 => 0,
        biased => biased.cast_signed() - BIASED_EXPONENT_OF_HALF,
    }
}
