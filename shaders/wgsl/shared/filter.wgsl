// Reads a burst's symbols from the ring, through its equalizer and the band's ingress notches.
// The importer sets POOL_LENGTH, at least POOL_IN_USE.
#import together
#import complex

const SPAN: u32 = EQUALIZER_TAPS + PREDICTOR_TAPS;
// The pool holds the filter's two inputs, its output with room for the notches' smear, and the smear still to come.
const INPUT_ROOM: u32 = MAX_BLOCK + 64;
const BLOCK: u32 = 2 * INPUT_ROOM;
const TAIL: u32 = BLOCK + MAX_BLOCK + PREDICTOR_TAPS;
const POOL_IN_USE: u32 = TAIL + PREDICTOR_TAPS;

var<workgroup> pool: array<vec2f, POOL_LENGTH>;
var<workgroup> equalizer: array<vec2f, ALL_TAPS>;
var<workgroup> weights: array<vec2f, 2 * SPAN>;

// The weights in use, by the symbol-spaced tap that they line up with.
struct Filter {
    first: u32,
    last: u32,
    inputs: u32,
    notch_at: u32,
}

fn plain_lock(offset: i32, time: f32) -> Lock {
    return Lock(offset, time, 0.0, 0.0, 0.0, 1.0, 0);
}

fn lock_after(lock: Lock, symbols: i32) -> Lock {
    var later = lock;
    later.offset += symbols;
    later.time += lock.drift * f32(symbols);
    later.phase = (lock.phase + lock.omega * f32(symbols)) % TAU;
    return later;
}

// (input, symbol-spaced tap)
fn tap_place(tap: u32) -> vec2u {
    return select(vec2u(1, tap - EQUALIZER_TAPS + FIRST_HALF_TAP), vec2u(0, tap), tap < EQUALIZER_TAPS);
}

fn flat_tap(tap: u32) -> vec2f {
    return select(ZERO, ONE, tap == MAIN_TAP);
}

// Flat taps are remembered as zeros.
fn is_remembered(at: u32) -> bool {
    return any(rings[at + MAIN_TAP] != ZERO);
}

fn remembered_tap(at: u32, lid: u32) -> vec2f {
    return select(flat_tap(lid), rings[at + lid % ALL_TAPS], is_remembered(at));
}

// Each of the first ALL_TAPS threads brings one tap.
fn make_filter(lid: u32, tap: vec2f, notch_at: u32) -> Filter {
    if lid < ALL_TAPS {
        equalizer[lid] = tap;
    }
    let used = ballot(lid, lid < ALL_TAPS && any(tap != ZERO)).x;
    let halves = used >> EQUALIZER_TAPS;
    let places = extractBits(used, 0u, EQUALIZER_TAPS) | (halves << FIRST_HALF_TAP) | (1u << MAIN_TAP);
    let smear = select(0u, PREDICTOR_TAPS, notch_at != 0);
    if lid < SPAN {
        var sums = array<vec2f, 2>();
        for (var left = used; left != 0; left &= left - 1) {
            let place = tap_place(firstTrailingBit(left));
            let delay = lid - place.y;
            if delay <= smear {
                let share = select(rings[notch_at + max(delay, 1u) - 1], ONE, delay == 0);
                sums[place.x] += times(equalizer[firstTrailingBit(left)], share);
            }
        }
        weights[lid] = sums[0];
        weights[SPAN + lid] = sums[1];
    }
    workgroupBarrier();
    return Filter(firstTrailingBit(places), firstLeadingBit(places) + smear, 1 + min(halves, 1u), notch_at);
}

// a × b, as (low, high).
fn wide_product(a: u32, b: u32) -> vec2u {
    let low = (a & 0xFFFF) * (b & 0xFFFF);
    let middle = (a >> 16) * (b & 0xFFFF) + (low >> 16);
    let other = (a & 0xFFFF) * (b >> 16) + (middle & 0xFFFF);
    return vec2u(a * b, (a >> 16) * (b >> 16) + (middle >> 16) + (other >> 16));
}

// The index of the interpolator's taps for a time in samples, and the sample before that time.
fn interpolator_place(time: f32) -> vec2u {
    let phases = bitcast<u32>(i32(round(time * f32(INTERPOLATOR_PHASES))));
    let whole = bitcast<u32>(bitcast<i32>(phases) >> firstTrailingBit(INTERPOLATOR_PHASES));
    return vec2u(INTERPOLATOR_AT + phases % INTERPOLATOR_PHASES * INTERPOLATOR_TAPS, whole);
}

// Leaves up to MAX_BLOCK symbols along `lock`, filtered, scaled and turned back, in the pool from BLOCK on.
fn read_block(lid: u32, job: Job, taps: Filter, lock: Lock, count: u32) {
    let band = bands[job.band];
    let first = lock_after(lock, i32(MAIN_TAP) - i32(taps.last));
    // Whole symbols go in 64-bit fixed point; what is left is small enough for a float.
    let symbols = bitcast<u32>(first.offset);
    let product = wide_product(symbols, job.plan.step[0]);
    let fraction = job.plan.start[0] + product.x;
    let borrow = select(0u, job.plan.step[0], first.offset < 0);
    let sample = job.plan.start[1] + symbols * job.plan.step[1] + product.y - borrow + u32(fraction < product.x);
    let needed = count + taps.last - taps.first;
    workgroupBarrier();
    for (var item = lid; item < needed * taps.inputs; item += THREADS) {
        let input = u32(item >= needed);
        let index = item - input * needed;
        let time = first.time + 0.5 * f32(input) + f32(index) * (1.0 + lock.drift);
        let place = interpolator_place(f32(fraction) * 0x1p-32f + time * band.samples_per_symbol);
        var sum = ZERO;
        for (var tap = 0u; tap < INTERPOLATOR_TAPS; tap++) {
            sum += table_f32(place.x + tap) * rings[band.ring_at + ((sample + place.y + tap - 3) & band.ring_mask)];
        }
        pool[input * INPUT_ROOM + index] = sum;
    }
    workgroupBarrier();
    var sums = mat4x2f();
    let reach = taps.last - taps.first + 1;
    for (var item = 0u; item < reach * taps.inputs; item++) {
        let input = u32(item >= reach);
        let back = item - input * reach;
        let weight = weights[input * SPAN + taps.last - back];
        if any(weight != ZERO) {
            let at = input * INPUT_ROOM + back + lid;
            let values = mat4x2f(pool[at], pool[at + THREADS], pool[at + 2 * THREADS], pool[at + 3 * THREADS]);
            sums += mat2x2f(weight, vec2f(-weight.y, weight.x)) * values;
        }
    }
    for (var index = lid; index < count; index += THREADS) {
        pool[BLOCK + index] = times(sums[index / THREADS], cis(-lock.phase - lock.omega * f32(index))) * lock.gain;
    }
    workgroupBarrier();
}

// Any number of symbols, into `work`.
fn read_to_work(lid: u32, job: Job, taps: Filter, lock: Lock, count: u32, at: u32) {
    for (var done = 0u; done < count; done += MAX_BLOCK) {
        let part = min(MAX_BLOCK, count - done);
        read_block(lid, job, taps, lock_after(lock, i32(done)), part);
        for (var index = lid; index < part; index += THREADS) {
            work[at + done + index] = pool[BLOCK + index];
        }
    }
    storageBarrier();
}
