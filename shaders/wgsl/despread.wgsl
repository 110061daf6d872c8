// Despread: from one interval of a frame's chips to its rows (6.2.14), with code hopping (6.2.14.1).
//
//   y[r] = Σ C[code(r), n] x[n] / √128,   n = 0 … 127
//
// C is the matrix of codes. In a retry the chips may be the frame's residual, with its carriers excised. Then, as
// `respread.wgsl` explains, rows += gain × (y − the residual before excision).
//
// In: the frame's chips x. Out: its rows y. The twin is `spread/despread.rs`.
//
// A workgroup takes one interval, with a thread for each row.
#import codes
#import dequeue

const THREADS: u32 = CODES;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(DESPREAD_QUEUE, workgroup_id);
    if assigned.item == NOWHERE {
        return;
    }
    let frame = frames[assigned.item];
    let state = &frame_states[assigned.item];
    let interval = assigned.piece;
    let index = interval * CODES + lid;
    interval_values[lid] = work[frame.chips_at + index];
    load_sequence(assigned.item);
    var value = despread_code(code_of(assigned.item, interval, lid));
    if (*state).is_residual != 0 {
        value = work[frame.rows_at + index] + (value - work[frame.errors_at + index]) * (*state).subtraction_gain;
    }
    work[frame.rows_at + index] = value;
    // This is a frame's last stage, so its request has been served.
    if index == 0 {
        atomicStore(&(*state).request, FRAME_IDLE);
    }
}
