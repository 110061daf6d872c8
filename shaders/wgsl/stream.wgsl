// Stream: filter, equalize and decode a line block by block, steering each block by the decisions of the one before.
// A workgroup takes one job.
#import feed
#import together
#import viterbi

// As `describe` in `receiver/gpu/src/streams.rs` writes it.
struct StreamJob {
    // In `feed`, and from each of the line's samples to the next.
    samples_at: u32,
    lines: u32,
    blocks: u32,
    // In `tables`. A job that only listens has no code.
    weights_at: u32,
    code_at: u32,
    state_at: u32,
    taps: u32,
    phases: u32,
    // In `output`: the samples heard; or the state, then each block's measure and labels.
    results_at: u32,
    start: f32,
    samples_per_symbol: f32,
    radians_per_symbol: f32,
}

const JOB_WORDS: u32 = 12;
// The words of a `StreamState` at which its fields start, and its length.
const HELD: u32 = 2 * STREAM_TAPS;
const CHOICES: u32 = HELD + 2 * STREAM_BLOCK;
const METRICS: u32 = CHOICES + STREAM_BLOCK;
const CLOCK: u32 = METRICS + STREAM_STATES;
const STATE_WORDS: u32 = CLOCK + 2;
const INPUTS: u32 = 2 * STREAM_BLOCK + STREAM_TAPS - 2;

var<workgroup> inputs: array<vec2f, INPUTS>;
var<workgroup> taps: array<vec2f, STREAM_TAPS>;
var<workgroup> errors: array<vec2f, STREAM_BLOCK>;

fn job_at(at: u32) -> StreamJob {
    return StreamJob(
        tables[at], tables[at + 1], tables[at + 2], tables[at + 3], tables[at + 4], tables[at + 5], tables[at + 6],
        tables[at + 7], tables[at + 8], table_f32(at + 9), table_f32(at + 10), table_f32(at + 11),
    );
}

// The line's band at a time in samples.
fn filtered(job: StreamJob, time: f32) -> vec2f {
    let fixed = u32(time * f32(job.phases) + 0.5);
    let weights_at = job.weights_at + fixed % job.phases * 2 * job.taps;
    let samples_at = job.samples_at + fixed / job.phases * job.lines;
    var sum = ZERO;
    for (var tap = 0u; tap < job.taps; tap++) {
        let weight = vec2f(table_f32(weights_at + tap), table_f32(weights_at + job.taps + tap));
        sum += weight * component(samples_at + tap * job.lines);
    }
    return sum;
}

// Between blocks, the last one lies in the later half of `symbols` and `choices`.
fn take_state(lid: u32, at: u32) {
    for (var index = lid; index < STREAM_BLOCK; index += THREADS) {
        symbols[STREAM_BLOCK + index] = table_vec2(at + HELD + 2 * index);
        choices[STREAM_BLOCK + index] = tables[at + CHOICES + index];
    }
    if lid < STREAM_TAPS {
        taps[lid] = table_vec2(at + 2 * lid);
    }
    if lid < STREAM_STATES {
        metrics[lid] = tables[at + METRICS + lid];
    }
}

fn leave_state(lid: u32, at: u32, drift: f32, shift: f32) {
    for (var index = lid; index < STREAM_BLOCK; index += THREADS) {
        output_vec2(at + HELD + 2 * index, symbols[STREAM_BLOCK + index]);
        atomicStore(&output[at + CHOICES + index], choices[STREAM_BLOCK + index]);
    }
    if lid < STREAM_TAPS {
        output_vec2(at + 2 * lid, taps[lid]);
    }
    if lid < STREAM_STATES {
        atomicStore(&output[at + METRICS + lid], metrics[lid]);
    }
    if lid == 0 {
        output_vec2(at + CLOCK, vec2f(drift, shift));
    }
}

fn equalize(lid: u32) {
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

// (error, power, phase)
fn take_errors(lid: u32, code: Code) -> vec3f {
    var sums = vec4f();
    for (var at = lid; at < STREAM_BLOCK; at += THREADS) {
        let error = path_error(code, STREAM_BLOCK + at);
        let decided = symbols[STREAM_BLOCK + at] - error;
        let power = norm_sqr(inputs[2 * at]) + norm_sqr(inputs[2 * at + 1]);
        errors[at] = error;
        sums += vec4f(norm_sqr(error), power, norm_sqr(decided), times(error, conj(decided)).y);
    }
    let all = sum_four(lid, sums);
    return vec3f(all.x / f32(STREAM_BLOCK), all.y / f32(2 * STREAM_BLOCK), all.w / (all.z + 1.0));
}

// One step of least mean squares.
fn adapt(tap: u32, gain: f32) {
    var sum = ZERO;
    for (var at = 0u; at < STREAM_BLOCK; at++) {
        sum += times(errors[at], conj(inputs[2 * at + tap]));
    }
    taps[tap] -= sum * gain;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    if group_index(group) >= dispatch.count {
        return;
    }
    let job = job_at(dispatch.list_at + JOB_WORDS * group_index(group));
    if job.code_at == 0 {
        for (var index = lid; index < 2 * STREAM_BLOCK * job.blocks; index += THREADS) {
            output_vec2(job.results_at + 2 * index, filtered(job, job.start + 0.5 * f32(index) * job.samples_per_symbol));
        }
        return;
    }
    let code = code_at(job.code_at);
    let label_words = STREAM_BLOCK / code.repeats / 4;
    var drift = table_f32(job.state_at + CLOCK);
    var shift = 0.0;
    take_state(lid, job.state_at);
    for (var block = 0u; block < job.blocks; block++) {
        let first = job.start + (f32(block * STREAM_BLOCK) + shift) * job.samples_per_symbol;
        let half_step = 0.5 * job.samples_per_symbol * (1.0 + drift);
        for (var index = lid; index < INPUTS; index += THREADS) {
            inputs[index] = filtered(job, first + f32(index) * half_step);
        }
        workgroupBarrier();
        equalize(lid);
        decide(lid, code);
        let measure = take_errors(lid, code);
        let results_at = job.results_at + STATE_WORDS + block * (2 + label_words);
        if lid == 0 {
            output_vec2(results_at, measure.xy);
        }
        if lid < label_words {
            atomicStore(&output[results_at + 2 + lid], four_labels(code, 4 * lid));
        }
        shift += f32(STREAM_BLOCK) * drift;
        if measure.x < code.worst_error && measure.y > 0.0 {
            // A sample that is taken late is turned forwards.
            let late = clamp(measure.z / job.radians_per_symbol, -0.25, 0.25);
            shift -= STREAM_TIME_GAIN * late;
            drift = clamp(drift - STREAM_DRIFT_GAIN * late, -STREAM_MAX_DRIFT, STREAM_MAX_DRIFT);
            if lid < STREAM_TAPS {
                adapt(lid, STREAM_TAP_GAIN / (f32(STREAM_BLOCK) * measure.y));
            }
        }
        workgroupBarrier();
    }
    leave_state(lid, job.results_at, drift, shift);
}
