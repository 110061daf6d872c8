// Complex numbers as vec2f.

const TAU: f32 = 6.283185307;
const ZERO = vec2f(0.0);
const ONE = vec2f(1.0, 0.0);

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

fn norm_sqr(a: vec2f) -> f32 {
    return dot(a, a);
}

// WGSL leaves atan2 open where x is 0.
fn arg(a: vec2f) -> f32 {
    return atan2(a.y, select(a.x, 1e-30, a.x == 0.0));
}

// e^(j × 2π × turns) to within 1e-6, where WGSL's own sine promises only 5e-4.
fn cis_turns(turns: f32) -> vec2f {
    // Series for a quarter of the angle, squared twice.
    let x = (turns - round(turns)) * (TAU / 4.0);
    let square = x * x;
    var series = vec2f(1.0 / 40320.0, 1.0 / 362880.0) * square - vec2f(1.0 / 720.0, 1.0 / 5040.0);
    series = (series * square + vec2f(1.0 / 24.0, 1.0 / 120.0)) * square - vec2f(0.5, 1.0 / 6.0);
    let quarter = (series * square + 1.0) * vec2f(1.0, x);
    let halfway = times(quarter, quarter);
    return times(halfway, halfway);
}

fn cis(angle: f32) -> vec2f {
    return cis_turns(angle * (1.0 / TAU));
}

// For a phase that is a fraction of 2^32 turns.
fn cis_fixed(phase: u32) -> vec2f {
    return cis_turns(f32(bitcast<i32>(phase)) * 0x1p-32f);
}
