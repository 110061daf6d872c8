// What the steps of a separation read: the band at sixteen samples a symbol, and the preamble's end.
//
// Times and indices count from SEPARATED_SYMBOLS before the data. The twin is `separate/signal.rs`.
#import interpolate
#import slicer

// Added to an energy, so that dividing by it is safe.
const PAIR_ENERGY_GUARD: f32 = 1e-30;

// y, in steps of 1 / DELAY_STEPS symbols from −OVERSAMPLED_LEAD on.
var<workgroup> oversampled: array<vec2f, OVERSAMPLED_SYMBOLS * DELAY_STEPS>;
// The preamble's last symbols, after zeros if it is shorter.
var<workgroup> preamble: array<vec2f, SEPARATED_SYMBOLS>;

// The symbols whose errors are measured.
struct PairSpan {
    // The first symbol whose neighbours are all known.
    first: u32,
    // One past the last data symbol.
    end: u32,
}

// One burst's delay and complex gain.
struct Arrival {
    // From grid units to the feed's samples.
    gain: vec2f,
    delay_symbols: f32,
}

// Fills `oversampled` and `preamble`. After that, `workgroup_memory` is free.
fn read_collision(job: Job) -> PairSpan {
    let preamble_symbols = job.params.preamble_symbols;
    let offset = i32(preamble_symbols) - i32(SEPARATED_SYMBOLS + OVERSAMPLED_LEAD);
    let window = find_window(source_of(job), plain_lock(offset, 0.0), OVERSAMPLED_SYMBOLS);
    copy_window(job.ring, window.first_sample, window.samples);
    if lid < SEPARATED_SYMBOLS {
        preamble[lid] = ZERO;
        if preamble_symbols + lid >= SEPARATED_SYMBOLS {
            preamble[lid] = preamble_symbol(job.format, preamble_symbols + lid - SEPARATED_SYMBOLS, 0);
        }
    }
    workgroupBarrier();
    // Half a phase is added, so that truncating a time gives the nearest phase.
    let first_time = window.start_phases + 0.5;
    for (var index = lid; index < OVERSAMPLED_SYMBOLS * DELAY_STEPS; index += 4 * THREADS) {
#unroll I 4
        let sample$I = interpolate(u32(first_time + f32(index + $I * THREADS) * window.step_phases / f32(DELAY_STEPS)));
#end
#unroll I 4
        oversampled[index + $I * THREADS] = sample$I;
#end
    }
    workgroupBarrier();
    let first = select(SEPARATED_SYMBOLS - preamble_symbols, INTERFERENCE_REACH, preamble_symbols > SEPARATED_SYMBOLS);
    return PairSpan(first, SEPARATED_SYMBOLS + job.params.symbols - preamble_symbols);
}
const_assert OVERSAMPLED_SYMBOLS * DELAY_STEPS % (4 * THREADS) == 0;

// y(`symbol` + `delay_symbols`), by linear interpolation.
fn sample_at(symbol: u32, delay_symbols: f32) -> vec2f {
    let steps = (delay_symbols + f32(OVERSAMPLED_LEAD)) * f32(DELAY_STEPS);
    let at = symbol * DELAY_STEPS + u32(steps);
    return mix(oversampled[at], oversampled[at + 1], fract(steps));
}

// h(t), for t within PULSE_REACH symbols.
fn pulse(time_symbols: f32) -> f32 {
    let steps = (time_symbols + f32(PULSE_REACH)) * f32(DELAY_STEPS);
    return mix(tables.pulse[u32(steps)], tables.pulse[u32(steps) + 1], fract(steps));
}

// The nearest delay that is searched.
fn bounded_delay(delay_symbols: f32) -> f32 {
    return clamp(delay_symbols, -MAX_SEPARATED_DELAY, MAX_SEPARATED_DELAY);
}
