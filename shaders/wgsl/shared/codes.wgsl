// The product of one interval's 128 values and the matrix of codes. It needs a thread for each code.
#import parts
#import workgroup

// The caller fills it.
var<workgroup> interval_values: array<vec2f, CODES>;
// The sequence twice over, as ±1.
var<workgroup> signs: array<f32, 2 * CODES>;

fn prepare_codes(frame: u32) {
    for (var at = lid; at < 2 * CODES; at += THREADS) {
        let bit = at % (CODES - 1);
        signs[at] = 1.0 - 2.0 * f32(extractBits(frames[frame].sequence[bit / 32], bit % 32, 1u));
    }
    workgroupBarrier();
}

// The code that a row is sent on.
fn code_of(frame: u32, interval: u32, row: u32) -> u32 {
    let fixed = frames[frame].fixed_codes;
    let hopping = CODES - fixed;
    let hop = extractBits(frames[frame].hops[interval / 4], 8 * (interval % 4), 8u) % hopping;
    return select(fixed + (row + hopping - fixed - hop) % hopping, row, row < fixed);
}

// Σ values[n] × signs[first_sign + n × direction], for n from 1 to 127.
fn correlate_sequence(first_sign: u32, direction: i32) -> vec2f {
    var sum = vec2f();
    for (var first = 0u; first < CODES; first += 16) {
        let sign_at = i32(first_sign) + i32(first) * direction;
#unroll I 16
        sum += interval_values[first + $I] * signs[sign_at + $I * direction];
#end
    }
    return sum - interval_values[0] * signs[first_sign];
}

// The sum of values 1 to 127.
fn sum_of_rest() -> vec2f {
    return sum_four(vec4f(select(interval_values[lid], vec2f(), lid == 0), 0.0, 0.0)).xy;
}

// Code 0 is all +1. Every other starts with −1, and its chip n is signs[n + 127 − code]. Both products are scaled to
// keep the level of noise.
fn despread_code(code: u32) -> vec2f {
    let rest = sum_of_rest();
    let sum = correlate_sequence(CODES - 1 - code, 1) - interval_values[0];
    return select(sum, rest + interval_values[0], code == 0) * inverseSqrt(f32(CODES));
}

fn spread_chip(chip: u32) -> vec2f {
    let rest = sum_of_rest();
    let sum = correlate_sequence(chip + CODES - 1, -1);
    return (interval_values[0] + select(sum, -rest, chip == 0)) * inverseSqrt(f32(CODES));
}
