// Blind acquisition: time and phase from the data alone, for a burst whose preamble was wiped out. Each piece tries one
// timing at every phase, and scores the least squared distance from the constellation.
#import blind_window
#import dequeue
#import filter
#import progress
#import slicer

const THREADS: u32 = 128;
const READ_SYMBOLS: u32 = BLIND_SYMBOLS;
// Threads that share each phase.
const SHARERS: u32 = THREADS / BLIND_STEPS;

var<workgroup> errors: array<f32, THREADS>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(BLIND_QUEUE, group);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    let window = blind_window(job.params);
    if window.count == 0 {
        if lid == 0 {
            trials[assigned.trial] = Trial();
        }
        return;
    }
    let whitened = load_progress(job).whitened != 0;
    load_whitener(job.burst, whitened);
    let taps = make_filter(bursts[job.burst].taps[lid % ALL_TAPS], whitened);
    let time = f32(assigned.piece) / f32(BLIND_STEPS) - 0.5;
    read_block(job, taps, plain_lock(i32(window.first), time), window.count);
    var power = 0.0;
    if lid < window.count {
        power = norm_sqr(workgroup_memory[BLOCK + lid]);
    }
    let gain = sqrt(job.format.mean_energy * f32(window.count) / (sum_four(vec4f(power)).x + 1e-30));

    let phase = f32(lid / SHARERS) / f32(BLIND_STEPS) * TAU / 4.0;
    let factor = gain * cis(-phase);
    var error = 0.0;
    for (var at = lid % SHARERS; at < window.count; at += SHARERS) {
        let turned = times(workgroup_memory[BLOCK + at], factor);
        error += norm_sqr(turned - decide(job.format, turned));
    }
    errors[lid] = error;
    workgroupBarrier();
    error = 0.0;
    for (var sharer = 0u; sharer < SHARERS; sharer++) {
        error += errors[lid / SHARERS * SHARERS + sharer] / f32(window.count);
    }
    let score = select(0.0, 1.0 / (error + 1e-9), error < BLIND_LOCK_MSE);
    if largest(score).lid == lid {
        trials[assigned.trial] = Trial(score, 0.0, Lock(0, time, 0.0, phase, 0.0, gain, 0));
    }
}
