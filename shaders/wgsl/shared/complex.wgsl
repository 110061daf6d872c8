// Complex arithmetic. A number is a `vec2f`, with its real part in x and its imaginary part in y. The twin is `lanes.rs`.

const TAU: f32 = 6.283185307;
const ZERO = vec2f(0.0);
const ONE = vec2f(1.0, 0.0);

// a × b.
fn times(a: vec2f, b: vec2f) -> vec2f {
    return a.x * b + a.y * quarter_turn(b);
}

// a × j.
fn quarter_turn(a: vec2f) -> vec2f {
    return vec2f(-a.y, a.x);
}

// sum + a × b, in four fused multiply-adds.
fn add_product(sum: vec2f, a: vec2f, b: vec2f) -> vec2f {
    return sum + a.x * b + a.y * quarter_turn(b);
}

fn conj(a: vec2f) -> vec2f {
    return vec2f(a.x, -a.y);
}

// |a|².
fn norm_sqr(a: vec2f) -> f32 {
    return dot(a, a);
}

// a / b.
fn complex_quotient(a: vec2f, b: vec2f) -> vec2f {
    return times(a, conj(b)) / norm_sqr(b);
}

// The angle, in radians. WGSL does not specify atan2 where x is 0, so a tiny x takes its place.
fn arg(a: vec2f) -> f32 {
    return atan2(a.y, select(a.x, 1e-30, a.x == 0.0));
}

// e^(j 2π `turns`), to within 1e-6. WGSL's own sine promises only 5e-4.
fn cis_turns(turns: f32) -> vec2f {
    // x is a quarter of the angle, and within ±π/4, where short Taylor series suffice. Then e^(j4x) = ((e^(jx))²)².
    let x = (turns - round(turns)) * (TAU / 4.0);
    let square = x * x;
    // The series for cos x and for (sin x) / x go side by side, by Horner's rule.
    var series = vec2f(1.0 / 40320.0, 1.0 / 362880.0) * square - vec2f(1.0 / 720.0, 1.0 / 5040.0);
    series = (series * square + vec2f(1.0 / 24.0, 1.0 / 120.0)) * square - vec2f(0.5, 1.0 / 6.0);
    let quarter = (series * square + 1.0) * vec2f(1.0, x);
    let half = times(quarter, quarter);
    return times(half, half);
}

// e^(j `radians`).
fn cis(radians: f32) -> vec2f {
    return cis_turns(radians * (1.0 / TAU));
}

// The same for a fixed-point `phase`, in 2⁻³² turns. Read as signed, that lies within half a turn of 0.
fn cis_fixed(phase: u32) -> vec2f {
    return cis_turns(f32(bitcast<i32>(phase)) * 0x1p-32f);
}
