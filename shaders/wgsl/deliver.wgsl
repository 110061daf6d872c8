// Deliver: pack the results of the groups that `review.wgsl` chose into the buffers that go back to the host.
// One workgroup takes a band.
#import bindings
#import workgroup

const THREADS: u32 = 256;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup: vec3u, invocation: Invocation) {
    begin(invocation);
    let band = band_steps[workgroup.x];
    let count = band_reports[workgroup.x].groups;
    if count == 0 {
        return;
    }
    let first = band.first_group + band_reports[workgroup.x].first_group - groups[band.first_group].number;
    var measurements_at = band.measurements_at;
    var payload_at = band.payload_at;
    for (var nth = 0u; nth < count; nth++) {
        let group = groups[first + nth];
        for (var index = lid; index < group.jobs; index += THREADS) {
            measurements[measurements_at + index] = bursts[group.first_burst + index].measurement;
        }
        for (var index = lid; index < group.result_words; index += 4 * THREADS) {
#unroll I 4
            if index + $I * THREADS < group.result_words {
                payload[payload_at + index + $I * THREADS] = atomicLoad(&words[group.results_at + index + $I * THREADS]);
            }
#end
        }
        measurements_at += group.jobs;
        payload_at += group.result_words;
    }
}
