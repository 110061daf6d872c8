//! The builtin functions on bytes and half-words that are packed in a word, lowest first.
//!
//! Each field costs two operations: one converts it, and one moves it.

use half::f16;
use naga::MathFunction;

use super::formula::{Formula, Operand, Priced};
use crate::code::Register;
use crate::kernel::{Kernel, kernel};

pub fn builtin(formula: &mut Formula, function: MathFunction, operands: &[Operand]) -> Option<Priced> {
    let first = &operands[0].registers;
    let results = if let Some(encode) = encoder(function) {
        vec![pack(formula, first, encode)]
    } else if let Some((count, decode)) = decoder(function) {
        unpack(formula, first[0], count, decode)
    } else {
        let kernel = match function {
            MathFunction::QuantizeToF16 => kernel!(|a: f32| f16::from_f32(a).to_f32()),
            MathFunction::Dot4U8Packed => kernel!(|a: u32, b: u32| dot_bytes(a, b, i32::from)),
            MathFunction::Dot4I8Packed => kernel!(|a: u32, b: u32| dot_bytes(a, b, |byte| byte.cast_signed().into())),
            _ => return None,
        };
        formula.componentwise(kernel, operands)
    };
    Some(formula.priced_by_steps(results))
}

/// Leaves a field in the low bits. The others do not matter.
fn encoder(function: MathFunction) -> Option<Kernel> {
    Some(match function {
        MathFunction::Pack4x8snorm => kernel!(|a: f32| quantize(a, -1.0, 127.0)),
        MathFunction::Pack4x8unorm => kernel!(|a: f32| quantize(a, 0.0, 255.0)),
        MathFunction::Pack2x16snorm => kernel!(|a: f32| quantize(a, -1.0, 32767.0)),
        MathFunction::Pack2x16unorm => kernel!(|a: f32| quantize(a, 0.0, 65535.0)),
        MathFunction::Pack2x16float => kernel!(|a: f32| u32::from(f16::from_f32(a).to_bits())),
        MathFunction::Pack4xI8 | MathFunction::Pack4xU8 => kernel!(|a: u32| a),
        MathFunction::Pack4xI8Clamp => kernel!(|a: i32| a.clamp(-128, 127)),
        MathFunction::Pack4xU8Clamp => kernel!(|a: u32| a.min(255)),
        _ => return None,
    })
}

/// The number of fields, and what reads one from the low bits.
fn decoder(function: MathFunction) -> Option<(usize, Kernel)> {
    Some(match function {
        MathFunction::Unpack4x8snorm => (4, kernel!(|a: u32| (f32::from(a as i8) / 127.0).max(-1.0))),
        MathFunction::Unpack4x8unorm => (4, kernel!(|a: u32| f32::from(a as u8) / 255.0)),
        MathFunction::Unpack2x16snorm => (2, kernel!(|a: u32| (f32::from(a as i16) / 32767.0).max(-1.0))),
        MathFunction::Unpack2x16unorm => (2, kernel!(|a: u32| f32::from(a as u16) / 65535.0)),
        MathFunction::Unpack2x16float => (2, kernel!(|a: u32| f16::from_bits(a as u16).to_f32())),
        MathFunction::Unpack4xI8 => (4, kernel!(|a: u32| i32::from(a as i8))),
        MathFunction::Unpack4xU8 => (4, kernel!(|a: u32| a & 0xff)),
        _ => return None,
    })
}

fn quantize(value: f32, lowest: f32, full_scale: f32) -> i32 {
    (0.5 + full_scale * value.clamp(lowest, 1.0)).floor() as i32
}

fn dot_bytes(a: u32, b: u32, widen: impl Fn(u8) -> i32) -> i32 {
    a.to_le_bytes().into_iter().zip(b.to_le_bytes()).map(|(a, b)| widen(a) * widen(b)).sum()
}

fn pack(formula: &mut Formula, components: &[Register], encode: Kernel) -> Register {
    let shift_in = match components.len() {
        4 => kernel!(|word: u32, field: u32| (word >> 8) | (field << 24)),
        _ => kernel!(|word: u32, field: u32| (word >> 16) | (field << 16)),
    };
    let mut word = formula.constant(0);
    for &component in components {
        let field = formula.step(encode, &[component]);
        word = formula.step(shift_in, &[word, field]);
    }
    word
}

fn unpack(formula: &mut Formula, word: Register, count: usize, decode: Kernel) -> Vec<Register> {
    let mut components = Vec::new();
    for offset_bits in (0..32).step_by(32 / count) {
        let offset_bits = formula.constant(offset_bits);
        let field = formula.step(kernel!(|word: u32, bits: u32| word.wrapping_shr(bits)), &[word, offset_bits]);
        components.push(formula.step(decode, &[field]));
    }
    components
}
