// Read one interval of a frame's chips from the ring. The two pieces after its last interval are the margins on either
// side, for a frame that is to be excised.
#import dequeue
#import interpolate
#import parts

const THREADS: u32 = CODES;
const READ_SYMBOLS: u32 = CODES;
const_assert EXCISION_MARGIN == CODES;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(READ_CHIPS_QUEUE, group);
    if assigned.item == NOWHERE {
        return;
    }
    let frame = frames[assigned.item];
    let first = select(i32(assigned.piece), -1, assigned.piece > frame.intervals) * i32(CODES);
    let lock = Lock(0, 0.0, frame.drift, 0.0, 0.0, 1.0, 0);
    let window = find_window(BurstSource(frame.ring, frame.start, frame.step), lock_after(lock, first), CODES);
    interpolate_inputs(frame.ring, window, false);
    work[frame.chips_at + bitcast<u32>(first) + lid] = workgroup_memory[ON_SYMBOLS + lid];
}
