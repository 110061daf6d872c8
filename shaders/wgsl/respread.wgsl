// Respread: the first step of iterative, decision-directed interference cancellation, for a retry under ingress.
//
// Excision removes some of the signal with the carriers. A frame's residual, which is its rows less their decisions,
// holds no signal, so the carriers can be fitted to it at no such loss. This stage and the next two compute:
//
//   residual = rows − decisions on the known rows, and 0 on the others
//   rows    += gain × (despread(excise(respread(residual))) − residual)
//
// A row is known if it is empty, or if its burst can be decided. A collision's rows would spoil the fit for all the others.
//
// In: the frame's rows, and the errors that `demodulate_rows.wgsl` left. Out: the residual, as rows in place of the errors
// and as chips, and the gain. The twin is `spread/retry.rs`.
//
// A workgroup takes one interval, with a thread for each row and then for each chip.
#import codes
#import dequeue

const THREADS: u32 = CODES;
// The gain is set for at least so many known rows, as a gain of more than 2 could diverge.
const MIN_KNOWN_ROWS: u32 = CODES / 2;

// What a row's residual is: 0, its decisions' errors, or the row itself.
const UNKNOWN_ROW: u32 = 0;
const DECIDED_ROW: u32 = 1;
const EMPTY_ROW: u32 = 2;

var<workgroup> row_kinds: array<u32, CODES>;

// Sets the kind of a burst's rows in the frame.
fn mark_rows(frame: u32, job: Job) {
    let facts = job.facts | bursts[job.burst].progress.facts;
    let is_no_collision = has_any(facts, FACT_FOUND) && has_any(facts, FACT_DECODED | FACT_UNICAST);
    let undecided_kind = select(UNKNOWN_ROW, EMPTY_ROW, has_any(facts, FACT_EMPTY_ROWS));
    let kind = select(undecided_kind, DECIDED_ROW, is_no_collision);
    let part = part_of(job, frame - job.first_frame);
    for (var row = part.first; row < part.end; row++) {
        row_kinds[row + part.offset] = kind;
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(RESPREAD_QUEUE, workgroup_id);
    if assigned.item == NOWHERE {
        return;
    }
    let frame = frames[assigned.item];
    let interval = assigned.piece;
    row_kinds[lid] = UNKNOWN_ROW;
    workgroupBarrier();
    for (var job_index = frame.first_job + lid; job_index < frame.end_job; job_index += THREADS) {
        if has_any(jobs[job_index].facts, FACT_SPREAD) {
            mark_rows(assigned.item, jobs[job_index]);
        }
    }
    workgroupBarrier();

    let kind = row_kinds[lid];
    let index = interval * CODES + lid;
    var residual = vec2f();
    if kind != UNKNOWN_ROW {
        residual = work[select(frame.errors_at, frame.rows_at, kind == EMPTY_ROW) + index];
    }
    work[frame.errors_at + index] = residual;
    interval_values[code_of(assigned.item, interval, lid)] = residual;

    // The known rows hold only their fraction of the carriers, which the gain makes up for.
    let known_rows = sum_four(vec4f(f32(kind != UNKNOWN_ROW))).x;
    if interval == 0 && lid == 0 {
        frame_states[assigned.item].subtraction_gain = f32(CODES) / max(known_rows, f32(MIN_KNOWN_ROWS));
    }
    load_sequence(assigned.item);
    work[frame.chips_at + index] = spread_chip(lid);
}
