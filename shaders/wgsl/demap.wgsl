// Demap: accept an equalized burst if it is its job's best so far, and turn its symbols into descrambled bytes.
#import dequeue
#import labels
#import progress

const THREADS: u32 = 128;
// Symbols that are labelled at once. They make a whole number of words.
const CHUNK: u32 = 8 * THREADS;

var<workgroup> labels: array<u32, CHUNK>;

fn measurement_of(job: Job, progress: Progress, reading: Reading, before: Measurement) -> Measurement {
    let run = bursts[job.burst].run;
    let symbols = f32(max(run.end - run.first, 1u));
    let data = max(symbols - f32(run.known), 1.0);
    let preamble_error = select(run.preamble_error / f32(max(run.known, 1u)), -1.0, run.known == 0);
    var unequalized_match = 0.0;
    if progress.trained != NOWHERE {
        unequalized_match = bursts[job.burst].trainings[progress.trained].state.unequalized_match;
    }
    return Measurement(
        1, run.initial_lock.mirrored, run.initial_lock.offset + reading.shift, run.initial_lock.time, run.tracker.lock.omega,
        run.gain_sum / symbols, preamble_error, run.data_error / data, run.clipped_error / data, unequalized_match,
        before.mean_power, before.peak_power,
    );
}

// The leader makes this pass the job's result, unless it has trained and gained too little. Returns whether it did.
fn accept(job: Job, progress: Progress, reading: Reading) -> bool {
    let before = bursts[job.burst].measurement;
    let after = measurement_of(job, progress, reading, before);
    let is_first = before.found == 0;
    if progress.trained != NOWHERE && !is_first && after.clipped_mse >= IMPROVEMENT_RATIO * before.clipped_mse {
        return false;
    }
    let has_gained = after.data_error + after.preamble_error < EXCISION_IMPROVEMENT_RATIO * (before.data_error + before.preamble_error);
    let facts = (progress.facts | FACT_FOUND) & ~FACT_EMPTY_ROWS;
    bursts[job.burst].progress.facts = with_flag(facts, FACT_IMPROVING, is_first || has_gained);
    bursts[job.burst].progress.reading = reading;
    bursts[job.burst].measurement = after;
    atomicStore(&bursts[job.burst].corrections.unsure, 0u);
    atomicStore(&bursts[job.burst].corrections.parity_spent, 0u);
    atomicStore(&bursts[job.burst].corrections.failed, 0u);
    atomicStore(&bursts[job.burst].corrections.last_failed, 0u);
    return true;
}

// Descrambles four bytes, the first in the lowest bits. With no code they are results already.
fn store_word(job: Job, index: u32, scrambled: u32) {
    var word = scrambled;
#unroll BYTE 4
    word ^= scrambler_byte(job.format, 4 * index + $BYTE) << (8 * $BYTE);
#end
    if job.codewords > 0 {
        atomicStore(&words[job.coded_at + index], word);
    } else if job.format.reflect_bytes != 0 {
        atomicStore(&words[job.data_at + index], swap_bytes(reverseBits(word)));
    } else {
        atomicStore(&words[job.data_at + index], word);
    }
}

fn swap_bytes(word: u32) -> u32 {
    return (word << 24) | ((word & 0xFF00) << 8) | ((word >> 8) & 0xFF00) | (word >> 24);
}

// Word `index` of the chunk's labels, first bit highest.
fn pack_labels(bits: u32, index: u32, count: u32) -> u32 {
    var at = 32 * index / bits;
    // How far the word's lowest bit lies after the label's.
    var shift = i32(32 * index + 32 - (at + 1) * bits);
    var word = 0u;
    while shift > -i32(bits) && at < count {
        word |= (labels[at] << u32(max(shift, 0))) >> u32(max(-shift, 0));
        shift -= i32(bits);
        at++;
    }
    return word;
}

fn demap_labels(job: Job, symbols: Symbols) {
    let bits = job.format.bits;
    let needed = div_ceil(8 * job.coded_bytes, bits);
    for (var done = 0u; done < needed; done += CHUNK) {
        let count = min(CHUNK, needed - done);
        for (var first = lid; first < count; first += 4 * THREADS) {
#unroll I 4
            if first + $I * THREADS < count {
                labels[first + $I * THREADS] = label(job, symbols, done + first + $I * THREADS);
            }
#end
        }
        workgroupBarrier();
        let first_word = done / 32 * bits;
        let chunk_words = min(CHUNK / 32 * bits, div_ceil(job.coded_bytes, 4) - first_word);
        for (var index = lid; index < chunk_words; index += THREADS) {
            store_word(job, first_word + index, swap_bytes(pack_labels(bits, index, count)));
        }
        workgroupBarrier();
    }
}

fn demap_trellis(job: Job) {
    for (var index = lid; 4 * index < job.coded_bytes; index += THREADS) {
        var word = 0u;
        for (var place = 4 * index; place < min(4 * index + 4, job.coded_bytes); place++) {
            word |= trellis_byte(job, place) << (8 * (place % 4));
        }
        store_word(job, index, word);
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(DEMAP_QUEUE, group);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    let progress = load_progress(job);
    if progress.stage != EQUALIZED {
        return;
    }
    var reading = Reading();
    var is_accepted = true;
    if has_any(progress.current.steps, STEP_BLIND) {
        let safest = best_trial(progress.first_reading_trial, READINGS);
        is_accepted = safest != NOWHERE;
        reading = nth_reading(safest - progress.first_reading_trial);
    }
    if lid == 0 {
        is_accepted = is_accepted && accept(job, progress, reading);
        bursts[job.burst].progress.stage = select(WAITING, DEMAPPED, is_accepted);
    }
    if broadcast(u32(is_accepted)) == 0 {
        return;
    }

    let symbols = load_symbols(job, reading);
    if job.taps_at != NOWHERE && progress.trained != NOWHERE && lid < EQUALIZER_TAPS {
        store_complex(job.taps_at + 2 * lid, bursts[job.burst].trainings[progress.trained].spaced[lid]);
    }
    for (var at = lid; job.kept_symbols_at != NOWHERE && at < data_symbols(job); at += THREADS) {
        store_complex(job.kept_symbols_at + 2 * at, symbol(symbols, symbols.first + at) * inverseSqrt(job.format.mean_energy));
    }
    // The decoder adds each codeword's bytes to these words.
    let data_bytes = job.coded_bytes - job.codewords * job.format.parity_bytes;
    for (var index = lid; job.codewords > 0 && 4 * index < data_bytes; index += THREADS) {
        atomicStore(&words[job.data_at + index], 0u);
    }
    if has_trellis(job) {
        demap_trellis(job);
    } else {
        demap_labels(job, symbols);
    }
}
