// Respread: if a burst in a frame failed under ingress, turn one interval of the frame's residual back into chips.
// The twin of `retry.rs` on the CPU.
#import band_state
#import codes
#import together

// What each row gives to the residual. A collision's rows give nothing, or they would spoil it for all the others.
const MASKED: u32 = 0;
const ERRORS: u32 = 1;
const WHOLE: u32 = 2;
var<workgroup> uses: array<u32, CODES>;
var<workgroup> row_codes: array<u32, CODES>;

// Marks a job's rows. Returns (whether it needs another try, the rows that it makes known).
fn mark(frame: Frame, framer: Framer, index: u32) -> vec2f {
    let job = jobs[index];
    if job.framer_at == 0 {
        return ZERO;
    }
    let empty = work[job.notes_at].x != 0.0;
    let decoded = states[index].decoded != 0;
    let alone = states[index].measurement.found != 0 && (decoded || job.memory_at != 0);
    let kind = select(select(MASKED, WHOLE, empty), ERRORS, alone);
    let part = part_of(job, framer, (frame.at - job.frames_at) / frame_length(framer));
    for (var row = part.first; row < part.end; row++) {
        uses[row + part.offset] = kind;
    }
    return vec2f(f32(!decoded && !empty), select(f32(part.end - part.first), 0.0, kind == MASKED));
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    if group_index(group) >= dispatch.count {
        return;
    }
    let frame = frame_of(group_index(group));
    let framer = framer_of(jobs[frame.first_job]);
    let interval = group.y;
    let known = vec2(has_notches(bands[jobs[frame.first_job].band].state_at), work[frame.at + 1].x != 0.0);
    let agreed = broadcast(lid, vec2u(known));
    var action = UNTOUCHED;
    var marked = ZERO;
    if agreed.x != 0 {
        for (var index = frame.first_job + lid; index < frame.end_job; index += THREADS) {
            marked += mark(frame, framer, index);
        }
        let all = sum_four(lid, vec4f(marked, ZERO));
        action = select(UNTOUCHED, select(LOADED, SUBTRACTED, agreed.y != 0), all.x > 0.0);
        // The known rows show only their share of the carriers. A step of more than two could diverge.
        marked.y = f32(CODES) / max(all.y, f32(CODES / 2));
    }
    if interval == 0 && lid == 0 {
        work[frame.at] = vec2f(f32(action), marked.y);
    }
    if action != SUBTRACTED || interval >= framer.intervals {
        return;
    }
    for (var row = lid; row < CODES; row += THREADS) {
        let at = row_at(frame.at, interval, row);
        let error_at = at + framer.intervals * CODES;
        work[error_at] = select(select(ZERO, work[at], uses[row] == WHOLE), work[error_at], uses[row] == ERRORS);
        interval_values[row] = work[error_at];
        row_codes[row] = code_of(frame, framer, interval, row);
    }
    prepare_codes(lid, framer);
    for (var chip = lid; chip < CODES; chip += THREADS) {
        var sum = ZERO;
        for (var row = 0u; row < CODES; row++) {
            sum += code_chip(row_codes[row], chip) * interval_values[row];
        }
        work[chips_at(frame, framer) + interval * CODES + chip] = sum;
    }
}
