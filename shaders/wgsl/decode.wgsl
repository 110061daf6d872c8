// Decode: deinterleave the codeword that the piece names, and correct it within the code's bound. If that fails and the
// burst is not hopeless, the codeword is queued for `soft_decode.wgsl`.
#import codeword_io
#import dequeue

const THREADS: u32 = 64;

struct OpenErasureQueue {
    header: OpenQueueHeader,
    entries: array<Entry>,
}

@group(0) @binding(ERASURE_QUEUE_BINDING) var<storage, read_write> erasure_queue: OpenErasureQueue;

fn leave_to_erase(entry: Entry) {
    let index = atomicAdd(&erasure_queue.header.length, 1u);
    atomicMax(&erasure_queue.header.columns, min(index + 1, GRID));
    atomicMax(&erasure_queue.header.rows, index / GRID + 1);
    erasure_queue.entries[index] = entry;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(DECODE_QUEUE, group);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    if broadcast(bursts[job.burst].progress.stage) != DEMAPPED {
        return;
    }
    let row = row_of(job, assigned.piece);
    load_codeword(job, row);
    var correction = Correction(true, 0, 0, false);
    if find_syndromes(row.bytes, job.format.parity_bytes) {
        correction = correct(row.bytes, job.format.parity_bytes, 0);
    }
    let may_erase = bursts[job.burst].run.tracker.noise < MAX_SOFT_DECODING_MSE && bursts[job.burst].progress.may_decode_softly != 0;
    if !correction.succeeded && may_erase {
        if lid == 0 {
            atomicAdd(&bursts[job.burst].corrections.soft_codewords, 1u);
            leave_to_erase(Entry(assigned.item, assigned.piece));
        }
        return;
    }
    store_codeword(job, assigned.piece, row, correction);
}
