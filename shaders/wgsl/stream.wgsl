// Stream: filter, equalize and decode a line block by block, steering each block by the decisions of the one before.
// A workgroup takes one job.
#import feed
#import line_viterbi

const THREADS: u32 = 256;
const INPUTS: u32 = 2 * STREAM_BLOCK + STREAM_TAPS - 2;

var<workgroup> inputs: array<vec2f, INPUTS>;
var<workgroup> taps: array<vec2f, STREAM_TAPS>;
var<workgroup> errors: array<vec2f, STREAM_BLOCK>;

// The line's band at a time in samples.
fn filtered(job: StreamJob, time: f32) -> vec2f {
    let fixed = u32(time * f32(job.phases) + 0.5);
    let weights_at = job.weights_at + fixed % job.phases * job.taps;
    let first_sample = job.first_sample + fixed / job.phases * job.lines;
    var sum = ZERO;
    // The filter has a multiple of 16 taps.
    for (var tap = 0u; tap < job.taps; tap += 4) {
#unroll I 4
        sum += table_complex(weights_at + tap + $I) * component(job.feed, first_sample + (tap + $I) * job.lines);
#end
    }
    return sum;
}

// Between blocks, the last one lies in the later half of `symbols` and `choices`.
fn take_state(index: u32) {
    let state = &stream_jobs[index].state;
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

fn leave_state(index: u32, drift: f32, shift: f32) {
    let state = &stream_results[index].state;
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

// (error, power, phase)
fn take_errors(code: Code) -> vec3f {
    var sums = vec4f();
    for (var at = lid; at < STREAM_BLOCK; at += THREADS) {
        let error = path_error(code, STREAM_BLOCK + at);
        let decided = symbols[STREAM_BLOCK + at] - error;
        let power = norm_sqr(inputs[2 * at]) + norm_sqr(inputs[2 * at + 1]);
        errors[at] = error;
        sums += vec4f(norm_sqr(error), power, norm_sqr(decided), times(error, conj(decided)).y);
    }
    let all = sum_four(sums);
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
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let job = stream_jobs[group.x];
    if job.listens != 0 {
        for (var index = lid; index < 2 * STREAM_BLOCK * job.blocks; index += THREADS) {
            let heard = bitcast<vec2u>(filtered(job, job.start + 0.5 * f32(index) * job.samples_per_symbol));
            payload[job.payload_at + 2 * index] = heard.x;
            payload[job.payload_at + 2 * index + 1] = heard.y;
        }
        return;
    }
    let code = Code(group.x, job.code.side, job.code.repeats, job.code.spacing);
    let label_words = STREAM_BLOCK / code.repeats / 4;
    var drift = job.state.drift;
    var shift = 0.0;
    take_state(group.x);
    for (var block = 0u; block < job.blocks; block++) {
        let first = job.start + (f32(block * STREAM_BLOCK) + shift) * job.samples_per_symbol;
        let half_step = 0.5 * job.samples_per_symbol * (1.0 + drift);
        for (var index = lid; index < INPUTS; index += THREADS) {
            inputs[index] = filtered(job, first + f32(index) * half_step);
        }
        workgroupBarrier();
        equalize();
        decide(code);
        let measure = take_errors(code);
        if lid == 0 {
            stream_results[group.x].measures[block] = BlockMeasure(measure.x, measure.y);
        }
        if lid < label_words {
            payload[job.payload_at + block * label_words + lid] = four_labels(code, 4 * lid);
        }
        shift += f32(STREAM_BLOCK) * drift;
        if measure.x < job.worst_error && measure.y > 0.0 {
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
    leave_state(group.x, drift, shift);
}
