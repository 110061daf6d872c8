// Finds the preamble near a guess, by its normalized correlation at each half symbol, and takes time, phase and level
// from the correlation's peak.
#import filter
#import slicer

const PLACES: u32 = 2 * ACQUIRE_LAGS;
// Threads that share the sum at each place.
const SHARERS: u32 = THREADS / PLACES;
// Symbols of the preamble that one read covers.
const PREAMBLE_PART: u32 = READ_SYMBOLS - ACQUIRE_LAGS;

// Sums of what was heard, times the preamble's real and its imaginary parts. They give the correlation with the
// preamble and with its mirror image alike.
struct Products {
    with_real: vec2f,
    with_imaginary: vec2f,
    energy: f32,
}

var<workgroup> fine: array<vec2f, 16>;
var<workgroup> found_lock: Lock;

fn add_term(sums: Products, heard: vec2f, known: vec2f) -> Products {
    return Products(sums.with_real + heard * known.x, sums.with_imaginary + heard * known.y, sums.energy + norm_sqr(heard));
}

// Each of the first PLACES threads gets the sums at its own half symbol from `first` on.
fn correlate_preamble(job: Job, taps: Filter, first: i32, omega: f32) -> Products {
    let place = lid % PLACES;
    let heard_at = BLOCK + place % 2 * READ_SYMBOLS + place / 2;
    var sums = Products();
    for (var done = 0u; done < job.params.preamble_symbols; done += PREAMBLE_PART) {
        let count = min(PREAMBLE_PART, job.params.preamble_symbols - done);
        let lock = lock_after(Lock(first, 0.0, 0.0, 0.0, omega, 1.0, 0), i32(done));
        interpolate_inputs(job.ring, input_window(job, taps, lock, count + ACQUIRE_LAGS), true);
        for (var half = 0u; half < 2; half++) {
            filter_inputs(taps, lock, count + ACQUIRE_LAGS, half, BLOCK + half * READ_SYMBOLS);
        }
        workgroupBarrier();
        let known_at = job.format.preamble_at + done;
        // Four terms at a time hide the table's latency.
        var at = lid / PLACES;
        for (; at + 3 * SHARERS < count; at += 4 * SHARERS) {
#unroll I 4
            sums = add_term(sums, workgroup_memory[heard_at + at + $I * SHARERS], table_complex(known_at + at + $I * SHARERS));
#end
        }
        for (; at < count; at += SHARERS) {
            sums = add_term(sums, workgroup_memory[heard_at + at], table_complex(known_at + at));
        }
    }
    workgroupBarrier();
    workgroup_memory[3 * lid] = sums.with_real;
    workgroup_memory[3 * lid + 1] = sums.with_imaginary;
    workgroup_memory[3 * lid + 2] = vec2f(sums.energy);
    workgroupBarrier();
    for (var other = lid + PLACES; lid < PLACES && other < THREADS; other += PLACES) {
        sums.with_real += workgroup_memory[3 * other];
        sums.with_imaginary += workgroup_memory[3 * other + 1];
        sums.energy += workgroup_memory[3 * other + 2].x;
    }
    // The carrier was taken off from `first` on, and each place wants it from its own first symbol on.
    let turn = cis(omega * f32(place / 2));
    return Products(times(sums.with_real, turn), times(sums.with_imaginary, turn), sums.energy);
}

// Where the parabola through three neighbours peaks, from the middle one.
fn parabola_peak(before: f32, top: f32, after: f32) -> f32 {
    return clamp(0.5 * (after - before) / max(2.0 * top - before - after, 1e-6 * top + 1e-36), -1.0, 1.0);
}

// The fourth power of QPSK is a tone at four times the carrier's error.
fn refine_carrier(job: Job, taps: Filter, lock: Lock) -> Lock {
    read_block(job, taps, lock, CARRIER_SYMBOLS);
    if lid < CARRIER_SYMBOLS {
        let square = times(workgroup_memory[BLOCK + lid], workgroup_memory[BLOCK + lid]) / (norm_sqr(workgroup_memory[BLOCK + lid]) + 1e-12);
        workgroup_memory[BLOCK + lid] = times(square, square);
    }
    workgroupBarrier();
    var height = 0.0;
    if lid < 16 {
        // Horner's rule, with a carrier error for each thread.
        let turn = cis((f32(lid) - 7.5) * 4.0 * CARRIER_STEP);
        var sum = ZERO;
        for (var at = 0u; at < CARRIER_SYMBOLS; at += 4) {
#unroll I 4
            sum = add_product(workgroup_memory[BLOCK + at + $I], sum, turn);
#end
        }
        fine[lid] = sum;
        height = length(sum);
    }
    let peak = clamp(largest(height).lid, 1u, 14u);
    if lid == 0 {
        let place = f32(peak) + parabola_peak(length(fine[peak - 1]), length(fine[peak]), length(fine[peak + 1]));
        let error = (place - 7.5) * CARRIER_STEP;
        found_lock.omega += error;
        // The preamble gave the phase at its centre.
        found_lock.phase -= error * 0.5 * f32(job.params.preamble_symbols - 1);
    }
    return workgroupUniformLoad(&found_lock);
}

// The correlation, which is in the pool, is as band-limited as the signal, so the same interpolator finds its peak.
fn refine_peak(job: Job, coarse: u32, first: i32, omega: f32, mirrored: u32) {
    var power = 0.0;
    if lid < 16 {
        fine[lid] = interpolate_staged((coarse - 4) * INTERPOLATOR_PHASES + lid * (INTERPOLATOR_PHASES / 8));
        power = norm_sqr(fine[lid]);
    }
    let peak = clamp(largest(power).lid, 1u, 14u);
    if lid == 0 {
        let top = norm_sqr(fine[peak]);
        let between = parabola_peak(norm_sqr(fine[peak - 1]), top, norm_sqr(fine[peak + 1]));
        let time = 0.5 * f32(coarse % 2) - 0.5 + (f32(peak) + between) / 16.0;
        let gain = job.format.preamble_energy * inverseSqrt(max(top, 1e-36));
        found_lock = Lock(first + i32(coarse / 2), time, 0.0, arg(fine[peak]), omega, gain, mirrored);
    }
}

// Its gain is 0 if there is no preamble.
fn find_lock(job: Job, taps: Filter, guess_offset: i32, guess_omega: f32) -> Lock {
    let params = job.params;
    if params.preamble_symbols < 2 {
        return Lock();
    }
    let first = guess_offset - i32(ACQUIRE_LAGS / 2);
    let products = correlate_preamble(job, taps, first, guess_omega);
    let offset = first + i32(lid / 2);
    let is_near = abs(offset - guess_offset) <= i32(ACQUIRE_REACH);
    let is_inside = is_near && offset >= -i32(params.early_symbols) && offset <= i32(params.late_symbols);
    if lid == 0 {
        found_lock = Lock();
    }
    var best = 0.0;
    for (var mirrored = 0u; mirrored < params.mirrors; mirrored++) {
        let correlation = products.with_real + quarter_turn(products.with_imaginary) * select(-1.0, 1.0, mirrored != 0);
        let coarse = largest(select(0.0, norm_sqr(correlation), is_inside));
        if lid < PLACES {
            workgroup_memory[lid] = correlation;
        }
        let is_preamble = coarse.value > max(best, params.threshold * job.format.preamble_energy * products.energy);
        if any_of(lid == coarse.lid && is_preamble) {
            best = coarse.value;
            refine_peak(job, coarse.lid, first, guess_omega, mirrored);
        }
    }
    let found = workgroupUniformLoad(&found_lock);
    if params.carrier_from_data != 0 && found.gain > 0.0 {
        return refine_carrier(job, taps, found);
    }
    return found;
}
