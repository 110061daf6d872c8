// Read chips: polyphase interpolation of an S-CDMA frame's chips, at their nominal times.
//
//   x[n] = the ring at the frame's start + n × (1 + drift) chips
//
// There is no equalizer, as the modems are aligned and pre-equalized (6.2.19.1).
//
// In: the band's ring. Out: the frame's chips x. The twin is `read_and_despread` in `spread/band_frames.rs`.
//
// A workgroup takes one interval. A frame that is to be excised has two more pieces after its last interval: the margin
// after the frame, and then the margin before it.
#import dequeue
#import interpolate
#import parts

const THREADS: u32 = CODES;
const READ_SYMBOLS: u32 = CODES;
const_assert EXCISION_MARGIN == CODES;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(READ_CHIPS_QUEUE, workgroup_id);
    if assigned.item == NOWHERE {
        return;
    }
    let frame = frames[assigned.item];
    let interval = select(i32(assigned.piece), -1, assigned.piece > frame.intervals);
    let first_chip = interval * i32(CODES);
    // No offset and no carrier, and a gain of 1.
    let lock = Lock(0, 0.0, frame.drift, 0.0, 0.0, 1.0, 0);
    let window = find_window(BurstSource(frame.ring, frame.start, frame.step), lock_after(lock, first_chip), CODES);
    interpolate_inputs(frame.ring, window, false);
    // For the margin before the frame, the sum wraps to an index below `chips_at`.
    work[frame.chips_at + bitcast<u32>(first_chip) + lid] = workgroup_memory[ON_SYMBOLS_AT + lid];
}
