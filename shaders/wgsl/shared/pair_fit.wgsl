// Fits both bursts' delays, gains and carrier errors to their decided symbols, and judges the fit.
//
// The bursts take turns, as in the SAGE algorithm. In its turn, a burst is sampled at its own symbols' times, where it has
// no intersymbol interference. With x = g e^(j omega k) s for each burst, its error is
//
//   e[k] = y(k + τ) − x[k] − Σ h(k − i + τ − τ′) x′[i]
//
// and the detectors of `measure.wgsl` give the corrections. A thread takes one symbol. The twin is `separate/fit.rs`.
#import pair_detect

// One turn moves a delay by at most this much.
const MAX_DELAY_STEP_SYMBOLS: f32 = 0.25;
// The other burst may go on after its data, so errors are measured only until this many symbols before that ends.
const END_MARGIN_SYMBOLS: u32 = 2;
// The energy of a QPSK symbol, in grid units.
const QPSK_ENERGY: f32 = 2.0;

// Where each burst's x lies in `workgroup_memory`, the early burst's first, and then the other's pulse at its symbols.
const SENT_AT: u32 = PAIR_SCRATCH_AT;
const INTERFERENCE_TAPS_AT: u32 = SENT_AT + 2 * THREADS;
const_assert INTERFERENCE_TAPS_AT + 2 * INTERFERENCE_REACH <= WORKGROUP_MEMORY_LENGTH;

struct FittedBurst {
    arrival: Arrival,
    // As in `Detection`.
    signs: vec2u,
    // The carrier's error, in radians a symbol.
    omega: f32,
    // The mean of |e|² in its last turn.
    error_power: f32,
}

struct PairFit {
    bursts: array<FittedBurst, 2>,
}

// This thread's symbol's distance from the one at which a burst has the phase of its gain.
fn from_centre(span: PairSpan) -> f32 {
    return f32(lid) - 0.5 * f32(span.first + span.end - 1);
}

// This thread's symbol of a burst's s.
fn symbol_of(span: PairSpan, own: FittedBurst) -> vec2f {
    let is_negative = ((own.signs >> vec2u(lid % SEPARATED_SYMBOLS)) & vec2u(1)) != vec2u();
    let data = select(vec2f(1.0), vec2f(-1.0), is_negative) * f32(lid < span.end);
    return select(data, preamble[lid % SEPARATED_SYMBOLS], lid < SEPARATED_SYMBOLS);
}

// Writes this thread's symbol of a burst's x.
fn modulate(span: PairSpan, burst: u32, own: FittedBurst) {
    let carrier = times(own.arrival.gain, cis(own.omega * from_centre(span)));
    workgroup_memory[SENT_AT + burst * THREADS + lid] = times(symbol_of(span, own), carrier);
}

// A burst's x, so many symbols after this thread's. It is 0 outside the span.
fn sent_at(burst: u32, shift: i32) -> vec2f {
    let symbol = bitcast<u32>(i32(lid) + shift);
    return select(ZERO, workgroup_memory[SENT_AT + burst * THREADS + symbol % THREADS], symbol < THREADS);
}

// This thread's symbol of a burst's e. The burst is `later_symbols` later than the other.
fn error_of(burst: u32, delay_symbols: f32, later_symbols: f32) -> vec2f {
    let first_shift = i32(floor(later_symbols)) + 1 - i32(INTERFERENCE_REACH);
    if lid < 2 * INTERFERENCE_REACH {
        workgroup_memory[INTERFERENCE_TAPS_AT + lid] = vec2f(pulse(later_symbols - f32(first_shift + i32(lid))));
    }
    workgroupBarrier();
    var error = sample_at(lid, delay_symbols) - sent_at(burst, 0);
#unroll I 12
    error -= workgroup_memory[INTERFERENCE_TAPS_AT + $I] * sent_at(1 - burst, first_shift + $I);
#end
    return error;
}

// One burst's turn.
fn correct(span: PairSpan, burst: u32, before: FittedBurst, other_delay_symbols: f32, fits_omega: bool) -> FittedBurst {
    let later_symbols = before.arrival.delay_symbols - other_delay_symbols;
    let error = error_of(burst, before.arrival.delay_symbols, later_symbols);
    let own = sent_at(burst, 0);
    let difference = sent_at(burst, 1) - sent_at(burst, -1);
    let product = times(error, conj(own));
    let distance = from_centre(span);
    let terms = mat2x4f(
        vec4f(norm_sqr(error), norm_sqr(own), product),
        vec4f(product.y * distance, norm_sqr(own) * distance * distance, dot(error, difference), norm_sqr(difference)),
    );
    let end = span.end - END_MARGIN_SYMBOLS - u32(max(round(later_symbols), 0.0));
    let sums = sum_eight(terms * f32(lid >= span.first && lid < end));

    var after = before;
    let late_symbols = sums[1].z / (PULSE_SLOPE * sums[1].w + PAIR_ENERGY_GUARD);
    let delay_step = clamp(late_symbols, -MAX_DELAY_STEP_SYMBOLS, MAX_DELAY_STEP_SYMBOLS);
    after.arrival.delay_symbols = bounded_delay(before.arrival.delay_symbols - delay_step);
    after.arrival.gain = times(before.arrival.gain, ONE + sums[0].zw / (sums[0].y + PAIR_ENERGY_GUARD));
    after.omega += select(0.0, sums[1].x / (sums[1].y + PAIR_ENERGY_GUARD), fits_omega);
    after.error_power = sums[0].x / f32(end - span.first);
    modulate(span, burst, after);
    return after;
}
const_assert 2 * INTERFERENCE_REACH == 12;

fn fit(span: PairSpan, detection: Detection) -> PairFit {
    var own = FittedBurst(detection.arrivals.early, detection.early_signs, 0.0, 0.0);
    var other = FittedBurst(detection.arrivals.late, detection.late_signs, 0.0, 0.0);
    modulate(span, 0, own);
    modulate(span, 1, other);
    for (var turn = 0u; turn < SEPARATION_TURNS; turn++) {
        // The first turns' errors are mostly the gains'.
        let corrected = correct(span, turn % 2, own, other.arrival.delay_symbols, turn >= 2);
        own = other;
        other = corrected;
    }
    return PairFit(array(own, other));
}
// After an even number of turns, the early burst is `own` again.
const_assert SEPARATION_TURNS % 2 == 0;

fn error_power_of(fitted: PairFit) -> f32 {
    return 0.5 * (fitted.bursts[0].error_power + fitted.bursts[1].error_power) + PAIR_ENERGY_GUARD;
}

// The error's power, relative to the weaker burst's.
fn nmse_of(fitted: PairFit) -> f32 {
    let weaker = min(norm_sqr(fitted.bursts[0].arrival.gain), norm_sqr(fitted.bursts[1].arrival.gain));
    return error_power_of(fitted) / (QPSK_ENERGY * weaker + PAIR_ENERGY_GUARD);
}

// How far the nearest other pair of symbols lies, as its squared distance over the error's power.
//
// That pair has one symbol of each burst changed by 2 on one axis, such that the two changes cancel most.
fn margin_of(fitted: PairFit) -> f32 {
    let one = fitted.bursts[0].arrival;
    let other = fitted.bursts[1].arrival;
    let apart_symbols = other.delay_symbols - one.delay_symbols;
    let cross = abs(times(conj(one.gain), other.gain) * pulse(apart_symbols - round(apart_symbols)));
    return 4.0 * (norm_sqr(one.gain) + norm_sqr(other.gain) - 2.0 * max(cross.x, cross.y)) / error_power_of(fitted);
}

fn needs_no_further_round(fitted: PairFit) -> bool {
    return nmse_of(fitted) < SETTLED_SEPARATION_NMSE && margin_of(fitted) > MIN_SEPARATION_MARGIN;
}

fn is_beyond_doubt(fitted: PairFit) -> bool {
    let differing = fitted.bursts[0].signs ^ fitted.bursts[1].signs;
    return nmse_of(fitted) < MAX_SEPARATED_NMSE
        && margin_of(fitted) > MIN_SEPARATION_MARGIN
        && countOneBits(differing.x | differing.y) >= MIN_DIFFERING_SYMBOLS;
}
