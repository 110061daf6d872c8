// Finds the preamble near the search's guess.
#import filter
#import format
#import room

const PLACES: u32 = 2 * ACQUIRE_LAGS;

// The correlation and the energy at each half symbol; the threads sum two parts of each.
var<workgroup> correlation: array<vec4f, THREADS>;
var<workgroup> fine: array<vec2f, 16>;
var<workgroup> found_lock: Lock;

// Returns the preamble's energy.
fn correlate(lid: u32, job: Job, format: Format, omega: f32, mirrored: u32) -> f32 {
    let place = lid % PLACES;
    let heard_at = bench_at(job, 0) + place % 2 * line_length(job) + place / 2;
    var sums = vec4f();
    for (var at = lid / PLACES; at < job.plan.preamble_symbols; at += THREADS / PLACES) {
        let expected = times(preamble_symbol(format, at, 1 - mirrored), cis(-omega * f32(at)));
        sums += vec4f(times(work[heard_at + at], expected), norm_sqr(work[heard_at + at]), norm_sqr(expected));
    }
    correlation[lid] = sums;
    workgroupBarrier();
    if lid < PLACES {
        correlation[lid] += correlation[lid + PLACES];
    }
    return workgroupUniformLoad(&correlation[0]).w;
}

// Where the parabola through three neighbours peaks, from the middle one.
fn summit(before: f32, top: f32, after: f32) -> f32 {
    return clamp(0.5 * (after - before) / max(2.0 * top - before - after, 1e-6 * top + 1e-36), -1.0, 1.0);
}

// The fourth power of QPSK is a tone at four times the carrier's error.
fn refine_carrier(lid: u32, job: Job, taps: Filter, lock: Lock) -> Lock {
    read_block(lid, job, taps, lock, CARRIER_SYMBOLS);
    var height = 0.0;
    if lid < 16 {
        let turn = cis((f32(lid) - 7.5) * 4.0 * CARRIER_STEP);
        var sum = ZERO;
        for (var at = 0u; at < CARRIER_SYMBOLS; at++) {
            let square = times(pool[BLOCK + at], pool[BLOCK + at]) / (norm_sqr(pool[BLOCK + at]) + 1e-12);
            sum = times(sum, turn) + times(square, square);
        }
        fine[lid] = sum;
        height = length(sum);
    }
    let peak = clamp(largest(lid, height).lid, 1u, 14u);
    let place = f32(peak) + summit(length(fine[peak - 1]), length(fine[peak]), length(fine[peak + 1]));
    let error = (place - 7.5) * CARRIER_STEP;
    var refined = lock;
    refined.omega += error;
    // The preamble gave the phase at its centre.
    refined.phase -= error * 0.5 * f32(job.plan.preamble_symbols - 1);
    return refined;
}

// The correlation is as band-limited as the signal, so the same interpolator finds its peak.
fn refine(lid: u32, coarse: u32, first: i32, preamble_energy: f32) -> Lock {
    var power = 0.0;
    if lid < 16 {
        let place = interpolator_place(f32(coarse) - 1.0 + f32(lid) / 8.0);
        var sum = ZERO;
        for (var tap = 0u; tap < INTERPOLATOR_TAPS; tap++) {
            sum += table_f32(place.x + tap) * correlation[place.y + tap - 3].xy;
        }
        fine[lid] = sum;
        power = norm_sqr(sum);
    }
    let peak = clamp(largest(lid, power).lid, 1u, 14u);
    let top = norm_sqr(fine[peak]);
    let between = summit(norm_sqr(fine[peak - 1]), top, norm_sqr(fine[peak + 1]));
    let time = 0.5 * f32(coarse % 2) - 0.5 + (f32(peak) + between) / 16.0;
    return Lock(first + i32(coarse / 2), time, 0.0, arg(fine[peak]), 0.0, preamble_energy * inverseSqrt(top), 0);
}

// Its gain is 0 if there is no preamble.
fn find_lock(lid: u32, job: Job, taps: Filter, state: State) -> Lock {
    let plan = job.plan;
    let first = state.guess_offset - i32(ACQUIRE_LAGS / 2);
    for (var later = 0u; later < 2; later++) {
        let at = bench_at(job, 0) + later * line_length(job);
        read_to_work(lid, job, taps, plain_lock(first, 0.5 * f32(later)), ACQUIRE_LAGS + plan.preamble_symbols, at);
    }
    let offset = first + i32(lid / 2);
    let near = abs(offset - state.guess_offset) <= i32(ACQUIRE_REACH);
    let inside = near && offset >= -i32(plan.early_symbols) && offset <= i32(plan.late_symbols);

    var best = 0.0;
    if lid == 0 {
        found_lock = Lock();
    }
    for (var mirrored = 0u; mirrored < plan.mirrors && plan.preamble_symbols >= 2; mirrored++) {
        let preamble_energy = correlate(lid, job, format_of(job), state.guess_omega, mirrored);
        let coarse = largest(lid, select(0.0, norm_sqr(correlation[lid].xy), inside));
        let energy = workgroupUniformLoad(&correlation[coarse.lid]).z;
        if coarse.value > max(best, plan.threshold * preamble_energy * energy) {
            best = coarse.value;
            let lock = refine(lid, coarse.lid, first, preamble_energy);
            if lid == 0 {
                found_lock = Lock(lock.offset, lock.time, 0.0, lock.phase, state.guess_omega, lock.gain, mirrored);
            }
        }
    }
    let found = workgroupUniformLoad(&found_lock);
    if plan.carrier_from_data != 0 && found.gain > 0.0 {
        return refine_carrier(lid, job, taps, found);
    }
    return found;
}
