// Vote: decode the last codeword of a burst that was locked blind, under the reading that the piece names. The score is
// the base-2 logarithm of the odds against a wrong correction.
#import dequeue
#import progress
#import gmd_chase

const THREADS: u32 = 256;

// The descrambled byte that arrives at `place`.
fn coded_byte(job: Job, symbols: Symbols, place: u32) -> u32 {
    let own = byte_span(job.format, place);
    var bits = 0u;
    for (var index = own.x; index < own.y; index++) {
        bits = (bits << job.format.bits) | label(job, symbols, index);
    }
    return extractBits(bits, own.y * job.format.bits - 8 * place - 8, 8u) ^ scrambler_byte(job.format, place);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(DISAMBIGUATE_QUEUE, group);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    if load_progress(job).stage != EQUALIZED {
        return;
    }
    let reading = nth_reading(assigned.piece);
    var trial = Trial();
    if i32(job.params.preamble_symbols) + reading.shift >= 0 {
        let symbols = load_symbols(job, reading);
        let row = row_of(job, job.codewords - 1);
        if lid < row.bytes {
            codeword[lid] = coded_byte(job, symbols, place_of(row, lid));
        }
        let correction = correct_softly(job, symbols, row);
        let chance = risk(row.bytes, job.format.parity_bytes, correction.erasures, correction.errors);
        trial.score = select(0.0, -chance, correction.succeeded && chance < DISAMBIGUATION_RISK_LOG2);
        if lid == 0 {
            let is_hard = correction.succeeded && correction.erasures == 0 && !correction.flipped && chance <= SAFE_RISK_LOG2;
            atomicAdd(&bursts[job.burst].corrections.hard_readings, u32(is_hard));
            atomicAdd(&bursts[job.burst].corrections.soft_readings, u32(symbols.noise < MAX_SOFT_DECODING_MSE));
        }
    }
    if lid == 0 {
        trials[assigned.trial] = trial;
    }
}
