// Proposes delays and gains for two colliding bursts. Each of the first sixteen threads gets one hypothesis.
//
// With the preamble p, its correlation with the band is c(τ) = Σ p*[k] y(k + τ), and that between its two copies is
// r(δ) = Σ p*[k] Σ p[i] h(k − i − δ), where δ = τ₂ − τ₁. The least-squares gains then solve
//
//   r(0) g₁ + r(δ) g₂ = c(τ₁),   r*(δ) g₁ + r(0) g₂ = c(τ₂)
//
// The twin is `separate/hypotheses.rs`, which describes the constants.
#import pair_signal

const HYPOTHESES: u32 = DELAY_STEPS;
const EARLIEST_SYMBOLS: u32 = 2;
const CORRELATION_STEPS: u32 = (MAX_SEPARATED_LAG + 1) * DELAY_STEPS;
const CROSS_STEPS: u32 = MAX_SEPARATED_LAG * DELAY_STEPS;
const GRAM_LOADING: f32 = 1.0003;
const PULSE_CURVATURE: f32 = 3.4;
const MAX_PHASE: f32 = 0.47 * TAU;
const AMPLITUDE_RATIOS = vec3f(1.0, 0.88, 1.13);
const MAX_CLOSE_DELAY_SYMBOLS: f32 = 0.5;
const GAIN_SPREAD: f32 = 0.15;
const DELAY_SPREAD_SYMBOLS: f32 = 0.03;
const GOLDEN_ANGLE: f32 = 2.4;

// A thread takes one δ.
const_assert THREADS == CROSS_STEPS;

// Where c and r lie in `workgroup_memory`, both divided by r(0). They stay there through all rounds.
const WITH_BAND_AT: u32 = 0;
const WITH_ITSELF_AT: u32 = WITH_BAND_AT + CORRELATION_STEPS;
// What follows them is each step's own.
const PAIR_SCRATCH_AT: u32 = WITH_ITSELF_AT + CROSS_STEPS;

struct ArrivalPair {
    early: Arrival,
    late: Arrival,
}

fn with_band(step: u32) -> vec2f {
    return workgroup_memory[WITH_BAND_AT + step];
}

// One of the two sums, which has `length` steps from `sums_at` on, by linear interpolation.
fn between_steps(sums_at: u32, length: u32, symbols: f32) -> vec2f {
    let steps = clamp(symbols * f32(DELAY_STEPS), 0.0, f32(length - 2));
    return mix(workgroup_memory[sums_at + u32(steps)], workgroup_memory[sums_at + u32(steps) + 1], fract(steps));
}

// The delay at a step of c.
fn delay_of(step: u32) -> f32 {
    return f32(step) / f32(DELAY_STEPS) - f32(EARLIEST_SYMBOLS);
}

// Writes c and r.
fn sum_preamble() {
    // The threads take the first steps of c. The first sixteen take the rest too, and a lag of p's autocorrelation.
    let first_at = (OVERSAMPLED_LEAD - EARLIEST_SYMBOLS) * DELAY_STEPS + lid;
    let lag = lid % DELAY_STEPS;
    var own = ZERO;
    var further = ZERO;
    var at_lag = ZERO;
    for (var first = 0u; first < SEPARATED_SYMBOLS; first += 4) {
#unroll I 4
        {
            let symbol = first + $I;
            let reference = conj(preamble[symbol]);
            own = add_product(own, reference, oversampled[first_at + symbol * DELAY_STEPS]);
            further = add_product(further, reference, oversampled[first_at + THREADS + symbol * DELAY_STEPS]);
            at_lag = add_product(at_lag, reference, select(ZERO, preamble[(symbol - lag) % SEPARATED_SYMBOLS], symbol >= lag));
        }
#end
    }
    if lid < DELAY_STEPS {
        workgroup_memory[PAIR_SCRATCH_AT + lid] = at_lag;
    }
    workgroupBarrier();
    let scale = 1.0 / (workgroup_memory[PAIR_SCRATCH_AT].x + PAIR_ENERGY_GUARD);
    var cross = ZERO;
#unroll SYMBOL 16
    {
        let lag = i32(lid / DELAY_STEPS + PULSE_REACH) - $SYMBOL;
        let value = workgroup_memory[PAIR_SCRATCH_AT + u32(abs(lag))];
        cross += select(value, conj(value), lag < 0) * tables.pulse[$SYMBOL * DELAY_STEPS + lid % DELAY_STEPS];
    }
#end
    workgroup_memory[WITH_BAND_AT + lid] = own * scale;
    if lid < CORRELATION_STEPS - THREADS {
        workgroup_memory[WITH_BAND_AT + THREADS + lid] = further * scale;
    }
    workgroup_memory[WITH_ITSELF_AT + lid] = cross * scale;
    workgroupBarrier();
}
const_assert 2 * PULSE_REACH == 16;

// For bursts that are well apart. Each hypothesis has its own fraction of δ, with the rest that explains the most.
fn by_delay() -> ArrivalPair {
    let own_cross = workgroup_memory[WITH_ITSELF_AT + lid];
    var best_energy = -1.0;
    var best_step = 0u;
    for (var step = 0u; step <= CROSS_STEPS - lid / DELAY_STEPS * DELAY_STEPS; step++) {
        let early = with_band(step);
        let late = with_band(step + lid);
        let energy = (norm_sqr(early) + norm_sqr(late)) * GRAM_LOADING - 2.0 * dot(times(own_cross, late), early);
        best_step = select(best_step, step, energy > best_energy);
        best_energy = max(best_energy, energy);
    }
    let own_determinant = GRAM_LOADING * GRAM_LOADING - norm_sqr(own_cross);
    workgroup_memory[PAIR_SCRATCH_AT + lid] = vec2f(best_energy / own_determinant, f32(best_step));
    workgroupBarrier();

    var steps_apart = lid % HYPOTHESES;
    for (var other = steps_apart + HYPOTHESES; other < CROSS_STEPS; other += HYPOTHESES) {
        let is_better = workgroup_memory[PAIR_SCRATCH_AT + other].x > workgroup_memory[PAIR_SCRATCH_AT + steps_apart].x;
        steps_apart = select(steps_apart, other, is_better);
    }
    let early_step = u32(workgroup_memory[PAIR_SCRATCH_AT + steps_apart].y);
    let late_step = early_step + steps_apart;
    let cross = workgroup_memory[WITH_ITSELF_AT + steps_apart];
    let determinant = GRAM_LOADING * GRAM_LOADING - norm_sqr(cross);
    let early_gain = (with_band(early_step) * GRAM_LOADING - times(cross, with_band(late_step))) / determinant;
    let late_gain = (with_band(late_step) * GRAM_LOADING - times(conj(cross), with_band(early_step))) / determinant;
    return ArrivalPair(Arrival(early_gain, delay_of(early_step)), Arrival(late_gain, delay_of(late_step)));
}

// For bursts that are close. Each hypothesis has its own g₂ / g₁.
//
// The preamble then looks like one pulse with the complex delay (g₁ τ₁ + g₂ τ₂) / (g₁ + g₂), which gives both delays.
fn by_phase() -> ArrivalPair {
    let peak = 1 + largest(norm_sqr(with_band(1 + lid))).lid;
    // The slope of c at its peak, less the part that the preamble's own correlation has there.
    let difference = times(with_band(peak + 1) - with_band(peak - 1), conj(with_band(peak)))
        / (norm_sqr(with_band(peak)) + PAIR_ENERGY_GUARD);
    let slope = (0.5 * difference + vec2f(0.0, workgroup_memory[WITH_ITSELF_AT + 1].y)) * f32(DELAY_STEPS);
    let centroid = vec2f(delay_of(peak), 0.0) + slope / PULSE_CURVATURE;

    let own = lid % HYPOTHESES;
    let phase = select(MAX_PHASE, -MAX_PHASE, centroid.y < 0.0) * (f32(own) + 0.5) / f32(HYPOTHESES);
    let ratio = AMPLITUDE_RATIOS[own % 3] * cis(phase);
    let late_share = complex_quotient(ratio, ONE + ratio);
    let apart_symbols = min(centroid.y / late_share.y, MAX_CLOSE_DELAY_SYMBOLS);
    let early_symbols = centroid.x - late_share.x * apart_symbols;
    let early = between_steps(WITH_BAND_AT, CORRELATION_STEPS, early_symbols + f32(EARLIEST_SYMBOLS));
    let late = between_steps(WITH_BAND_AT, CORRELATION_STEPS, early_symbols + apart_symbols + f32(EARLIEST_SYMBOLS));
    let cross = between_steps(WITH_ITSELF_AT, CROSS_STEPS, apart_symbols);
    let gain = add_product(early, conj(ratio), late) / (1.0 + norm_sqr(ratio) + 2.0 * times(ratio, cross).x);
    return ArrivalPair(Arrival(gain, early_symbols), Arrival(times(gain, ratio), early_symbols + apart_symbols));
}

// Small changes to a fit that leave its preamble much as it is. The first hypothesis has none.
fn around(one: Arrival, other: Arrival) -> ArrivalPair {
    let own = lid % HYPOTHESES;
    let overlap = pulse(other.delay_symbols - one.delay_symbols);
    let radius = GAIN_SPREAD * sqrt(f32(own) / f32(HYPOTHESES - 1));
    let gain_change = times(one.gain, radius * cis(GOLDEN_ANGLE * f32(own)));
    let delay_change = vec3f(0.0, DELAY_SPREAD_SYMBOLS, -DELAY_SPREAD_SYMBOLS)[own % 3];
    return ArrivalPair(
        Arrival(one.gain + gain_change, one.delay_symbols + delay_change),
        Arrival(other.gain - gain_change * overlap, other.delay_symbols - delay_change),
    );
}

// A hypothesis with its early burst first, and with delays that `detect` can take.
fn in_order(pair: ArrivalPair) -> ArrivalPair {
    let one_symbols = bounded_delay(pair.early.delay_symbols);
    let other_symbols = bounded_delay(pair.late.delay_symbols);
    let is_swapped = other_symbols < one_symbols;
    let early_symbols = min(one_symbols, other_symbols);
    let late_symbols = min(max(one_symbols, other_symbols), early_symbols + f32(MAX_SEPARATED_LAG));
    return ArrivalPair(
        Arrival(select(pair.early.gain, pair.late.gain, is_swapped), early_symbols),
        Arrival(select(pair.late.gain, pair.early.gain, is_swapped), late_symbols),
    );
}
