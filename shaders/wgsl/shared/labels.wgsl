// From equalized symbols to labels, which are the bits of their nearest points.
//
// With differential coding, a label's first two bits are instead the Gray code of the quarter turns from the previous
// symbol's quadrant to this one's. Its other bits are those of the point, once rotated into the first quadrant.
//
// In: a burst's equalized symbols in `work`, and how to read them. Out: any one symbol's label. The twin is `demap.rs`.
#import slicer
#import trellis_bytes
#import workgroup

// The shifts, in whole symbols, by which a blind lock may be off.
const BLIND_SHIFTS: u32 = 2 * BLIND_SHIFT + 1;
// The hypotheses of a blind lock: each of those shifts, with each of four quarter turns.
const BLIND_HYPOTHESES: u32 = 4 * BLIND_SHIFTS;

// A burst's equalized symbols, under one hypothesis.
struct EqualizedSymbols {
    // Where they lie in `work`.
    at: u32,
    // The index of the first data symbol.
    first: u32,
    // One past the index of the last data symbol.
    end: u32,
    // Conjugates a symbol if the spectrum is inverted, and then rotates it by the hypothesis's quarter turns.
    transform: mat2x2f,
    // The MSE of the symbols that no impulse hit.
    noise: f32,
}

// A range of data symbols.
struct DataSpan {
    first: u32,
    end: u32,
}

var<workgroup> shared_symbols: EqualizedSymbols;

fn nth_hypothesis(index: u32) -> Hypothesis {
    return Hypothesis(index / BLIND_SHIFTS, i32(index % BLIND_SHIFTS) - i32(BLIND_SHIFT));
}

// j^`exponent`, which rotates by so many quarter turns.
fn power_of_j(exponent: u32) -> vec2f {
    return select(ONE, ONE.yx, exponent % 2 == 1) * select(1.0, -1.0, exponent % 4 >= 2);
}

// Gives all threads the burst's symbols under the leader's `hypothesis`.
fn load_symbols(job: Job, hypothesis: Hypothesis) -> EqualizedSymbols {
    if lid == 0 {
        let first = u32(i32(job.params.preamble_symbols) + hypothesis.shift_symbols);
        let rotation = power_of_j(hypothesis.quarter_turns);
        let is_mirrored = bursts[job.burst].run.initial_lock.mirrored != 0;
        // The columns are what 1 and j become.
        let transform = mat2x2f(rotation, quarter_turn(rotation) * select(1.0, -1.0, is_mirrored));
        let noise = bursts[job.burst].run.tracker.noise;
        shared_symbols = EqualizedSymbols(job.symbols_at, first, first + data_symbols(job), transform, noise);
    }
    return workgroupUniformLoad(&shared_symbols);
}

// The burst's symbol `index`, which counts from the preamble's start.
fn equalized_symbol(symbols: EqualizedSymbols, index: u32) -> vec2f {
    let value = work[symbols.at + index];
    return symbols.transform[0] * value.x + symbols.transform[1] * value.y;
}

// A value's quadrant, from 0 to 3 anticlockwise.
fn quadrant(value: vec2f) -> u32 {
    return select(select(0u, 3u, value.y < 0.0), select(1u, 2u, value.y < 0.0), value.x < 0.0);
}

// The label of data symbol `index`.
fn label_one(job: Job, symbols: EqualizedSymbols, index: u32) -> u32 {
    let nearest = decide(job.format, equalized_symbol(symbols, symbols.first + index));
    if job.format.differential == 0 {
        return point_label(job.format, nearest);
    }
    var previous: vec2f;
    if index == 0 && job.params.preamble_symbols > 0 {
        previous = preamble_symbol(job.format, job.params.preamble_symbols - 1, 0);
    } else {
        previous = equalized_symbol(symbols, max(symbols.first + index, 1u) - 1);
    }
    let quarter_turns = (4 + quadrant(nearest) - quadrant(previous)) % 4;
    let first_quadrant_label = point_label(job.format, times(nearest, conj(power_of_j(quadrant(nearest)))));
    let gray_code = quarter_turns ^ (quarter_turns >> 1);
    return insertBits(first_quadrant_label, gray_code, job.format.bits - 2, 2u);
}

// The data symbols that carry the coded byte at `place`.
fn symbols_of_byte(format: Format, place: u32) -> DataSpan {
    return DataSpan(8 * place / format.bits, div_ceil(8 * place + 8, format.bits));
}

// The scrambler's byte for `place`. Its sequence repeats if the burst outlasts it.
fn scrambler_byte(format: Format, place: u32) -> u32 {
    if format.scrambler_bytes == 0 {
        return 0;
    }
    // A remainder is slow, and most bursts need none.
    var index = place;
    if index >= format.scrambler_bytes {
        index %= format.scrambler_bytes;
    }
    return table_byte(format.scrambler_at, index);
}
