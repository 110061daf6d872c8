// Demap: hard decisions on the equalized symbols, packed into bytes and descrambled.
//
//   label[n] = the bits of the point nearest to y[n]
//   bytes    = the labels, first bit highest, XOR the scrambler's sequence
//
// Before that, this stage decides whether the pass becomes the burst's result. It also stores the taps and the symbols that
// the job asks for.
//
// In: a burst's equalized symbols in `work`, or the labels that `viterbi.wgsl` chose. Out: its coded bytes in `words`, in the
// order of their arrival, and its measurement. The twins are `demap.rs`, and `Attempt::accept` in `attempt.rs`.
//
// A workgroup takes one burst, a chunk at a time. Each thread labels eight of the chunk's symbols, and then packs whole words.
#import dequeue
#import labels
#import progress

const THREADS: u32 = 128;
// The symbols that are labelled at once. Their labels make a whole number of words.
const LABEL_CHUNK: u32 = 8 * THREADS;
// The `preamble_error` of a run with no preamble.
const NO_PREAMBLE_ERROR: f32 = -1.0;

var<workgroup> labels: array<u32, LABEL_CHUNK>;

// The means of the run's sums. The opportunity's powers are carried over from `before`.
fn measurement_of(job: Job, progress: Progress, hypothesis: Hypothesis, before: Measurement) -> Measurement {
    let run = bursts[job.burst].run;
    let all_symbols = f32(max(run.end - run.first, 1u));
    let decided_symbols = max(all_symbols - f32(run.known_symbols), 1.0);
    var after = before;
    after.found = 1;
    after.mirrored = run.initial_lock.mirrored;
    after.offset = run.initial_lock.offset + hypothesis.shift_symbols;
    after.time = run.initial_lock.time;
    after.omega = run.tracker.lock.omega;
    after.gain = run.gain_sum / all_symbols;
    after.preamble_error =
        select(run.preamble_error / f32(max(run.known_symbols, 1u)), NO_PREAMBLE_ERROR, run.known_symbols == 0);
    after.data_error = run.data_error / decided_symbols;
    after.clipped_mse = run.clipped_error / decided_symbols;
    after.unequalized_match = 0.0;
    if progress.trained != NOWHERE {
        after.unequalized_match = bursts[job.burst].trainings[progress.trained].state.unequalized_match;
    }
    return after;
}

// The leader makes this pass the burst's result, unless it trained and is not clearly better than an earlier pass. Returns
// whether it did.
fn accept(job: Job, progress: Progress, hypothesis: Hypothesis) -> bool {
    let before = bursts[job.burst].measurement;
    let after = measurement_of(job, progress, hypothesis, before);
    let is_first = before.found == 0;
    if progress.trained != NOWHERE && !is_first && after.clipped_mse >= IMPROVEMENT_RATIO * before.clipped_mse {
        return false;
    }
    // An S-CDMA frame is excised again only while its bursts improve.
    let error_before = before.data_error + before.preamble_error;
    let has_improved = after.data_error + after.preamble_error < EXCISION_IMPROVEMENT_RATIO * error_before;
    let facts = (progress.facts | FACT_FOUND) & ~FACT_EMPTY_ROWS;
    bursts[job.burst].progress.facts = with_flag(facts, FACT_IMPROVING, is_first || has_improved);
    bursts[job.burst].progress.hypothesis = hypothesis;
    bursts[job.burst].measurement = after;
    atomicStore(&bursts[job.burst].corrections.failed_or_guessed, 0u);
    atomicStore(&bursts[job.burst].corrections.parity_spent, 0u);
    atomicStore(&bursts[job.burst].corrections.failed, 0u);
    atomicStore(&bursts[job.burst].corrections.last_failed, 0u);
    return true;
}

// Descrambles and stores the burst's word `index`, whose first byte is in its lowest bits. With no code, the bytes are the
// burst's data already.
fn store_word(job: Job, index: u32, scrambled: u32) {
    var word = scrambled;
#unroll BYTE 4
    word ^= scrambler_byte(job.format, 4 * index + $BYTE) << (8 * $BYTE);
#end
    if job.codewords > 0 {
        atomicStore(&words[job.coded_at + index], word);
    } else if job.format.reflect_bytes != 0 {
        // Reversing the word and then its bytes reverses the bits within each byte.
        atomicStore(&words[job.data_at + index], reverse_bytes(reverseBits(word)));
    } else {
        atomicStore(&words[job.data_at + index], word);
    }
}

// Reverses the order of a word's four bytes.
fn reverse_bytes(word: u32) -> u32 {
    return (word << 24) | ((word & 0xFF00) << 8) | ((word >> 8) & 0xFF00) | (word >> 24);
}

// Word `index` of the chunk's `count` labels of `bits` bits each, first bit highest.
fn pack_labels(bits: u32, index: u32, count: u32) -> u32 {
    var at = 32 * index / bits;
    // The label's shift to the left within the word. It is negative for a label that runs on into the next word.
    var shift = i32(32 * index + 32 - (at + 1) * bits);
    var word = 0u;
    while shift > -i32(bits) && at < count {
        word |= (labels[at] << u32(max(shift, 0))) >> u32(max(-shift, 0));
        shift -= i32(bits);
        at++;
    }
    return word;
}

// Stores the bytes of a burst with no trellis code.
fn demap_labels(job: Job, symbols: EqualizedSymbols) {
    let bits = job.format.bits;
    let label_count = div_ceil(8 * job.coded_bytes, bits);
    for (var done = 0u; done < label_count; done += LABEL_CHUNK) {
        let count = min(LABEL_CHUNK, label_count - done);
        for (var first = lid; first < count; first += 4 * THREADS) {
#unroll I 4
            if first + $I * THREADS < count {
                labels[first + $I * THREADS] = label_one(job, symbols, done + first + $I * THREADS);
            }
#end
        }
        workgroupBarrier();
        // Every 32 labels make `bits` words.
        let first_word = done / 32 * bits;
        let chunk_words = min(LABEL_CHUNK / 32 * bits, div_ceil(job.coded_bytes, 4) - first_word);
        for (var index = lid; index < chunk_words; index += THREADS) {
            store_word(job, first_word + index, reverse_bytes(pack_labels(bits, index, count)));
        }
        workgroupBarrier();
    }
}

// Stores the bytes of a burst that the Viterbi decoder has labelled.
fn demap_trellis(job: Job) {
    for (var index = lid; 4 * index < job.coded_bytes; index += THREADS) {
        var word = 0u;
        for (var place = 4 * index; place < min(4 * index + 4, job.coded_bytes); place++) {
            word |= trellis_byte(job, place) << (8 * (place % 4));
        }
        store_word(job, index, word);
    }
}

// Stores the symbol-spaced taps, and the data symbols scaled to a mean energy of 1, if the job asks for them.
fn store_taps_and_symbols(job: Job, progress: Progress, symbols: EqualizedSymbols) {
    if job.taps_at != NOWHERE && progress.trained != NOWHERE && lid < EQUALIZER_TAPS {
        store_complex(job.taps_at + 2 * lid, bursts[job.burst].trainings[progress.trained].spaced[lid]);
    }
    for (var at = lid; job.kept_symbols_at != NOWHERE && at < data_symbols(job); at += THREADS) {
        let value = equalized_symbol(symbols, symbols.first + at);
        store_complex(job.kept_symbols_at + 2 * at, value * inverseSqrt(job.format.mean_energy));
    }
}

// Zeroes a coded burst's data, into which the decoder ORs each codeword's bytes.
fn clear_data(job: Job) {
    let data_bytes = job.coded_bytes - job.codewords * job.format.parity_bytes;
    for (var index = lid; job.codewords > 0 && 4 * index < data_bytes; index += THREADS) {
        atomicStore(&words[job.data_at + index], 0u);
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(DEMAP_QUEUE, workgroup_id);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    let progress = load_progress(job);
    if progress.pass_state != EQUALIZED {
        return;
    }
    var hypothesis = Hypothesis();
    var is_accepted = true;
    if has_any(progress.current.steps, STEP_BLIND) {
        // `disambiguate.wgsl` has scored each hypothesis of a blind lock.
        let safest = best_trial(progress.first_hypothesis_trial, BLIND_HYPOTHESES);
        is_accepted = safest != NOWHERE;
        hypothesis = nth_hypothesis(safest - progress.first_hypothesis_trial);
    }
    if lid == 0 {
        is_accepted = is_accepted && accept(job, progress, hypothesis);
        bursts[job.burst].progress.pass_state = select(WAITING, DEMAPPED, is_accepted);
    }
    if broadcast(u32(is_accepted)) == 0 {
        return;
    }

    let symbols = load_symbols(job, hypothesis);
    store_taps_and_symbols(job, progress, symbols);
    clear_data(job);
    if has_trellis(job) {
        demap_trellis(job);
    } else {
        demap_labels(job, symbols);
    }
}
