// Disambiguate: resolves a blind lock's ambiguity by trial decoding.
//
// A lock on the data alone may be off by quarter turns and by whole symbols. Each such error is a hypothesis, under
// which the burst's last codeword is demapped and decoded:
//
//   score = −log₂(the chance that this decoding is wrong), or 0 if it failed or is too risky
//
// In: a burst's equalized symbols in `work`. Out: a trial with the score, of which `demap.wgsl` takes the best. The twin is
// `Attempt::safest_hypothesis` in `attempt.rs`.
//
// Each hypothesis has a workgroup, whose piece is the hypothesis's index. Each thread demaps one byte of the codeword.
#import dequeue
#import progress
#import gmd_chase

const THREADS: u32 = 256;

// The descrambled byte that arrives at `place`.
fn coded_byte(job: Job, symbols: EqualizedSymbols, place: u32) -> u32 {
    let own = symbols_of_byte(job.format, place);
    var joined_labels = 0u;
    for (var index = own.first; index < own.end; index++) {
        joined_labels = (joined_labels << job.format.bits) | label_one(job, symbols, index);
    }
    let bits_after_byte = own.end * job.format.bits - 8 * place - 8;
    return extractBits(joined_labels, bits_after_byte, 8u) ^ scrambler_byte(job.format, place);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(DISAMBIGUATE_QUEUE, workgroup_id);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    if load_progress(job).pass_state != EQUALIZED {
        return;
    }
    let hypothesis = nth_hypothesis(assigned.piece);
    var trial = Trial();
    let starts_within_burst = i32(job.params.preamble_symbols) + hypothesis.shift_symbols >= 0;
    if starts_within_burst {
        let symbols = load_symbols(job, hypothesis);
        let row = row_of(job, job.codewords - 1);
        if lid < row.bytes {
            codeword[lid] = coded_byte(job, symbols, place_of(row, lid));
        }
        let correction = decode_softly(job, symbols, row);
        let risk_log2 = risk(row.bytes, job.format.parity_bytes, correction.erasures, correction.errors);
        trial.score = select(0.0, -risk_log2, correction.succeeded && risk_log2 < DISAMBIGUATION_RISK_LOG2);
        if lid == 0 {
            // The budget is charged as on the CPU, which decodes softly only if no hypothesis decodes safely without.
            let is_safe_hard_decoding =
                correction.succeeded && correction.erasures == 0 && !correction.used_chase && risk_log2 <= SAFE_RISK_LOG2;
            atomicAdd(&bursts[job.burst].corrections.hard_hypotheses, u32(is_safe_hard_decoding));
            atomicAdd(&bursts[job.burst].corrections.soft_hypotheses, u32(symbols.noise < MAX_SOFT_DECODING_MSE));
        }
    }
    if lid == 0 {
        trials[assigned.trial] = trial;
    }
}
