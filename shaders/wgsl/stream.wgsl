// Stream: receives a carrierless amplitude and phase (CAP) line with a fractionally spaced equalizer, block normalized
// LMS and a second-order timing loop.
//
//   x[m] = the band-pass filter's output, every half symbol
//   y[n] = Σ w[k] x[2n + k],   e[n] = y[n] − d[n],   with d the points on the Viterbi decoder's best path
//
//   w[k] ← w[k] − STREAM_TAP_GAIN × mean of (e[n] x*[2n + k]) / mean of |x|²
//   timing error in symbols = Σ Im(e d*) / Σ |d|² / the band's centre in radians a symbol
//
// A CAP line has no carrier of its own, so a timing error shows as a phase. Taps and timing are updated once a block, and
// only by a block whose error is small enough for its decisions to be right.
//
// In: a line's real samples, and the state that its last job left. Out: labels, a measure of each block, and the new state;
// or only x, during a start-up. The twin is `stream.rs`.
//
// A workgroup takes one job.
#import feed
#import line_viterbi

const THREADS: u32 = 256;
// The equalizer's inputs for one block.
const BLOCK_INPUTS: u32 = 2 * STREAM_BLOCK + STREAM_TAPS - 2;
// One block's timing error counts as at most this much.
const MAX_TIMING_ERROR_SYMBOLS: f32 = 0.25;
// Added to a block's Σ |d|², so that dividing by it is safe.
const DECISION_ENERGY_GUARD: f32 = 1.0;

// x, w and e for the present block.
var<workgroup> inputs: array<vec2f, BLOCK_INPUTS>;
var<workgroup> taps: array<vec2f, STREAM_TAPS>;
var<workgroup> errors: array<vec2f, STREAM_BLOCK>;

struct BlockErrors {
    measure: BlockMeasure,
    // The mean phase of y against d, in radians.
    phase: f32,
}

// The band-pass filter's output, with its first tap at `time_samples` into the job's samples.
fn filter_at(job: StreamJob, time_samples: f32) -> vec2f {
    let time_in_phases = u32(time_samples * f32(job.phases) + 0.5);
    let weights_at = job.weights_at + time_in_phases % job.phases * job.taps;
    let first_sample = job.first_sample + time_in_phases / job.phases * job.lines;
    var sum = ZERO;
    // The filter has a multiple of 16 taps.
    for (var tap = 0u; tap < job.taps; tap += 4) {
#unroll I 4
        sum += table_complex(weights_at + tap + $I) * feed_component(job.feed, first_sample + (tap + $I) * job.lines);
#end
    }
    return sum;
}

// Between blocks, the last one lies in the later half of `symbols` and `choices`.
fn load_state(job_index: u32) {
    let state = &stream_jobs[job_index].state;
    if lid < STREAM_BLOCK {
        symbols[STREAM_BLOCK + lid] = (*state).held[lid];
        choices[STREAM_BLOCK + lid] = (*state).choices[lid];
    }
    if lid < STREAM_TAPS {
        taps[lid] = (*state).taps[lid];
    }
    if lid < STREAM_STATES {
        metrics[lid] = (*state).metrics[lid];
    }
}

fn store_state(job_index: u32, drift: f32, shift: f32) {
    let state = &stream_results[job_index].state;
    if lid < STREAM_BLOCK {
        (*state).held[lid] = symbols[STREAM_BLOCK + lid];
        (*state).choices[lid] = choices[STREAM_BLOCK + lid];
    }
    if lid < STREAM_TAPS {
        (*state).taps[lid] = taps[lid];
    }
    if lid < STREAM_STATES {
        (*state).metrics[lid] = metrics[lid];
    }
    if lid == 0 {
        (*state).drift = drift;
        (*state).shift = shift;
    }
}

// Moves the last block to the earlier half of `symbols` and `choices`, and puts y in the later half of `symbols`.
fn equalize() {
    for (var at = lid; at < STREAM_BLOCK; at += THREADS) {
        var sum = ZERO;
        for (var tap = 0u; tap < STREAM_TAPS; tap++) {
            sum += times(inputs[2 * at + tap], taps[tap]);
        }
        symbols[at] = symbols[STREAM_BLOCK + at];
        symbols[STREAM_BLOCK + at] = sum;
        choices[at] = choices[STREAM_BLOCK + at];
    }
}

// Fills `errors`, and measures the present block.
fn measure_errors(code: LineCode) -> BlockErrors {
    // Σ |e|², Σ |x|², Σ |d|² and Σ Im(e d*).
    var own = vec4f();
    for (var at = lid; at < STREAM_BLOCK; at += THREADS) {
        let error = path_error(code, STREAM_BLOCK + at);
        let decision = symbols[STREAM_BLOCK + at] - error;
        let input_energy = norm_sqr(inputs[2 * at]) + norm_sqr(inputs[2 * at + 1]);
        errors[at] = error;
        own += vec4f(norm_sqr(error), input_energy, norm_sqr(decision), times(error, conj(decision)).y);
    }
    let sums = sum_four(own);
    let mse = sums.x / f32(STREAM_BLOCK);
    let power = sums.y / f32(2 * STREAM_BLOCK);
    let decision_energy = sums.z + DECISION_ENERGY_GUARD;
    return BlockErrors(BlockMeasure(mse, power), sums.w / decision_energy);
}

// The LMS update of one tap: w[k] ← w[k] − `step_size` × Σ e[n] x*[2n + k].
fn adapt(tap: u32, step_size: f32) {
    var sum = ZERO;
    for (var at = 0u; at < STREAM_BLOCK; at++) {
        sum += times(errors[at], conj(inputs[2 * at + tap]));
    }
    taps[tap] -= sum * step_size;
}

// Sends back x at the nominal symbol rate.
fn filter_blocks(job: StreamJob) {
    for (var index = lid; index < 2 * STREAM_BLOCK * job.blocks; index += THREADS) {
        let bits = bitcast<vec2u>(filter_at(job, job.start + 0.5 * f32(index) * job.samples_per_symbol));
        payload[job.payload_at + 2 * index] = bits.x;
        payload[job.payload_at + 2 * index + 1] = bits.y;
    }
}

fn decode_blocks(job_index: u32, job: StreamJob) {
    let code = LineCode(job_index, job.code.side, job.code.repeats, job.code.spacing);
    let label_words = STREAM_BLOCK / code.repeats / 4;
    var drift = job.state.drift;
    var shift = 0.0;
    load_state(job_index);
    for (var block = 0u; block < job.blocks; block++) {
        let first_samples = job.start + (f32(block * STREAM_BLOCK) + shift) * job.samples_per_symbol;
        let step_samples = 0.5 * job.samples_per_symbol * (1.0 + drift);
        for (var index = lid; index < BLOCK_INPUTS; index += THREADS) {
            inputs[index] = filter_at(job, first_samples + f32(index) * step_samples);
        }
        workgroupBarrier();
        equalize();
        decode_block(code);
        let block_errors = measure_errors(code);
        let measure = block_errors.measure;
        if lid == 0 {
            stream_results[job_index].measures[block] = measure;
        }
        if lid < label_words {
            payload[job.payload_at + block * label_words + lid] = four_labels(code, 4 * lid);
        }

        shift += f32(STREAM_BLOCK) * drift;
        if measure.error < job.max_block_mse && measure.power > 0.0 {
            // Symbols that are sampled late have a positive phase.
            let timing_error = block_errors.phase / job.radians_per_symbol;
            let late_symbols = clamp(timing_error, -MAX_TIMING_ERROR_SYMBOLS, MAX_TIMING_ERROR_SYMBOLS);
            shift -= STREAM_TIME_GAIN * late_symbols;
            drift = clamp(drift - STREAM_DRIFT_GAIN * late_symbols, -STREAM_MAX_DRIFT, STREAM_MAX_DRIFT);
            if lid < STREAM_TAPS {
                adapt(lid, STREAM_TAP_GAIN / (f32(STREAM_BLOCK) * measure.power));
            }
        }
        workgroupBarrier();
    }
    store_state(job_index, drift, shift);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let job = stream_jobs[workgroup_id.x];
    if job.only_filters != 0 {
        filter_blocks(job);
    } else {
        decode_blocks(workgroup_id.x, job);
    }
}
