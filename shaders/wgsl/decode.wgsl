// Decode: deinterleaves one Reed-Solomon codeword and corrects it by hard decoding, which succeeds while
// 2 × errors ≤ parity bytes. `shared/reed_solomon.wgsl` gives the equations.
//
// A codeword that fails is queued for `soft_decode.wgsl`, unless the burst is too noisy for that or the budget forbids it.
// So is one whose correction `shared/miscorrection.wgsl` finds implausible.
//
// In: a burst's coded bytes in `words`. Out: the codeword's data bytes and its status. The twin is `decode.rs`.
//
// Each codeword has a workgroup, whose piece is the codeword's index.
#import codeword_io
#import dequeue
#import miscorrection

const THREADS: u32 = 64;

// The queue of `soft_decode.wgsl`, as it is while entries are added.
struct OpenSoftDecodeQueue {
    header: OpenQueueHeader,
    entries: array<Entry>,
}

@group(0) @binding(SOFT_DECODE_QUEUE_BINDING) var<storage, read_write> soft_decode_queue: OpenSoftDecodeQueue;

// Adds an entry, and grows the indirect dispatch to cover it.
fn enqueue_for_soft_decoding(entry: Entry) {
    let index = atomicAdd(&soft_decode_queue.header.length, 1u);
    atomicMax(&soft_decode_queue.header.columns, min(index + 1, DISPATCH_WIDTH));
    atomicMax(&soft_decode_queue.header.rows, index / DISPATCH_WIDTH + 1);
    soft_decode_queue.entries[index] = entry;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(DECODE_QUEUE, workgroup_id);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    if broadcast(bursts[job.burst].progress.pass_state) != DEMAPPED {
        return;
    }
    let row = row_of(job, assigned.piece);
    load_codeword(job, row);
    var correction = CLEAN_CODEWORD;
    if find_syndromes(row.bytes, job.format.parity_bytes) {
        correction = correct_codeword(row.bytes, job.format.parity_bytes, 0);
        if is_weak_hard_decoding(correction, job.format.parity_bytes) {
            correction.is_implausible = !has_few_bits(row.bytes, job.format.parity_bytes);
        }
    }
    let try_soft_decoding =
        bursts[job.burst].run.tracker.noise < MAX_SOFT_DECODING_MSE && bursts[job.burst].progress.may_decode_softly != 0;
    if (!correction.succeeded || correction.is_implausible) && try_soft_decoding {
        if lid == 0 {
            atomicAdd(&bursts[job.burst].corrections.soft_codewords, 1u);
            enqueue_for_soft_decoding(Entry(assigned.item, assigned.piece));
        }
        return;
    }
    store_codeword(job, assigned.piece, row, correction);
}
