// Despread: one interval of a frame, from chips to rows. If the chips are a residual, the rows lose what it has lost.
#import codes
#import dequeue

const THREADS: u32 = CODES;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(DESPREAD_QUEUE, group);
    if assigned.item == NOWHERE {
        return;
    }
    let frame = frames[assigned.item];
    let state = &frame_states[assigned.item];
    let cell = assigned.piece * CODES + lid;
    interval_values[lid] = work[frame.chips_at + cell];
    prepare_codes(assigned.item);
    var value = despread_code(code_of(assigned.item, assigned.piece, lid));
    if (*state).is_residual != 0 {
        value = work[frame.rows_at + cell] + (value - work[frame.errors_at + cell]) * (*state).subtraction_gain;
    }
    work[frame.rows_at + cell] = value;
    if cell == 0 {
        atomicStore(&(*state).request, FRAME_IDLE);
    }
}
