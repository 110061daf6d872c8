// Blind (non-data-aided) acquisition, for a burst whose preamble is lost: a grid search for the timing and the phase that
// bring its data nearest to the constellation.
//
//   v[n]      = gain × e^(−jθ) × y(n + τ),   gain = √(the constellation's mean energy / mean |y|²)
//   MSE(τ, θ) = mean |v[n] − decide(v[n])|²
//
// τ takes BLIND_STEPS values within a symbol, and θ as many within a quarter turn. A workgroup tries one τ at every θ.
// `equalize.wgsl` refines the best lock. It stays ambiguous by whole symbols and by quarter turns, which
// `disambiguate.wgsl` resolves by decoding.
//
// If the pass subtracts the band's carriers, every workgroup first fits them for itself, which saves a dispatch.
//
// In: the band's ring and the constellation. Out: a trial with the best θ's lock. Its score is 1 / MSE, or 0 unless the
// MSE is below BLIND_LOCK_MSE. The twin is `blind.rs`.
#import blind_window
#import dequeue
#import filter
#import progress
#import slicer
#import tone_fit

const THREADS: u32 = 128;
const READ_SYMBOLS: u32 = BLIND_SYMBOLS;
const THREADS_PER_PHASE: u32 = THREADS / BLIND_STEPS;
// Added to the window's energy, so that dividing by it is safe.
const ENERGY_GUARD: f32 = 1e-30;
// Added to the MSE, for the same reason.
const MSE_GUARD: f32 = 1e-9;

// Each thread's sum of squared errors.
var<workgroup> squared_errors: array<f32, THREADS>;

// The MSE of the decisions on the block's `count` symbols, once they are multiplied by `correction`. The threads of one
// phase pass the same correction, and share the sum.
fn decision_mse(format: Format, count: u32, correction: vec2f) -> f32 {
    var own_sum = 0.0;
    for (var at = lid % THREADS_PER_PHASE; at < count; at += THREADS_PER_PHASE) {
        let corrected = times(workgroup_memory[BLOCK_AT + at], correction);
        own_sum += norm_sqr(corrected - decide(format, corrected));
    }
    squared_errors[lid] = own_sum;
    workgroupBarrier();
    let first_thread = lid / THREADS_PER_PHASE * THREADS_PER_PHASE;
    var mse = 0.0;
    for (var other = 0u; other < THREADS_PER_PHASE; other++) {
        mse += squared_errors[first_thread + other] / f32(count);
    }
    return mse;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(BLIND_QUEUE, workgroup_id);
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
    let progress = load_progress(job);
    if has_any(progress.current.steps, STEP_SUBTRACT) {
        fit_tones(job);
        if assigned.piece == 0 {
            store_tones(job.burst);
        }
    }
    let is_whitened = progress.whitened != 0;
    load_whitener(job.burst, is_whitened);
    let taps = make_filter(bursts[job.burst].taps[lid % ALL_TAPS], is_whitened);
    let time = f32(assigned.piece) / f32(BLIND_STEPS) - 0.5;
    read_block(job, taps, plain_lock(i32(window.first), time), window.count);
    var power = 0.0;
    if lid < window.count {
        power = norm_sqr(workgroup_memory[BLOCK_AT + lid]);
    }
    let energy = sum_four(vec4f(power)).x;
    let gain = sqrt(job.format.mean_energy * f32(window.count) / (energy + ENERGY_GUARD));

    let phase = f32(lid / THREADS_PER_PHASE) / f32(BLIND_STEPS) * TAU / 4.0;
    let mse = decision_mse(job.format, window.count, gain * cis(-phase));
    let score = select(0.0, 1.0 / (mse + MSE_GUARD), mse < BLIND_LOCK_MSE);
    if largest(score).lid == lid {
        trials[assigned.trial] = Trial(score, 0.0, Lock(0, time, 0.0, phase, 0.0, gain, 0));
    }
}
