// Soft decode: generalized minimum distance (GMD) and Chase decoding of a codeword on which `decode.wgsl` failed.
//
// Both use the symbols' reliabilities to get within erasures + 2 × errors ≤ parity bytes, as `shared/gmd_chase.wgsl` explains.
//
// In: a burst's coded bytes in `words`, and its equalized symbols in `work`. Out: the codeword's data bytes and its status.
// The twin is `decode.rs`.
//
// Each codeword has a workgroup.
#import codeword_io
#import queue_entry
#import gmd_chase

const THREADS: u32 = 256;

struct SoftDecodeQueue {
    header: QueueHeader,
    entries: array<Entry>,
}

@group(0) @binding(SOFT_DECODE_QUEUE_BINDING) var<storage, read> soft_decode_queue: SoftDecodeQueue;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    if workgroup_index(workgroup_id) >= soft_decode_queue.header.length {
        return;
    }
    let entry = soft_decode_queue.entries[workgroup_index(workgroup_id)];
    let job = jobs[entry.item];
    let row = row_of(job, entry.piece);
    load_codeword(job, row);
    let symbols = load_symbols(job, bursts[job.burst].progress.hypothesis);
    store_codeword(job, entry.piece, row, decode_softly(job, symbols, row));
}
