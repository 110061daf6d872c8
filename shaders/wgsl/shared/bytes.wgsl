// From equalized symbols to bytes, and how far each byte can be trusted.
#import format
#import room
#import trellis_bytes

// Rescue tries each of these readings.
const SHIFTS: u32 = 2 * BLIND_SHIFT + 1;
const READINGS: u32 = 4 * SHIFTS;

struct Symbols {
    at: u32,
    // Where the data starts and ends among them.
    first: u32,
    end: u32,
    turn: vec2f,
    mirrored: u32,
    noise: f32,
}

fn nth_reading(index: u32) -> Reading {
    return Reading(index / SHIFTS, i32(index % SHIFTS) - i32(BLIND_SHIFT));
}

fn quarter_turns(turns: u32) -> vec2f {
    return select(ONE, ONE.yx, turns % 2 == 1) * select(1.0, -1.0, turns % 4 >= 2);
}

fn symbols_of(job: Job, state: State, reading: Reading) -> Symbols {
    let first = u32(i32(job.plan.preamble_symbols) + reading.shift);
    let end = first + job.plan.symbols - job.plan.preamble_symbols;
    return Symbols(job.room_at, first, end, quarter_turns(reading.turns), state.run.head.mirrored, state.run.tracker.noise);
}

fn symbol(symbols: Symbols, index: u32) -> vec2f {
    let value = work[symbols.at + index];
    return times(select(value, conj(value), symbols.mirrored != 0), symbols.turn);
}

fn quadrant(value: vec2f) -> u32 {
    return select(select(0u, 3u, value.y < 0.0), select(1u, 2u, value.y < 0.0), value.x < 0.0);
}

fn cell_label(format: Format, nearest: vec2f) -> u32 {
    let cell = vec2u(0.5 * (nearest + f32(format.side - 1)));
    return table_byte(format.labels_at, (cell.x * format.side + cell.y) % 256);
}

fn label(job: Job, format: Format, symbols: Symbols, index: u32) -> u32 {
    let nearest = decide(format, symbol(symbols, index));
    if format.differential == 0 {
        return cell_label(format, nearest);
    }
    var before = symbol(symbols, max(index, 1u) - 1);
    if index == symbols.first && job.plan.preamble_symbols > 0 {
        before = preamble_symbol(format, job.plan.preamble_symbols - 1, 0);
    }
    let turn = (4 + quadrant(nearest) - quadrant(before)) % 4;
    let upright = cell_label(format, times(nearest, conj(quarter_turns(quadrant(nearest)))));
    return insertBits(upright, turn ^ (turn >> 1), format.bits - 2, 2u);
}

// The symbols that carry a byte, counted from the data's start.
fn byte_span(format: Format, place: u32) -> vec2u {
    return vec2u(8 * place / format.bits, div_ceil(8 * place + 8, format.bits));
}

// The descrambled byte that arrives at `place`.
fn coded_byte(job: Job, format: Format, symbols: Symbols, place: u32) -> u32 {
    let own = byte_span(format, place);
    var byte = 0u;
    if has_trellis(job) {
        byte = trellis_byte(job, format, place);
    } else {
        for (var index = own.x; index < own.y; index++) {
            byte = (byte << format.bits) | label(job, format, symbols, symbols.first + index);
        }
        byte = (byte >> (own.y * format.bits - 8 * place - 8)) & 0xFF;
    }
    if format.scrambler_bytes == 0 {
        return byte;
    }
    return byte ^ table_byte(format.scrambler_at, place % format.scrambler_bytes);
}

fn margin(format: Format, value: vec2f, error: vec2f) -> f32 {
    if format.checkerboard != 0 {
        return max(1.0 - 0.5 * (abs(error.x) + abs(error.y)), 0.0);
    }
    let inwards = select(abs(error), ZERO, abs(value) > vec2f(f32(format.side - 1)));
    return 1.0 - max(inwards.x, inwards.y);
}

fn is_plain_square(job: Job, format: Format) -> bool {
    return format.differential == 0 && format.checkerboard == 0 && !has_trellis(job);
}

struct Choice {
    mask: u32,
    margin: f32,
}

// The bits of a byte that change if its least sure decision goes to the next nearest level. For a plain square.
fn second_choice(format: Format, symbols: Symbols, place: u32) -> Choice {
    let own = byte_span(format, place);
    var choice = Choice(0, 1.0);
    for (var item = 2 * own.x; item < 2 * own.y; item++) {
        let value = symbol(symbols, symbols.first + item / 2);
        let nearest = decide(format, value);
        let axis = select(ONE, ONE.yx, item % 2 == 1);
        let error = dot(value - nearest, axis);
        let other = nearest + axis * select(2.0, -2.0, error < 0.0);
        if abs(dot(other, axis)) < f32(format.side) {
            let changed = cell_label(format, nearest) ^ cell_label(format, other);
            let mask = extractBits(changed << (8 * place + 16 - (item / 2 + 1) * format.bits), 8u, 8u);
            if mask != 0 && 1.0 - abs(error) < choice.margin {
                choice = Choice(mask, 1.0 - abs(error));
            }
        }
    }
    return choice;
}

// For a spread burst, whose intervals' weights tell where impulses hit.
fn spread_reliability(job: Job, format: Format, symbols: Symbols, place: u32) -> f32 {
    if has_trellis(job) {
        return trellis_reliability(job, format, place);
    }
    let own = byte_span(format, place);
    var least = 1.0;
    for (var index = own.x; index < own.y; index++) {
        let value = symbol(symbols, symbols.first + index);
        let penalty = IMPULSE_PENALTY * (1.0 - work[marks_at(job) + index].x);
        least = min(least, margin(format, value, value - decide(format, value)) - penalty);
    }
    return least;
}

// The least margin of a byte's symbols, less a penalty if there are large errors on both sides of them.
fn reliability(job: Job, format: Format, symbols: Symbols, place: u32) -> f32 {
    if job.framer_at != 0 {
        return spread_reliability(job, format, symbols, place);
    }
    let own = symbols.first + byte_span(format, place);
    var worst = vec2f();
    var least = 1.0;
    for (var index = max(own.x, symbols.first + NEIGHBOURS) - NEIGHBOURS; index < min(own.y + NEIGHBOURS, symbols.end); index++) {
        let value = symbol(symbols, index);
        let error = value - decide(format, value);
        let sides = vec2(own.y > index, index >= own.x);
        worst = max(worst, select(ZERO, vec2f(norm_sqr(error)), sides));
        least = min(least, select(1.0, margin(format, value, error), all(sides)));
    }
    if is_plain_square(job, format) {
        least = second_choice(format, symbols, place).margin;
    }
    return least - IMPULSE_PENALTY * max(min(worst.x, worst.y) - OUTLIER_RATIO * symbols.noise, 0.0);
}

// Writes the lanes of `bytes` that `used` marks into an output word. Other workgroups may own the rest.
fn output_bytes(word_at: u32, format: Format, bytes: vec4u, used: vec4<bool>) {
    let shifts = vec4u(0, 8, 16, 24);
    let mask = dot(select(vec4u(), vec4u(0xFF), used) << shifts, vec4u(1));
    let value = dot(select(bytes, reverseBits(bytes) >> vec4u(24), format.reflect_bytes != 0) << shifts, vec4u(1));
    if all(used) {
        atomicStore(&output[word_at], value);
    } else {
        atomicAnd(&output[word_at], ~mask);
        atomicOr(&output[word_at], value & mask);
    }
}
