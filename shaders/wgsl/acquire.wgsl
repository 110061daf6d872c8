// Acquire: lock on the preamble near the search's guess, and take time, phase and level from it. This stage also
// opens each pass, by deciding which jobs it takes.
#import effort
#import room

const POOL_LENGTH: u32 = POOL_IN_USE;
const PLACES: u32 = 2 * ACQUIRE_LAGS;

// The correlation and the energy at each half symbol; the threads sum two parts of each.
var<workgroup> correlation: array<vec4f, THREADS>;
var<workgroup> fine: array<vec2f, 16>;

fn take_best_guess(lid: u32, job: Job, index: u32) {
    var best = vec4f();
    var peak = 0.0;
    for (var piece = lid; piece < job.searches; piece += THREADS) {
        let found = vec4f(work[search_at(job) + 2 * piece], work[search_at(job) + 2 * piece + 1]);
        best = select(best, found, found.x > best.x);
        peak = max(peak, found.w);
    }
    peak = largest(lid, peak).value;
    if largest(lid, best.x).lid == lid {
        states[index].guess_omega = best.y;
        states[index].guess_offset = i32(best.z);
        states[index].measurement.peak_power = peak;
    }
    storageBarrier();
}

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
    let before = norm_sqr(fine[peak - 1]);
    let top = norm_sqr(fine[peak]);
    let after = norm_sqr(fine[peak + 1]);
    let between = clamp(0.5 * (after - before) / max(2.0 * top - before - after, 1e-6 * top), -1.0, 1.0);
    let time = 0.5 * f32(coarse % 2) - 0.5 + (f32(peak) + between) / 16.0;
    return Lock(first + i32(coarse / 2), time, 0.0, arg(fine[peak]), 0.0, preamble_energy * inverseSqrt(top), 0);
}

fn mean_power(lid: u32, job: Job, taps: Filter) -> f32 {
    let count = clamp(job.plan.symbols, 1u, POWER_SYMBOLS);
    read_block(lid, job, taps, plain_lock(0, 0.0), count);
    var energy = 0.0;
    for (var at = lid; at < count; at += THREADS) {
        energy += norm_sqr(pool[BLOCK + at]);
    }
    return sum_four(lid, vec4f(energy)).x / f32(count);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    let index = group_index(group);
    if index >= dispatch.count {
        return;
    }
    let job = jobs[index];
    let start = choose_start(lid, job, index);
    if !start.due {
        return;
    }
    if lid == 0 {
        states[index].taps_at = start.taps_at;
        states[index].notch_at = start.notch_at;
        states[index].stage = select(IDLE, LOCKED, dispatch.effort == RESCUE);
    }
    if dispatch.effort == RESCUE {
        return;
    }
    if dispatch.effort <= PLAIN && job.searches > 0 {
        take_best_guess(lid, job, index);
    }
    let state = load_state(lid, index);
    let plan = job.plan;
    let first = state.guess_offset - i32(ACQUIRE_LAGS / 2);
    let taps = make_filter(lid, remembered_tap(start.taps_at, lid), start.notch_at);
    for (var later = 0u; later < 2; later++) {
        let at = bench_at(job, 0) + later * line_length(job);
        read_to_work(lid, job, taps, plain_lock(first, 0.5 * f32(later)), ACQUIRE_LAGS + plan.preamble_symbols, at);
    }
    let offset = first + i32(lid / 2);
    let near = abs(offset - state.guess_offset) <= i32(ACQUIRE_REACH);
    let inside = near && offset >= -i32(plan.early_symbols) && offset <= i32(plan.late_symbols);

    var best = 0.0;
    for (var mirrored = 0u; mirrored < plan.mirrors && plan.preamble_symbols >= 2; mirrored++) {
        let preamble_energy = correlate(lid, job, format_of(job), state.guess_omega, mirrored);
        let coarse = largest(lid, select(0.0, norm_sqr(correlation[lid].xy), inside));
        let energy = workgroupUniformLoad(&correlation[coarse.lid]).z;
        if coarse.value > max(best, plan.threshold * preamble_energy * energy) {
            best = coarse.value;
            var lock = refine(lid, coarse.lid, first, preamble_energy);
            lock.omega = state.guess_omega;
            lock.mirrored = mirrored;
            if lid == 0 {
                states[index].lock = lock;
                states[index].stage = LOCKED;
            }
        }
    }
    if best == 0.0 && state.measurement.found == 0 {
        let power = mean_power(lid, job, taps);
        if lid == 0 {
            states[index].measurement.mean_power = select(min(power, state.measurement.mean_power), power, dispatch.effort <= PLAIN);
        }
    }
}
