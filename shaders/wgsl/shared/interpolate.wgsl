// Polyphase interpolation, which reads a band between its samples.
//
//   x(m + p / 256) = Σ h[p][i] x[m − 3 + i],   i = 0 … 7
//
// A time is rounded to the nearest of the 256 phases p. Each h[p] is a least-squares fractional-delay filter, from `tables`.
//
// In: the band's ring and a lock. Out: the signal at the symbols' times, and if need be halfway after them, in
// `workgroup_memory`. The twin is `interpolate.rs`.
//
// A block's samples are first copied from the ring to workgroup memory, as each is read several times. The stage that
// imports this file defines READ_SYMBOLS, its longest block.
#import bindings
#import complex
#import lock
#import rings
#import subtract
#import workgroup

// The symbols that the equalizer and the whitening filter span together.
const SPAN: u32 = EQUALIZER_TAPS + PREDICTOR_TAPS;
// The most symbols that are interpolated for a block. The filter computes outputs in pairs, and so reads a little further.
const INPUT_LENGTH: u32 = READ_SYMBOLS + SPAN + 2;
// The most samples that those read. A band has under 2.8 samples a symbol, and a clock may be off by 1%. The interpolator's
// taps and the rounding of both ends to pairs take the rest.
const WINDOW_LENGTH: u32 = INPUT_LENGTH * 283 / 100 + 14;
// The interpolator reads so many samples before the one that a time falls on.
const SAMPLES_BEFORE: u32 = INTERPOLATOR_TAPS / 2 - 1;

// `workgroup_memory` holds the window of samples, and then the equalizer's two inputs: on the symbols, and halfway after
// them. Once those are interpolated, the window's part is free for other uses.
const ON_SYMBOLS_AT: u32 = WINDOW_LENGTH;
const BETWEEN_SYMBOLS_AT: u32 = ON_SYMBOLS_AT + INPUT_LENGTH;
const WORKGROUP_MEMORY_LENGTH: u32 = BETWEEN_SYMBOLS_AT + INPUT_LENGTH;

var<workgroup> workgroup_memory: array<vec2f, WORKGROUP_MEMORY_LENGTH>;

// Where a burst lies in its ring.
struct BurstSource {
    ring: Ring,
    // When symbol 0 is due, in ring samples: 32 bits of fraction, and then the whole part.
    start: array<u32, 2>,
    // A symbol's length, in the same form.
    step: array<u32, 2>,
}

fn source_of(job: Job) -> BurstSource {
    return BurstSource(job.ring, job.params.start, job.params.step);
}

// The ring's samples that some consecutive symbols are interpolated from.
struct Window {
    // It is even, as the ring is read in pairs.
    first_sample: u32,
    samples: u32,
    // The first symbol's time, in phases from the window's fourth sample.
    start_phases: f32,
    // A symbol's length, with the drift.
    step_phases: f32,
    symbols: u32,
}

// The upper 32 bits of a × b, by long multiplication of their 16-bit halves.
fn high_product(a: u32, b: u32) -> u32 {
    let low_by_low = (a & 0xFFFF) * (b & 0xFFFF);
    let high_by_low = (a >> 16) * (b & 0xFFFF) + (low_by_low >> 16);
    let low_by_high = (a & 0xFFFF) * (b >> 16) + (high_by_low & 0xFFFF);
    return (a >> 16) * (b >> 16) + (high_by_low >> 16) + (low_by_high >> 16);
}

// The window for so many `symbols`, from the lock's symbol 0 on.
fn find_window(source: BurstSource, lock: Lock, symbols: u32) -> Window {
    // start + offset × step is worked out in 64-bit fixed point. What is left is small enough for a float.
    let offset = bitcast<u32>(lock.offset);
    let start_fraction = source.start[0];
    let start_whole = source.start[1];
    let step_fraction = source.step[0];
    let step_whole = source.step[1];
    let fraction = start_fraction + offset * step_fraction;
    let carry = u32(fraction < start_fraction);
    // As an unsigned number, a negative offset is too large by 2³², which adds `step_fraction` to the high product.
    let sign_correction = select(0u, step_fraction, lock.offset < 0);
    let whole = start_whole + offset * step_whole + high_product(offset, step_fraction) - sign_correction + carry;
    let past_whole = f32(fraction) * 0x1p-32f + lock.time * source.ring.samples_per_symbol;

    let first_read = whole + bitcast<u32>(i32(floor(past_whole))) - SAMPLES_BEFORE;
    // If that sample is odd, the window starts with the one before it.
    let start = past_whole - floor(past_whole) + f32(first_read % 2);
    let step = source.ring.samples_per_symbol * (1.0 + lock.drift);
    let samples = u32(start + f32(symbols) * step) + INTERPOLATOR_TAPS + 1;
    return Window(first_read & ~1u, samples, start * f32(INTERPOLATOR_PHASES), step * f32(INTERPOLATOR_PHASES), symbols);
}

// Copies `count` samples from the ring to the start of `workgroup_memory`, less any tones that are subtracted. Each thread
// takes three pairs at a time.
fn copy_window(ring: Ring, first_sample: u32, count: u32) {
    for (var first = 2 * lid; first < count; first += 6 * THREADS) {
        let indices = first + vec3u(0, 2 * THREADS, 4 * THREADS);
        // In place of a pair that is past the end, the first is loaded again.
        let pairs = load_pairs(ring, first_sample + select(vec3u(first), indices, indices < vec3u(count)));
#unroll I 3
        if indices[$I] < count {
            workgroup_memory[indices[$I]] = pairs[$I].xy;
            workgroup_memory[indices[$I] + 1] = pairs[$I].zw;
        }
#end
    }
    // Each thread takes the pairs that it has copied, so no barrier is needed.
    for (var at = 2 * lid; subtracted_count > 0 && at < count; at += 2 * THREADS) {
        let left = without_tones(vec4f(workgroup_memory[at], workgroup_memory[at + 1]), first_sample + at);
        workgroup_memory[at] = left.xy;
        workgroup_memory[at + 1] = left.zw;
    }
}

// The signal at the start of `workgroup_memory`, at a time in phases from its fourth sample.
fn interpolate(time_phases: u32) -> vec2f {
    let at = time_phases / INTERPOLATOR_PHASES;
    let taps_at = 2 * (time_phases % INTERPOLATOR_PHASES);
    let early_taps = tables.interpolator[taps_at];
    let late_taps = tables.interpolator[taps_at + 1];
    return early_taps.x * workgroup_memory[at] + early_taps.y * workgroup_memory[at + 1]
        + early_taps.z * workgroup_memory[at + 2] + early_taps.w * workgroup_memory[at + 3]
        + late_taps.x * workgroup_memory[at + 4] + late_taps.y * workgroup_memory[at + 5]
        + late_taps.z * workgroup_memory[at + 6] + late_taps.w * workgroup_memory[at + 7];
}

// Interpolates the window's symbols into ON_SYMBOLS_AT, and if `with_half_symbols` also into BETWEEN_SYMBOLS_AT.
fn interpolate_inputs(ring: Ring, window: Window, with_half_symbols: bool) {
    workgroupBarrier();
    copy_window(ring, window.first_sample, window.samples);
    workgroupBarrier();
    // Half a phase is added, so that truncating a time gives the nearest phase.
    let first_time = window.start_phases + 0.5;
    for (var index = lid; index < window.symbols; index += THREADS) {
        workgroup_memory[ON_SYMBOLS_AT + index] = interpolate(u32(first_time + f32(index) * window.step_phases));
    }
    if with_half_symbols {
        let halfway = first_time + 0.5 * f32(INTERPOLATOR_PHASES) * ring.samples_per_symbol;
        for (var index = lid; index < window.symbols; index += THREADS) {
            workgroup_memory[BETWEEN_SYMBOLS_AT + index] = interpolate(u32(halfway + f32(index) * window.step_phases));
        }
    }
    workgroupBarrier();
}
