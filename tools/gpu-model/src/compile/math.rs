//! The builtin functions that work on each component alone.

use naga::{MathFunction, ScalarKind};

use super::formula::{Formula, Operand, Priced};
use super::{Result, Unsupported, geometry, packing};
use crate::costs::{self, Cost};
use crate::kernel::{EXPONENT_BITS, Kernel, kernel};

pub fn builtin(formula: &mut Formula, function: MathFunction, operands: &[Operand]) -> Result<Priced> {
    if let Some(kernel) = arithmetic(function, &operands[0]).or_else(|| bitwise(function, &operands[0])) {
        return Ok(formula.map(kernel, operands, costs::ARITHMETIC));
    }
    if let Some((kernel, cost)) = transcendental(function) {
        return Ok(formula.map(kernel, operands, cost));
    }
    several_steps(formula, function, operands)
        .or_else(|| geometry::builtin(formula, function, operands))
        .or_else(|| packing::builtin(formula, function, operands))
        .ok_or_else(|| Unsupported::variant("function", &function))
}

fn arithmetic(function: MathFunction, first: &Operand) -> Option<Kernel> {
    Some(match function {
        MathFunction::Abs => {
            first.by_kind(kernel!(|a: f32| a.abs()), kernel!(|a: i32| a.wrapping_abs()), kernel!(|a: u32| a))
        }
        MathFunction::Min => first.by_kind(
            kernel!(|a: f32, b: f32| a.min(b)),
            kernel!(|a: i32, b: i32| a.min(b)),
            kernel!(|a: u32, b: u32| a.min(b)),
        ),
        MathFunction::Max => first.by_kind(
            kernel!(|a: f32, b: f32| a.max(b)),
            kernel!(|a: i32, b: i32| a.max(b)),
            kernel!(|a: u32, b: u32| a.max(b)),
        ),
        MathFunction::Clamp => first.by_kind(
            kernel!(|a: f32, low: f32, high: f32| a.max(low).min(high)),
            kernel!(|a: i32, low: i32, high: i32| a.max(low).min(high)),
            kernel!(|a: u32, low: u32, high: u32| a.max(low).min(high)),
        ),
        MathFunction::Sign if first.kind == ScalarKind::Sint => kernel!(|a: i32| a.signum()),
        MathFunction::Sign => kernel!(|a: f32| if a == 0.0 { 0.0 } else { a.signum() }),
        MathFunction::Saturate => kernel!(|a: f32| saturate(a)),
        MathFunction::Ceil => kernel!(|a: f32| a.ceil()),
        MathFunction::Floor => kernel!(|a: f32| a.floor()),
        MathFunction::Round => kernel!(|a: f32| a.round_ties_even()),
        MathFunction::Trunc => kernel!(|a: f32| a.trunc()),
        MathFunction::Fract => kernel!(|a: f32| a - a.floor()),
        MathFunction::Radians => kernel!(|a: f32| a.to_radians()),
        MathFunction::Degrees => kernel!(|a: f32| a.to_degrees()),
        // It rounds twice: WGSL does not promise a fused one.
        MathFunction::Fma => kernel!(|a: f32, b: f32, c: f32| a * b + c),
        MathFunction::Mix => kernel!(|a: f32, b: f32, share: f32| a * (1.0 - share) + b * share),
        MathFunction::Step => kernel!(|edge: f32, a: f32| f32::from(edge <= a)),
        MathFunction::Ldexp => kernel!(|a: f32, exponent: i32| (f64::from(a) * 2_f64.powi(exponent)) as f32),
        MathFunction::Exp => kernel!(|a: f32| a.exp()),
        MathFunction::Log => kernel!(|a: f32| a.ln()),
        MathFunction::Log2 => kernel!(|a: f32| a.log2()),
        _ => return None,
    })
}

/// A NaN gives 0, as on a card.
fn saturate(value: f32) -> f32 {
    if value > 0.0 { value.min(1.0) } else { 0.0 }
}

fn transcendental(function: MathFunction) -> Option<(Kernel, Cost)> {
    let kernel = match function {
        MathFunction::InverseSqrt => return Some((kernel!(|a: f32| 1.0 / a.sqrt()), costs::INVERSE_SQRT)),
        MathFunction::Atan2 => return Some((kernel!(|y: f32, x: f32| y.atan2(x)), costs::ATAN2)),
        MathFunction::Sqrt => kernel!(|a: f32| a.sqrt()),
        MathFunction::Exp2 => kernel!(|a: f32| a.exp2()),
        // A card takes the logarithm of the base, so a negative one gives no number.
        MathFunction::Pow => kernel!(|base: f32, power: f32| if base < 0.0 { f32::NAN } else { base.powf(power) }),
        MathFunction::Sin => kernel!(|a: f32| a.sin()),
        MathFunction::Cos => kernel!(|a: f32| a.cos()),
        MathFunction::Tan => kernel!(|a: f32| a.tan()),
        MathFunction::Asin => kernel!(|a: f32| a.asin()),
        MathFunction::Acos => kernel!(|a: f32| a.acos()),
        MathFunction::Atan => kernel!(|a: f32| a.atan()),
        MathFunction::Sinh => kernel!(|a: f32| a.sinh()),
        MathFunction::Cosh => kernel!(|a: f32| a.cosh()),
        MathFunction::Tanh => kernel!(|a: f32| a.tanh()),
        MathFunction::Asinh => kernel!(|a: f32| a.asinh()),
        MathFunction::Acosh => kernel!(|a: f32| a.acosh()),
        MathFunction::Atanh => kernel!(|a: f32| a.atanh()),
        _ => return None,
    };
    Some((kernel, costs::TRANSCENDENTAL))
}

fn bitwise(function: MathFunction, first: &Operand) -> Option<Kernel> {
    let is_signed = first.kind == ScalarKind::Sint;
    Some(match function {
        MathFunction::CountLeadingZeros => kernel!(|a: u32| a.leading_zeros()),
        MathFunction::CountTrailingZeros => kernel!(|a: u32| a.trailing_zeros()),
        MathFunction::CountOneBits => kernel!(|a: u32| a.count_ones()),
        MathFunction::ReverseBits => kernel!(|a: u32| a.reverse_bits()),
        MathFunction::FirstTrailingBit => kernel!(|a: u32| if a == 0 { u32::MAX } else { a.trailing_zeros() }),
        // The highest bit that differs from the sign.
        MathFunction::FirstLeadingBit if is_signed => {
            kernel!(|a: i32| (a ^ (a >> 31)).checked_ilog2().unwrap_or(u32::MAX))
        }
        MathFunction::FirstLeadingBit => kernel!(|a: u32| a.checked_ilog2().unwrap_or(u32::MAX)),
        MathFunction::ExtractBits if is_signed => kernel!(|a: i32, offset: u32, count: u32| {
            let count = field_bits(offset, count);
            if count == 0 { 0 } else { (a << (32 - offset - count)) >> (32 - count) }
        }),
        MathFunction::ExtractBits => {
            kernel!(|a: u32, offset: u32, count: u32| (a & field_mask(offset, count)).unbounded_shr(offset))
        }
        _ => return None,
    })
}

/// A bit field ends at the end of its word.
fn field_bits(offset: u32, count: u32) -> u32 {
    count.min(32_u32.saturating_sub(offset))
}

fn field_mask(offset: u32, count: u32) -> u32 {
    (!u32::MAX.unbounded_shl(count)).unbounded_shl(offset)
}

fn several_steps(formula: &mut Formula, function: MathFunction, operands: &[Operand]) -> Option<Priced> {
    let like_first = |registers| Operand { registers, ..operands[0].clone() };
    let mut both = |first, second| {
        let results = [first, second].map(|kernel| formula.componentwise(kernel, operands)).concat();
        formula.priced_by_steps(results)
    };
    Some(match function {
        MathFunction::Modf => both(kernel!(|a: f32| a.fract()), kernel!(|a: f32| a.trunc())),
        MathFunction::Frexp => both(kernel!(|a: u32| frexp(a).0), kernel!(|a: u32| frexp(a).1)),
        MathFunction::InsertBits => {
            let mask =
                formula.componentwise(kernel!(|offset: u32, count: u32| field_mask(offset, count)), &operands[2..]);
            let field = formula.componentwise(kernel!(|a: u32, offset: u32| a.unbounded_shl(offset)), &operands[1..3]);
            let merge = kernel!(|a: u32, field: u32, mask: u32| (a & !mask) | (field & mask));
            formula.map(merge, &[operands[0].clone(), like_first(field), like_first(mask)], costs::ARITHMETIC)
        }
        MathFunction::SmoothStep => {
            let share = kernel!(|low: f32, high: f32, a: f32| saturate((a - low) / (high - low)));
            let share = like_first(formula.componentwise(share, operands));
            formula.map(kernel!(|t: f32| t * t * (3.0 - 2.0 * t)), &[share], costs::SMOOTHSTEP)
        }
        _ => return None,
    })
}

/// Splits a float's bits into those of a fraction from 0.5 up to 1, and a power of two. A subnormal counts as zero.
fn frexp(word: u32) -> (u32, i32) {
    match (word & EXPONENT_BITS) >> 23 {
        0 => (0, 0),
        biased => ((word & !EXPONENT_BITS) | 0.5_f32.to_bits(), biased.cast_signed() - 126),
    }
}
