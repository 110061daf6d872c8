// Separate: joint detection of two short QPSK bursts that collided, from modems that are both ranged.
//
//   y(t) = Σ over both bursts of g e^(j omega k) Σ s[k] h(t − k − τ) + noise
//
// h is the raised-cosine pulse, and each burst has its own delay τ, complex gain g, carrier error and symbols s. The search
// goes in rounds. `shared/pair_hypotheses.wgsl` proposes sixteen pairs of delays and gains, `shared/pair_detect.wgsl` decides
// both payloads under each, and `shared/pair_fit.wgsl` refines the best and judges it.
//
// In: the band's ring and the preamble. Out: both bursts, in `words`, and a measurement that says so. The twin is
// `separate/mod.rs`.
//
// A workgroup takes one opportunity.
#import dequeue
#import pair_detect
#import pair_fit

const THREADS: u32 = 2 * SEPARATED_SYMBOLS;
// With the equalizer's span, which is not needed here, this makes a window of OVERSAMPLED_SYMBOLS.
const READ_SYMBOLS: u32 = OVERSAMPLED_SYMBOLS - SPAN;
// `Measurement.found` for a collision that was separated.
const TWO_BURSTS: u32 = 2;
// The words of a `SeparatedBurst` in `receiver/phy/src/estimate`.
const SEPARATED_BURST_WORDS: u32 = 6;

var<workgroup> best_fit: PairFit;

// The leader makes the two bursts the job's result.
fn accept(job: Job, fitted: PairFit) {
    var measurement = Measurement();
    for (var burst = 0u; burst < 2; burst++) {
        let own = fitted.bursts[burst];
        measurement.gain = inverseSqrt(norm_sqr(own.arrival.gain));
        measurement.clipped_mse = own.error_power / norm_sqr(own.arrival.gain);
        let at = job.separation_at + burst * SEPARATED_BURST_WORDS;
        store_complex(at, vec2f(own.arrival.delay_symbols, own.omega));
        store_complex(at + 2, vec2f(measurement.gain, measurement.clipped_mse));
        atomicStore(&words[at + 4], own.signs.x);
        atomicStore(&words[at + 5], own.signs.y);
        if burst == 0 {
            measurement.found = TWO_BURSTS;
            bursts[job.burst].measurement = measurement;
        }
    }
    bursts[job.burst].progress.pass_state = DEMAPPED;
}

// Stores each burst's data symbols as they are with the other burst taken out, at a mean energy of 1.
fn keep_symbols(job: Job, span: PairSpan, fitted: PairFit) {
    modulate(span, 0, fitted.bursts[0]);
    modulate(span, 1, fitted.bursts[1]);
    for (var burst = 0u; burst < 2; burst++) {
        let own = fitted.bursts[burst];
        let delay_symbols = own.arrival.delay_symbols;
        let error = error_of(burst, delay_symbols, delay_symbols - fitted.bursts[1 - burst].arrival.delay_symbols);
        if lid >= SEPARATED_SYMBOLS && lid < span.end {
            let sent = sent_at(burst, 0);
            let received = times(symbol_of(span, own), ONE + complex_quotient(error, sent));
            let index = burst * (span.end - SEPARATED_SYMBOLS) + lid - SEPARATED_SYMBOLS;
            store_complex(job.kept_symbols_at + 2 * index, received * inverseSqrt(QPSK_ENERGY));
        }
        workgroupBarrier();
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(SEPARATE_QUEUE, workgroup_id);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    let span = read_collision(job);
    sum_preamble();

    var hypothesis = by_delay();
    var best = PairFit();
    for (var round = 0u; round < SEPARATION_ROUNDS; round++) {
        if round == 1 {
            hypothesis = by_phase();
        } else if round > 1 {
            hypothesis = around(best.bursts[0].arrival, best.bursts[1].arrival);
        }
        let fitted = fit(span, detect(span, in_order(hypothesis)));
        if lid == 0 && (round == 0 || nmse_of(fitted) < nmse_of(best)) {
            best_fit = fitted;
        }
        best = workgroupUniformLoad(&best_fit);
        if needs_no_further_round(best) {
            break;
        }
    }
    if !is_beyond_doubt(best) {
        if lid == 0 {
            bursts[job.burst].progress.pass_state = WAITING;
        }
        return;
    }
    if lid == 0 {
        accept(job, best);
    }
    if job.kept_symbols_at != NOWHERE {
        keep_symbols(job, span, best);
    }
}
