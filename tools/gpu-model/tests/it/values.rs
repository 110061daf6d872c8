//! Operators and builtin functions.

use crate::run;

/// Operands pass through these, so that naga cannot fold the expression itself.
const OPAQUE: &str = "
    fn u(a: u32) -> u32 { return a; }
    fn i(a: i32) -> i32 { return a; }
    fn f(a: f32) -> f32 { return a; }
    fn near(a: f32, b: f32) -> bool { return abs(a - b) < 1e-5; }
";

/// Asserts each line of `conditions`: a WGSL expression that must be true in every component. `setup` runs first.
#[track_caller]
fn assert_all_hold(setup: &str, conditions: &str) {
    let conditions = Vec::from_iter(conditions.trim().lines().map(str::trim));
    let mut body = format!("if t != 0 {{ return; }} {setup}\n");
    for (index, condition) in conditions.iter().enumerate() {
        body += &format!("output[{index}] = u32(all({condition}));\n");
    }
    let device = run(32, OPAQUE, &body);
    let results = conditions.iter().zip(device.output(conditions.len()));
    let failed = Vec::from_iter(results.filter(|&(_, &holds)| holds != 1).map(|(condition, _)| condition));
    assert!(failed.is_empty(), "{failed:#?}");
}

#[test]
fn a_false_condition_gives_zero() {
    let device = run(32, OPAQUE, "if t == 0 { output[0] = 5 + u32(all(vec2(u(1), 2) == vec2(1, 3))); }");
    assert_eq!(device.output(1), [5]);
}

#[test]
fn integer_operators() {
    let conditions = "
        u(0xffffffff) + 2 == 1
        u(1) - 2 == 0xffffffff
        u(0x10001) * 0x10001 == 0x20001
        vec2(u(17) / 5, u(17) % 5) == vec2(3, 2)
        vec2(u(17) / u(0), u(17) % u(0)) == vec2(17, 0)
        vec4(i(-17), 17, -17, 17) / vec4(5, -5, -5, 5) == vec4(-3, -3, 3, 3)
        vec4(i(-17), 17, -17, 17) % vec4(5, -5, -5, 5) == vec4(-2, 2, -2, 2)
        vec2(i(-2147483648) / i(-1), i(-2147483648) % i(-1)) == vec2(-2147483648, 0)
        vec2(i(-7) / i(0), i(-7) % i(0)) == vec2(-7, 0)
        vec3(u(12) & 10, u(12) | 10, u(12) ^ 10) == vec3(8, 14, 6)
        vec2(-i(5), ~i(5)) == vec2(-5, -6)
        vec2(u(3) << 31, u(0x80000000) >> 4) == vec2(0x80000000, 0x08000000)
        i(-16) >> 2 == -4
        (i(-1) < 0) && (u(0xffffffff) > 0) && (i(-1) <= -1) && (u(2) >= 2) && !(u(2) != 2)
        any(vec3(u(1), 2, 3) == vec3(0, 0, 3)) && !any(vec2(u(1), 2) == vec2(0))
        select(vec2(u(1), 2), vec2(3, 4), vec2(true, false)) == vec2(3, 2)
        select(vec2(u(1), 2), vec2(3, 4), u(1) == 1) == vec2(3, 4)";
    assert_all_hold("", conditions);
}

#[test]
fn float_operators_and_conversions() {
    let conditions = "
        vec4(f(3) + 2, f(3) - 2, f(3) * 2, f(3) / 2) == vec4(5, 1, 6, 1.5)
        f(-7.5) % 2 == -1.5
        2 * -vec2(f(1), -2) == vec2(-2, 4)
        (f(-2) < -1) && (f(0) == -f(0))
        bitcast<u32>(f(1e-30) * 1e-10) == 0
        bitcast<u32>(select(0.0, bitcast<f32>(u(1)), u(1) == 1)) == 1
        vec2i(vec2(f(-2.9), 2.9)) == vec2(-2, 2)
        vec2(u32(f(-0.5)), u32(f(4e9))) == vec2(0, 4000000000)
        i32(f(1e20)) == 2147483520
        vec3(f32(i(-3)), f32(u(0x80000000)), f32(u(1) == 1)) == vec3(-3, 2147483648, 1)
        u32(i(-1)) == 0xffffffff
        bool(f(0.5)) && !bool(-f(0)) && (u32(bool(u(6))) == 1)
        vec4(f(1), 2, 3, 4).wzx == vec3(4, 3, 1)";
    assert_all_hold("", conditions);
}

#[test]
fn arithmetic_builtins() {
    let conditions = "
        ceil(x) == vec4(-2, 0, 1, 4)
        floor(x) == vec4(-3, -1, 0, 3)
        round(x) == vec4(-2, 0, 0, 4)
        trunc(x) == vec4(-2, 0, 0, 3)
        fract(x) == vec4(0.5, 0.75, 0.5, 0.75)
        abs(x) == vec4(2.5, 0.25, 0.5, 3.75)
        saturate(x) == vec4(0, 0, 0.5, 1)
        step(vec4(0.5), x) == vec4(0, 0, 1, 1)
        clamp(x, vec4(-1), vec4(1)) == vec4(-1, -0.25, 0.5, 1)
        sign(vec3(f(-2), 0, 3)) == vec3(-1, 0, 1)
        sign(vec3(i(-2), 0, 3)) == vec3(-1, 0, 1)
        vec2(min(f(-1), 2), max(f(-1), 2)) == vec2(-1, 2)
        vec4(min(i(-1), 2), max(i(-1), 2), clamp(i(-5), -2, 2), abs(i(-3))) == vec4(-1, 2, -2, 3)
        vec3(min(u(0xffffffff), 2), clamp(u(9), 2, 4), abs(u(0xffffffff))) == vec3(2, 4, 0xffffffff)
        fma(f(2), 3, 4) == 10
        mix(vec2(f(0), 4), vec2(8, 8), 0.25) == vec2(2, 5)
        smoothstep(vec3(0), vec3(4), vec3(f(-1), 1, 5)) == vec3(0, 0.15625, 1)
        vec2(modf(x).fract.x, modf(x).whole.w) == vec2(-0.5, 3)
        (frexp(f(-12)).fract == -0.75) && (frexp(f(-12)).exp == 4)
        ldexp(f(3), -2) == 0.75";
    assert_all_hold("let x = vec4(f(-2.5), -0.25, 0.5, 3.75);", conditions);
}

#[test]
fn transcendental_builtins() {
    let conditions = "
        vec4(sqrt(f(9)), inverseSqrt(f(4)), exp2(f(-2)), log2(f(8))) == vec4(3, 0.5, 0.25, 3)
        pow(f(4), 1.5) == 8
        near(exp(f(1)), 2.718282) && near(log(f(10)), 2.302585)
        near(sin(radians(f(30))), 0.5) && near(cos(radians(f(60))), 0.5) && near(tan(radians(f(45))), 1)
        near(degrees(asin(f(0.5))), 30) && near(acos(f(0.5)), 1.047198) && near(atan(f(1)), 0.785398)
        near(atan2(f(1), -1), 2.356194)
        near(sinh(log(f(2))), 0.75) && near(cosh(log(f(2))), 1.25) && near(tanh(log(f(2))), 0.6)
        near(asinh(f(0.75)), 0.693147) && near(acosh(f(1.25)), 0.693147) && near(atanh(f(0.6)), 0.693147)";
    assert_all_hold("", conditions);
}

#[test]
fn bit_builtins() {
    let conditions = "
        countLeadingZeros(x) == vec3(32, 24, 0)
        countTrailingZeros(x) == vec3(32, 4, 0)
        countOneBits(x) == vec3(0, 3, 32)
        reverseBits(x) == vec3(0, 0x0d000000, 0xffffffff)
        firstTrailingBit(x) == vec3(0xffffffff, 4, 0)
        firstLeadingBit(x) == vec3(0xffffffff, 7, 31)
        firstLeadingBit(vec4(i(0), -1, 5, -9)) == vec4(-1, -1, 2, 3)
        extractBits(x, 4, 3) == vec3(0, 3, 7)
        extractBits(x, u(0), 32) == x
        extractBits(x, u(30), 8) == vec3(0, 0, 3)
        extractBits(vec3i(x), 5, 3) == vec3(0, -3, -1)
        extractBits(i(-1), u(40), 3) == 0
        insertBits(x, vec3(0xff, 1, 2), 4, 2) == vec3(0x30, 0x90, 0xffffffef)
        insertBits(u(0), 0xff, u(28), 8) == 0xf0000000";
    assert_all_hold("let x = vec3(u(0), 0xb0, 0xffffffff);", conditions);
}

#[test]
fn packing_builtins() {
    let conditions = "
        pack4x8snorm(vec4(f(-2), 0, 0.5, 1)) == 0x7f400081
        pack4x8unorm(vec4(f(-2), 0.2, 0.5, 3)) == 0xff803300
        pack2x16snorm(vec2(f(-1), 0.5)) == 0x40008001
        pack2x16unorm(vec2(f(1), 0.25)) == 0x4000ffff
        pack2x16float(vec2(f(1), -2.5)) == 0xc1003c00
        pack4xI8(vec4(i(-1), 2, 0x103, -128)) == 0x800302ff
        pack4xU8(vec4(u(1), 2, 0x103, 255)) == 0xff030201
        pack4xI8Clamp(vec4(i(-200), 2, 200, -1)) == 0xff7f0280
        pack4xU8Clamp(vec4(u(1), 2, 300, 4)) == 0x04ff0201
        unpack4x8snorm(u(0x7f008180)) == vec4(-1, -1, 0, 1)
        unpack4x8unorm(u(0xff003300)) == vec4(0, 0.2, 0, 1)
        unpack2x16snorm(u(0x7fff8000)) == vec2(-1, 1)
        unpack2x16unorm(u(0x3333ffff)) == vec2(1, 0.2)
        unpack2x16float(u(0xc1003c00)) == vec2(1, -2.5)
        unpack4xI8(u(0x800302ff)) == vec4(-1, 2, 3, -128)
        unpack4xU8(u(0x800302ff)) == vec4(255, 2, 3, 128)
        quantizeToF16(f(2049.5)) == 2050
        dot4U8Packed(u(0x010203ff), 0x01010102) == 516
        dot4I8Packed(u(0x010203ff), 0x01010102) == 4";
    assert_all_hold("", conditions);
}

#[test]
fn vectors_and_matrices() {
    let conditions = "
        dot(vec3(f(1), 2, 3), vec3(4, 5, 6)) == 32
        dot(vec2(i(-1), 2), vec2(4, 5)) == 6
        vec3(length(vec2(f(3), 4)), length(f(-2)), distance(vec2(f(1), 1), vec2(4, 5))) == vec3(5, 2, 5)
        normalize(vec2(f(3), 4)) == vec2(0.6, 0.8)
        cross(vec3(f(1), 2, 3), vec3(4, 5, 6)) == vec3(-3, 6, -3)
        m * vec2(10, 1) == vec3(14, 25, 36)
        vec3(100, 10, 1) * m == vec2(123, 456)
        transpose(m)[2] == vec2(3, 6)
        (transpose(m) * m)[1] == vec2(32, 77)
        (m * transpose(m))[2] == vec3(27, 36, 45)
        (2 * m + m * 3 - m)[1] == vec3(16, 20, 24)
        m[u(1)][u(2)] == 6
        determinant(mat2x2(f(1), 2, 3, 4)) == -2
        determinant(mat3x3(m[0], m[1], vec3(7, 8, 10))) == -3";
    assert_all_hold("let m = mat2x3(f(1), 2, 3, 4, 5, 6);", conditions);
}
