// Soft decode: generalized minimum distance (GMD) and Chase decoding of a codeword on which `decode.wgsl` failed.
//
// Both use the symbols' reliabilities to get within erasures + 2 × errors ≤ parity bytes, as `shared/gmd_chase.wgsl` explains.
//
// A codeword also comes here if its hard decoding changed too many bits to be plausible. That correction stands, and the
// bytes' ranks tell whether it needs a CRC.
//
// In: a burst's coded bytes in `words`, and its equalized symbols in `work`. Out: the codeword's data bytes and its status.
// The twin is `decode.rs`.
//
// Each codeword has a workgroup.
#import codeword_io
#import queue_entry
#import gmd_chase
#import miscorrection

const THREADS: u32 = 256;
// Ranks count this many times over, as many other choices of bytes have no greater a product of ranks.
const RANK_FACTOR: f32 = 2.0;

struct SoftDecodeQueue {
    header: QueueHeader,
    entries: array<Entry>,
}

@group(0) @binding(SOFT_DECODE_QUEUE_BINDING) var<storage, read> soft_decode_queue: SoftDecodeQueue;

// The second estimate of `shared/miscorrection.wgsl`. It takes the product of the changed bytes' ranks for their choices, and
// counts a byte's second choice as a single value. Each thread takes one byte.
fn has_plausible_ranks(job: Job, symbols: EqualizedSymbols, row: InterleaverRow) -> bool {
    var alternatives_log2 = 0.0;
    if lid < row.bytes && error_values[lid] != 0 {
        let rank = f32(keys_below(rank_keys[lid], row.bytes) + 1);
        let is_second_choice =
            has_second_choices(job) && second_choice(job.format, symbols, place_of(row, lid)).mask == error_values[lid];
        let values = select(values_within_its_bits(error_values[lid]), 1.0, is_second_choice);
        alternatives_log2 = log2(RANK_FACTOR * rank * values);
    }
    let parity = job.format.parity_bytes;
    return sum_of_logs(alternatives_log2) - 8.0 * f32(parity) <= plausible_risk_log2(parity);
}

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
    var correction = decode_softly(job, symbols, row);
    if is_weak_hard_decoding(correction, job.format.parity_bytes) {
        correction.is_implausible = !has_plausible_ranks(job, symbols, row);
    }
    store_codeword(job, entry.piece, row, correction);
}
