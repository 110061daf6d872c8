// From equalized symbols to labels and bytes.
#import slicer
#import trellis_bytes
#import workgroup

// A blind lock may be off by any quarter turn, and by a few whole symbols.
const SHIFTS: u32 = 2 * BLIND_SHIFT + 1;
const READINGS: u32 = 4 * SHIFTS;

// A burst's equalized symbols, under one reading.
struct Symbols {
    at: u32,
    // Where the data starts and ends among them.
    first: u32,
    end: u32,
    // Mirrors and turns each.
    transform: mat2x2f,
    // The squared error of a symbol that no impulse hit.
    noise: f32,
}

var<workgroup> shared_symbols: Symbols;

fn nth_reading(index: u32) -> Reading {
    return Reading(index / SHIFTS, i32(index % SHIFTS) - i32(BLIND_SHIFT));
}

// j^turns
fn quarter_turns(turns: u32) -> vec2f {
    return select(ONE, ONE.yx, turns % 2 == 1) * select(1.0, -1.0, turns % 4 >= 2);
}

// Only the leader's reading counts.
fn load_symbols(job: Job, reading: Reading) -> Symbols {
    if lid == 0 {
        let first = u32(i32(job.params.preamble_symbols) + reading.shift);
        let turn = quarter_turns(reading.turns);
        let transform = mat2x2f(turn, quarter_turn(turn) * select(1.0, -1.0, bursts[job.burst].run.initial_lock.mirrored != 0));
        shared_symbols = Symbols(job.symbols_at, first, first + data_symbols(job), transform, bursts[job.burst].run.tracker.noise);
    }
    return workgroupUniformLoad(&shared_symbols);
}

fn symbol(symbols: Symbols, index: u32) -> vec2f {
    let value = work[symbols.at + index];
    return symbols.transform[0] * value.x + symbols.transform[1] * value.y;
}

fn quadrant(value: vec2f) -> u32 {
    return select(select(0u, 3u, value.y < 0.0), select(1u, 2u, value.y < 0.0), value.x < 0.0);
}

// Of data symbol `index`.
fn label(job: Job, symbols: Symbols, index: u32) -> u32 {
    let nearest = decide(job.format, symbol(symbols, symbols.first + index));
    if job.format.differential == 0 {
        return point_label(job.format, nearest);
    }
    var before: vec2f;
    if index == 0 && job.params.preamble_symbols > 0 {
        before = preamble_symbol(job.format, job.params.preamble_symbols - 1, 0);
    } else {
        before = symbol(symbols, max(symbols.first + index, 1u) - 1);
    }
    // The first two bits are the turn of the quadrant, in Gray's code.
    let turn = (4 + quadrant(nearest) - quadrant(before)) % 4;
    let upright = point_label(job.format, times(nearest, conj(quarter_turns(quadrant(nearest)))));
    return insertBits(upright, turn ^ (turn >> 1), job.format.bits - 2, 2u);
}

// The first and the end of the data symbols that carry a byte.
fn byte_span(format: Format, place: u32) -> vec2u {
    return vec2u(8 * place / format.bits, div_ceil(8 * place + 8, format.bits));
}

fn scrambler_byte(format: Format, place: u32) -> u32 {
    if format.scrambler_bytes == 0 {
        return 0;
    }
    var index = place;
    if index >= format.scrambler_bytes {
        index %= format.scrambler_bytes;
    }
    return table_byte(format.scrambler_at, index);
}
