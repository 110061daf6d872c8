// The product of one interval's 128 values and the matrix of codes.
#import frame

var<workgroup> interval_values: array<vec2f, CODES>;
// The sequence twice over, as ±1.
var<workgroup> signs: array<f32, 2 * CODES>;

// The caller has filled `interval_values`.
fn prepare_codes(lid: u32, framer: Framer) {
    for (var at = lid; at < 2 * CODES; at += THREADS) {
        let bit = at % (CODES - 1);
        signs[at] = 1.0 - 2.0 * f32(extractBits(tables[framer.sequence_at + bit / 32], bit % 32, 1u));
    }
    workgroupBarrier();
}

fn code_of(frame: Frame, framer: Framer, interval: u32, row: u32) -> u32 {
    let hopping = CODES - framer.fixed;
    let hop = table_byte(frame.hops_at, interval) % hopping;
    return select(framer.fixed + (row + hopping - framer.fixed - hop) % hopping, row, row < framer.fixed);
}

// Scaled to keep the level of noise.
fn code_chip(code: u32, chip: u32) -> f32 {
    return select(select(signs[chip + CODES - 1 - code], -1.0, chip == 0), 1.0, code == 0) * inverseSqrt(f32(CODES));
}
