// Respread: turn one interval of a frame's residual, what it holds besides signal, back into chips for `excise.wgsl`.
// The twin of `retry.rs` on the CPU.
#import codes
#import dequeue

const THREADS: u32 = CODES;

// What each row gives to the residual. A collision's rows give nothing, or they would spoil it for all the others.
const MASKED: u32 = 0;
const ERRORS: u32 = 1;
const WHOLE: u32 = 2;

var<workgroup> row_uses: array<u32, CODES>;

fn mark_rows(frame: u32, job: Job) {
    let facts = job.facts | bursts[job.burst].progress.facts;
    let is_alone = has_any(facts, FACT_FOUND) && has_any(facts, FACT_DECODED | FACT_UNICAST);
    let row_use = select(select(MASKED, WHOLE, has_any(facts, FACT_EMPTY_ROWS)), ERRORS, is_alone);
    let part = part_of(job, frame - job.first_frame);
    for (var row = part.first; row < part.end; row++) {
        row_uses[row + part.offset] = row_use;
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(RESPREAD_QUEUE, group);
    if assigned.item == NOWHERE {
        return;
    }
    let frame = frames[assigned.item];
    let interval = assigned.piece;
    row_uses[lid] = MASKED;
    workgroupBarrier();
    for (var index = frame.first_job + lid; index < frame.end_job; index += THREADS) {
        if has_any(jobs[index].facts, FACT_SPREAD) {
            mark_rows(assigned.item, jobs[index]);
        }
    }
    workgroupBarrier();
    let row_use = row_uses[lid];
    let cell = interval * CODES + lid;
    var residual = vec2f();
    if row_use != MASKED {
        residual = work[select(frame.errors_at, frame.rows_at, row_use == WHOLE) + cell];
    }
    work[frame.errors_at + cell] = residual;
    interval_values[code_of(assigned.item, interval, lid)] = residual;
    // The known rows show only their share of the carriers. A gain of more than two could diverge.
    let known_rows = sum_four(vec4f(f32(row_use != MASKED))).x;
    if interval == 0 && lid == 0 {
        frame_states[assigned.item].subtraction_gain = f32(CODES) / max(known_rows, f32(CODES / 2));
    }
    prepare_codes(assigned.item);
    work[frame.chips_at + cell] = spread_chip(lid);
}
