// The product of one interval's 128 values with the matrix of spreading codes C, or with its transpose (6.2.14).
//
//   C[0, n] = +1,   C[c, 0] = −1,   C[c, n] = sequence[(n − c) mod 127],   for c and n from 1 to 127
//
// Both products are divided by √128, which makes the matrix orthonormal, and so keeps the level of noise.
//
// In: `interval_values`. Out: one value for each thread, of which there must be 128. The twin is `spread/correlator.rs`.
#import parts
#import workgroup

const SEQUENCE_LENGTH: u32 = CODES - 1;

// The caller fills it, with a chip or a code's symbol for each thread.
var<workgroup> interval_values: array<vec2f, CODES>;
// The sequence as ±1, twice over so that no index needs a remainder.
var<workgroup> sequence_signs: array<f32, 2 * CODES>;

// Fills `sequence_signs`. Its barrier also serves for `interval_values`.
fn load_sequence(frame: u32) {
    for (var at = lid; at < 2 * CODES; at += THREADS) {
        let bit = at % SEQUENCE_LENGTH;
        sequence_signs[at] = 1.0 - 2.0 * f32(extractBits(frames[frame].sequence[bit / 32], bit % 32, 1u));
    }
    workgroupBarrier();
}

// The code that a row is sent on (6.2.14.1): row − hop, cyclically among the codes that hop. A fixed code keeps its row.
fn code_of(frame: u32, interval: u32, row: u32) -> u32 {
    let fixed_codes = frames[frame].fixed_codes;
    let hopping_codes = CODES - fixed_codes;
    let hop = extractBits(frames[frame].hops[interval / 4], 8 * (interval % 4), 8u) % hopping_codes;
    return select(fixed_codes + (row + hopping_codes - fixed_codes - hop) % hopping_codes, row, row < fixed_codes);
}

// Σ interval_values[n] × sequence_signs[first_sign + n × direction], for n from 1 to 127.
fn correlate_sequence(first_sign: u32, direction: i32) -> vec2f {
    // The loop includes n = 0, so that it unrolls evenly, and that term is taken out again.
    var sum = vec2f();
    for (var first = 0u; first < CODES; first += 16) {
        let sign_at = i32(first_sign) + i32(first) * direction;
#unroll I 16
        sum += interval_values[first + $I] * sequence_signs[sign_at + $I * direction];
#end
    }
    return sum - interval_values[0] * sequence_signs[first_sign];
}

// The sum of values 1 to 127.
fn sum_after_first() -> vec2f {
    return sum_four(vec4f(select(interval_values[lid], vec2f(), lid == 0), 0.0, 0.0)).xy;
}

// Σ C[code, n] × chip n / √128.
fn despread_code(code: u32) -> vec2f {
    let later_chips = sum_after_first();
    let correlation = correlate_sequence(SEQUENCE_LENGTH - code, 1) - interval_values[0];
    return select(correlation, later_chips + interval_values[0], code == 0) * inverseSqrt(f32(CODES));
}

// Σ C[c, chip] × the symbol of code c / √128.
fn spread_chip(chip: u32) -> vec2f {
    let later_codes = sum_after_first();
    let correlation = correlate_sequence(chip + SEQUENCE_LENGTH, -1);
    return (interval_values[0] + select(correlation, -later_codes, chip == 0)) * inverseSqrt(f32(CODES));
}
