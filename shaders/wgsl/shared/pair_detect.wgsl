// Decides two colliding payloads together, by decision feedback. Each of sixteen threads has a hypothesis of their delays
// and gains.
//
// A *step* takes one symbol of the early burst, and the symbol of the late burst that follows within a symbol's time. Of
// their sixteen pairs it takes the one that adds least to |z − L x|². `receiver/phy/src/params/pulse_pair.rs` explains z
// and L. The twin is `separate/detect.rs`.
#import pair_hypotheses

// The steps before the data that the feedback reaches.
const HISTORY_STEPS: u32 = PAIR_FEEDBACK_TAPS / 2;
const_assert PAIR_FEEDBACK_TAPS == 12;
// The most steps of z: to the late burst's end, and a few more that its last symbols depend on.
const MAX_PAIR_STEPS: u32 = MAX_SEPARATED_DATA_SYMBOLS + MAX_SEPARATED_LAG + PAIR_LOOKAHEAD;
// The QPSK symbols, and silence. A modem may fill its opportunity after a request, or may stop.
const CANDIDATES = array(vec2f(1.0, 1.0), vec2f(1.0, -1.0), vec2f(-1.0, 1.0), vec2f(-1.0, -1.0), ZERO);
const FACTOR_ROW_LENGTH: u32 = PAIR_FEEDBACK_TAPS + 1;

// The hypothesis whose decisions left the least error, and those decisions.
struct Detection {
    arrivals: ArrivalPair,
    // Bit n of x is set if the early burst's data symbol n has a negative real part. y has the imaginary parts.
    early_signs: vec2u,
    late_signs: vec2u,
}

var<workgroup> shared_detection: Detection;
// The two rows of this thread's L, each from its diagonal back.
var<private> early_row: array<f32, FACTOR_ROW_LENGTH>;
var<private> late_row: array<f32, FACTOR_ROW_LENGTH>;
// This thread's z, with the early and the late burst's value in each step.
var<private> whitened: array<vec4f, MAX_PAIR_STEPS>;

// Solves Lᵀ z = m, from the last step back. m is y at the two delays, and has faded out by `end_symbols` into the data.
fn whiten(steps: u32, early_symbols: f32, late_symbols: f32, end_symbols: f32) {
    let early_scale = 1.0 / early_row[0];
    let late_scale = 1.0 / late_row[0];
    // z of the steps that follow, the nearest first.
    var later = array<vec4f, HISTORY_STEPS>();
    for (var left = steps; left > 0; left--) {
        let fades = smoothstep(ZERO, vec2f(FADE_SYMBOLS), end_symbols - f32(left - 1) - vec2f(early_symbols, late_symbols));
        var early = sample_at(SEPARATED_SYMBOLS + left - 1, early_symbols) * fades[0];
        var late = sample_at(SEPARATED_SYMBOLS + left - 1, late_symbols) * fades[1];
        // The nearest comes last, as it has only just been worked out.
        early -= early_row[12] * later[5].xy;
        late = late - early_row[11] * later[5].xy - late_row[12] * later[5].zw;
#unroll I 5
        early = early - early_row[10 - 2 * $I] * later[4 - $I].xy - late_row[11 - 2 * $I] * later[4 - $I].zw;
        late = late - early_row[9 - 2 * $I] * later[4 - $I].xy - late_row[10 - 2 * $I] * later[4 - $I].zw;
        later[5 - $I] = later[4 - $I];
#end
        late *= late_scale;
        later[0] = vec4f((early - late_row[1] * late) * early_scale, late);
        whitened[left - 1] = later[0];
    }
}

// One pair of symbols for a step.
struct PairChoice {
    error: f32,
    // The two symbols, the early one first.
    symbols: vec4f,
}

// Completes an early symbol with the best late one. `values` is the step's z, less what the earlier steps put there.
fn choose_late(pair: ArrivalPair, values: vec4f, early_symbol: vec2f, is_late_data: bool, late_known: vec2f) -> PairChoice {
    let early = times(pair.early.gain, early_symbol);
    let rest = values.zw - late_row[1] * early;
    let nearest = select(vec2f(1.0), vec2f(-1.0), times(rest, conj(pair.late.gain)) < ZERO);
    let late_symbol = select(late_known, nearest, is_late_data);
    let error = norm_sqr(values.xy - early_row[0] * early) + norm_sqr(rest - late_row[0] * times(pair.late.gain, late_symbol));
    return PairChoice(error, vec4f(early_symbol, late_symbol));
}

// A hypothesis's decisions, and the squared error that they leave.
struct Decisions {
    detection: Detection,
    error: f32,
}

fn decide_payloads(span: PairSpan, pair: ArrivalPair) -> Decisions {
    let data_symbols = span.end - SEPARATED_SYMBOLS;
    let apart_symbols = pair.late.delay_symbols - pair.early.delay_symbols;
    let lag = u32(apart_symbols);
    let factor_at = 2 * FACTOR_ROW_LENGTH * u32(fract(apart_symbols) * f32(DELAY_STEPS) + 0.5);
#unroll I 13
    early_row[$I] = tables.factors[factor_at + $I];
    late_row[$I] = tables.factors[factor_at + FACTOR_ROW_LENGTH + $I];
#end
    let decided_steps = data_symbols + MAX_SEPARATED_LAG;
    let early_symbols = pair.early.delay_symbols;
    let end_symbols = f32(data_symbols - 1) + pair.late.delay_symbols + FADE_END_SYMBOLS;
    whiten(decided_steps + PAIR_LOOKAHEAD, early_symbols, early_symbols + fract(apart_symbols), end_symbols);

    // x of the steps before, the nearest first. x is the symbols times their gains.
    var earlier: array<vec4f, HISTORY_STEPS>;
#unroll I 6
    earlier[$I] = vec4f(
        times(pair.early.gain, preamble[SEPARATED_SYMBOLS - 1 - $I]),
        times(pair.late.gain, preamble[SEPARATED_SYMBOLS - 1 - $I - lag]),
    );
#end
    var decisions = Decisions(Detection(pair, vec2u(), vec2u()), 0.0);
    for (var step = 0u; step < decided_steps; step++) {
        var early = whitened[step].xy - early_row[12] * earlier[5].xy - early_row[11] * earlier[5].zw;
        var late = whitened[step].zw - late_row[12] * earlier[5].zw;
#unroll I 5
        early = early - early_row[10 - 2 * $I] * earlier[4 - $I].xy - early_row[9 - 2 * $I] * earlier[4 - $I].zw;
        late = late - late_row[11 - 2 * $I] * earlier[4 - $I].xy - late_row[10 - 2 * $I] * earlier[4 - $I].zw;
        earlier[5 - $I] = earlier[4 - $I];
#end
        let is_late_data = step >= lag;
        let late_known = preamble[(step - lag) % SEPARATED_SYMBOLS];
        let values = vec4f(early, late);
        var best = choose_late(pair, values, CANDIDATES[0], is_late_data, late_known);
#unroll I 4
        // Silence is a candidate only after the data.
        if $I < 3 || step >= data_symbols {
            let other = choose_late(pair, values, CANDIDATES[$I + 1], is_late_data, late_known);
            best = PairChoice(min(best.error, other.error), select(best.symbols, other.symbols, other.error < best.error));
        }
#end
        earlier[0] = vec4f(times(pair.early.gain, best.symbols.xy), times(pair.late.gain, best.symbols.zw));
        decisions.error += select(0.0, best.error, step < data_symbols + lag);
        // Before the data the unsigned difference wraps, so one comparison tests both ends.
        let early_bit = u32(step < data_symbols) << (step % SEPARATED_SYMBOLS);
        let late_bit = u32(step - lag < data_symbols) << ((step - lag) % SEPARATED_SYMBOLS);
        decisions.detection.early_signs |= select(vec2u(), vec2u(early_bit), best.symbols.xy < ZERO);
        decisions.detection.late_signs |= select(vec2u(), vec2u(late_bit), best.symbols.zw < ZERO);
    }
    return decisions;
}

// Gives every thread the best of the first sixteen threads' hypotheses, with its decisions.
fn detect(span: PairSpan, pair: ArrivalPair) -> Detection {
    var decisions = Decisions();
    var key = NOWHERE;
    if lid < HYPOTHESES {
        decisions = decide_payloads(span, pair);
        // Errors are not negative, so they order as their bits do. The lowest bits are replaced by the thread's index.
        key = (bitcast<u32>(decisions.error) & ~(HYPOTHESES - 1)) | lid;
    }
    if min_of(key) % HYPOTHESES == lid {
        shared_detection = decisions.detection;
    }
    return workgroupUniformLoad(&shared_detection);
}
