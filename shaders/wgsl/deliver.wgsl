// Deliver: packs the results of finished bursts into the buffers that go back to the host.
//
// In: the groups of jobs that `review.wgsl` chose, with their results in `bursts` and `words`.
// Out: `measurements` and `payload`, group after group from the band's offset in each.
// The CPU has no twin, as it writes its results in place. `receiver/gpu/src/port/readback.rs` unpacks these.
//
// One workgroup takes a band, and its threads share the copying.
#import bindings
#import workgroup

const THREADS: u32 = 256;
// A long group is copied in chunks whose loads are all in flight at once.
const CHUNK_WORDS: u32 = 32 * THREADS;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let band = band_steps[workgroup_id.x];
    let group_count = band_reports[workgroup_id.x].group_count;
    if group_count == 0 {
        return;
    }
    // The host lists a group until it has seen it come back, so the first few may have gone in the tick before.
    let groups_gone = band_reports[workgroup_id.x].first_group_number - job_groups[band.first_group].number;
    let first_group = band.first_group + groups_gone;
    var measurements_at = band.measurements_at;
    var payload_at = band.payload_at;
    for (var nth = 0u; nth < group_count; nth++) {
        let group = job_groups[first_group + nth];
        for (var index = lid; index < group.job_count; index += THREADS) {
            measurements[measurements_at + index] = bursts[group.first_burst + index].measurement;
        }
        let chunked_words = group.result_words - group.result_words % CHUNK_WORDS;
        for (var index = lid; index < chunked_words; index += CHUNK_WORDS) {
            let source_at = group.results_at + index;
            let target_at = payload_at + index;
#unroll I 32
            let word$I = atomicLoad(&words[source_at + $I * THREADS]);
#end
#unroll I 32
            payload[target_at + $I * THREADS] = word$I;
#end
        }
        for (var index = chunked_words + lid; index < group.result_words; index += 8 * THREADS) {
#unroll I 8
            if index + $I * THREADS < group.result_words {
                let word = atomicLoad(&words[group.results_at + index + $I * THREADS]);
                payload[payload_at + index + $I * THREADS] = word;
            }
#end
        }
        measurements_at += group.job_count;
        payload_at += group.result_words;
    }
}
