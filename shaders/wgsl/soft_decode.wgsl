// Erase: decode a codeword that failed within the code's bound, with erasures and second choices.
#import codeword_io
#import queue_entry
#import gmd_chase

const THREADS: u32 = 256;

struct ErasureQueue {
    header: QueueHeader,
    entries: array<Entry>,
}

@group(0) @binding(ERASURE_QUEUE_BINDING) var<storage, read> erasure_queue: ErasureQueue;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    if workgroup_index(group) >= erasure_queue.header.length {
        return;
    }
    let entry = erasure_queue.entries[workgroup_index(group)];
    let job = jobs[entry.item];
    let row = row_of(job, entry.piece);
    load_codeword(job, row);
    let symbols = load_symbols(job, bursts[job.burst].progress.reading);
    store_codeword(job, entry.piece, row, correct_softly(job, symbols, row));
}
