//! The builtin functions on bytes and half-words that are packed in a word, lowest first.
//!
//! Each field costs two operations: one converts it, and one moves it.

use half::f16;
use naga::MathFunction;

use super::computation::{ComputationBuilder, CostedValue, Operand};
use crate::code::Register;
use crate::scalar_op::{ScalarOp, scalar_op};

/// Returns `None` if the function is not one of this file's.
pub fn builtin(builder: &mut ComputationBuilder, function: MathFunction, operands: &[Operand]) -> Option<CostedValue> {
    let first = &operands[0].registers;
    let results = if let Some(encode) = encoder(function) {
        vec![pack(builder, first, encode)]
    } else if let Some((count, decode)) = decoder(function) {
        unpack(builder, first[0], count, decode)
    } else {
        let op = match function {
            MathFunction::QuantizeToF16 => scalar_op!(|a: f32| f16::from_f32(a).to_f32()),
            MathFunction::Dot4U8Packed => scalar_op!(|a: u32, b: u32| dot_bytes(a, b, i32::from)),
            MathFunction::Dot4I8Packed => {
                scalar_op!(|a: u32, b: u32| dot_bytes(a, b, |byte| byte.cast_signed().into()))
            }
            _ => return None,
        };
        builder.componentwise(op, operands)
    };
    Some(builder.costed_by_steps(results))
}

/// The operation that converts a component to its field, in a word's low bits. The higher bits are ignored.
fn encoder(function: MathFunction) -> Option<ScalarOp> {
    Some(match function {
        MathFunction::Pack4x8snorm => scalar_op!(|a: f32| quantize(a, -1.0, 127.0)),
        MathFunction::Pack4x8unorm => scalar_op!(|a: f32| quantize(a, 0.0, 255.0)),
        MathFunction::Pack2x16snorm => scalar_op!(|a: f32| quantize(a, -1.0, 32767.0)),
        MathFunction::Pack2x16unorm => scalar_op!(|a: f32| quantize(a, 0.0, 65535.0)),
        MathFunction::Pack2x16float => scalar_op!(|a: f32| u32::from(f16::from_f32(a).to_bits())),
        MathFunction::Pack4xI8 | MathFunction::Pack4xU8 => scalar_op!(|a: u32| a),
        MathFunction::Pack4xI8Clamp => scalar_op!(|a: i32| a.clamp(-128, 127)),
        MathFunction::Pack4xU8Clamp => scalar_op!(|a: u32| a.min(255)),
        _ => return None,
    })
}

/// The number of fields, and the operation that converts the field in a word's low bits to its component.
fn decoder(function: MathFunction) -> Option<(usize, ScalarOp)> {
    Some(match function {
        MathFunction::Unpack4x8snorm => (4, scalar_op!(|a: u32| (f32::from(a as i8) / 127.0).max(-1.0))),
        MathFunction::Unpack4x8unorm => (4, scalar_op!(|a: u32| f32::from(a as u8) / 255.0)),
        MathFunction::Unpack2x16snorm => (2, scalar_op!(|a: u32| (f32::from(a as i16) / 32767.0).max(-1.0))),
        MathFunction::Unpack2x16unorm => (2, scalar_op!(|a: u32| f32::from(a as u16) / 65535.0)),
        MathFunction::Unpack2x16float => (2, scalar_op!(|a: u32| f16::from_bits(a as u16).to_f32())),
        MathFunction::Unpack4xI8 => (4, scalar_op!(|a: u32| i32::from(a as i8))),
        MathFunction::Unpack4xU8 => (4, scalar_op!(|a: u32| a & 0xff)),
        _ => return None,
    })
}

fn quantize(value: f32, lowest: f32, full_scale: f32) -> i32 {
    (0.5 + full_scale * value.clamp(lowest, 1.0)).floor() as i32
}

fn dot_bytes(a: u32, b: u32, widen: impl Fn(u8) -> i32) -> i32 {
    a.to_le_bytes().into_iter().zip(b.to_le_bytes()).map(|(a, b)| widen(a) * widen(b)).sum()
}

/// Shifts each field in from the top of the word, so that the first ends up lowest.
fn pack(builder: &mut ComputationBuilder, components: &[Register], encode: ScalarOp) -> Register {
    let shift_in = match components.len() {
        4 => scalar_op!(|word: u32, field: u32| (word >> 8) | (field << 24)),
        _ => scalar_op!(|word: u32, field: u32| (word >> 16) | (field << 16)),
    };
    let mut word = builder.constant(0);
    for &component in components {
        let field = builder.step(encode, &[component]);
        word = builder.step(shift_in, &[word, field]);
    }
    word
}

fn unpack(builder: &mut ComputationBuilder, word: Register, count: usize, decode: ScalarOp) -> Vec<Register> {
    let mut components = Vec::new();
    for offset_bits in (0..32).step_by(32 / count) {
        let offset_bits = builder.constant(offset_bits);
        let field = builder.step(scalar_op!(|word: u32, bits: u32| word.wrapping_shr(bits)), &[word, offset_bits]);
        components.push(builder.step(decode, &[field]));
    }
    components
}
