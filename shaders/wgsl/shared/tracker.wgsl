// Decision-directed Kalman tracking of a burst's carrier, symbol clock and gain, with one update for each block.
//
// While the lock's errors are small, the errors e of a block's symbols are linear in them:
//
//   e[n] = (g + j (θ + ω (n − centre))) d[n] + τ × PULSE_SLOPE × (d[n + 1] − d[n − 1]) + noise
//
// g is the error of the gain, θ of the phase, ω of the frequency and τ of the timing. The four terms are nearly
// orthogonal, so the least-squares estimate of each is its sum from `measure.wgsl` over its term's energy, with a variance
// of noise / (2 × energy). Three Kalman filters take those estimates in: one of phase and frequency, one of timing and
// clock drift, and a scalar one of gain. Each follows
//
//   P ← (P⁻¹ + diag(1 / variances))⁻¹,   correction = P × (estimates / variances)
//
// So the loop's bandwidth adapts to the noise, and narrows as the burst goes on. A block that an impulse hit is given no
// weight, except in the clock's filter.
//
// In: a block's `BlockSums`. Out: the lock for the next block, and a `BlockCorrection` for this one. The twin is
// `tracker.rs`. One thread runs all of this.
#import interpolate
#import kalman

// Stands for a noise that has not been estimated yet.
const UNKNOWN_NOISE: f32 = 0.0;

// Added to a block's energies, so that dividing by them is safe.
const BLOCK_ENERGY_GUARD: f32 = 1e-3;
// The noise that fitting the four real errors takes out of a block, in complex symbols' worth.
const FITTED_DEGREES_OF_FREEDOM: f32 = 2.0;
// In a shorter block than this the fit explains too much by chance, so all of the error counts as noise.
const MIN_FITTED_SYMBOLS: f32 = 8.0;
// At least this fraction of a block's error counts as noise, as the fit's terms are not quite orthogonal.
const MIN_UNEXPLAINED_FRACTION: f32 = 0.02;
// The least noise that a block is taken to have, which keeps its precision finite.
const MIN_BLOCK_NOISE: f32 = 1e-7;
// The fit may explain up to this many times the noise by chance.
const CHANCE_FIT_RATIO: f32 = 8.0;

// A block is weighted as if it had at least this fraction of the running noise.
const MIN_BLOCK_NOISE_FRACTION: f32 = 0.5;
// Each impulse raises the running noise by this factor, so that a lasting rise is soon no longer taken for an impulse.
const IMPULSE_NOISE_GROWTH: f32 = 1.3;
// A shorter block than this does not update the running noise.
const MIN_NOISE_UPDATE_SYMBOLS: f32 = 16.0;
// The weight of the past in the running noise's exponential average.
const PAST_NOISE_WEIGHT: f32 = 0.7;
// The weight of the latest block in that average.
const BLOCK_NOISE_WEIGHT: f32 = 0.3;
// The running noise is at most this many times the latest block's, so that it falls quickly.
const MAX_RUNNING_NOISE_RATIO: f32 = 1.5;

// One block changes the gain by at most this factor, up or down.
const MAX_GAIN_STEP_RATIO: f32 = 2.0;
// One block moves the timing by at most this much.
const MAX_TIME_STEP_SYMBOLS: f32 = 0.25;
// The largest relative error of the symbol clock that is followed.
const MAX_TRACKED_DRIFT: f32 = 1e-3;

// The detectors' sums over one block, with d, e and Δ as in `measure.wgsl`.
struct BlockSums {
    // The number of symbols.
    count: f32,
    // Σ |e|².
    error_energy: f32,
    // Σ |d|².
    decision_energy: f32,
    // Σ Re(e d*).
    gain: f32,
    // Σ Im(e d*).
    phase: f32,
    // Σ Im(e d*) (n − centre).
    frequency: f32,
    // Σ Re(e Δ*): the Mueller-Müller detector, which is positive if the symbols are sampled late.
    timing: f32,
    // Σ |Δ|².
    timing_energy: f32,
}

// Σ |d|² (n − centre)², as if all symbols had the same energy.
fn frequency_energy(sums: BlockSums) -> f32 {
    return sums.decision_energy * (sums.count * sums.count - 1.0) / 12.0 + BLOCK_ENERGY_GUARD;
}

// The error energy that a better lock would remove: sum² / energy, for each of the four detectors.
fn explained_energy(sums: BlockSums) -> f32 {
    return (sums.gain * sums.gain + sums.phase * sums.phase) / (sums.decision_energy + BLOCK_ENERGY_GUARD)
        + sums.frequency * sums.frequency / frequency_energy(sums)
        + explained_by_timing(sums);
}

fn explained_by_timing(sums: BlockSums) -> f32 {
    return sums.timing * sums.timing / (sums.timing_energy + BLOCK_ENERGY_GUARD);
}

// Whether the lock was too far off for one linear step to correct it.
fn is_unsettled(sums: BlockSums) -> bool {
    let by_chance = CHANCE_FIT_RATIO * noise_of_block(sums);
    return explained_energy(sums) > SETTLED_FRACTION * sums.decision_energy + by_chance
        || explained_by_timing(sums) > SETTLED_TIMING_FRACTION * sums.decision_energy + by_chance;
}

// The MSE that a perfect lock would leave.
fn noise_of_block(sums: BlockSums) -> f32 {
    let unexplained = max(sums.error_energy - explained_energy(sums), MIN_UNEXPLAINED_FRACTION * sums.error_energy);
    let fitted_noise = unexplained / max(sums.count - FITTED_DEGREES_OF_FREEDOM, 1.0);
    return max(select(fitted_noise, sums.error_energy / sums.count, sums.count < MIN_FITTED_SYMBOLS), MIN_BLOCK_NOISE);
}

// The correction that a block's own symbols still need.
struct BlockCorrection {
    // The factor to multiply them by.
    gain: f32,
    // Their phase error at the block's centre, in radians.
    phase: f32,
    // Their frequency error, in radians a symbol.
    omega: f32,
}

// The tracker after a block, and what it concluded about that block.
struct TrackerUpdate {
    tracker: Tracker,
    correction: BlockCorrection,
    // An impulse hit the block, so it corrected only the lock's timing.
    is_impulse: bool,
}

fn new_tracker(params: BurstParams, lock: Lock, noise: f32) -> Tracker {
    let carrier = Covariance(PHASE_PRIOR, 0.0, params.omega_variance);
    let clock = Covariance(TIME_PRIOR, 0.0, DRIFT_PRIOR);
    return Tracker(lock, noise, carrier, clock, GAIN_PRIOR);
}

// Whether an impulse hit the block that starts at symbol `at`.
fn detect_impulse(running_noise: f32, at: u32, block_noise: f32) -> bool {
    // A short preamble may show far too little noise, and the whole burst would then be taken for an impulse. So the
    // threshold is higher until a block's worth of symbols has been seen.
    let ratio = IMPULSE_RATIO * f32(MIN_BLOCK) / f32(clamp(at, 1u, MIN_BLOCK));
    return running_noise != UNKNOWN_NOISE && block_noise > ratio * running_noise;
}

// Returns the running noise after a block of `count` symbols.
fn update_noise(running_noise: f32, block_noise: f32, count: f32, is_impulse: bool) -> f32 {
    var noise = running_noise;
    if is_impulse {
        noise *= IMPULSE_NOISE_GROWTH;
    } else if noise == UNKNOWN_NOISE {
        noise = block_noise;
    } else if count >= MIN_NOISE_UPDATE_SYMBOLS {
        let average = PAST_NOISE_WEIGHT * noise + BLOCK_NOISE_WEIGHT * block_noise;
        noise = min(average, MAX_RUNNING_NOISE_RATIO * block_noise);
    }
    return noise;
}

// Corrects the lock by the block that starts at symbol `at`, and moves on to the next block.
fn update_tracker(before: Tracker, params: BurstParams, at: u32, sums: BlockSums) -> TrackerUpdate {
    var tracker = before;
    let block_noise = noise_of_block(sums);
    let is_impulse = detect_impulse(tracker.noise, at, block_noise);
    // Each detector sees one axis of the noise, which has half of its power.
    let clock_precision = 2.0 / max(block_noise, MIN_BLOCK_NOISE_FRACTION * tracker.noise);
    // Jitter can look like an impulse, so the clock's filter takes every block in. The timing would otherwise run away.
    let noise_precision = select(clock_precision, 0.0, is_impulse);
    tracker.noise = update_noise(tracker.noise, block_noise, sums.count, is_impulse);

    // The detectors measure the errors at the block's centre, so that is where the filters take them in.
    let centre = 0.5 * (sums.count - 1.0);
    let carrier_precisions = vec2f(sums.decision_energy, frequency_energy(sums)) * noise_precision;
    let carrier = update_covariance(advance(tracker.carrier, centre, PHASE_WALK), carrier_precisions);
    let carrier_step = state_correction(carrier, vec2f(sums.phase, sums.frequency) * noise_precision);
    let phase_step = carrier_step.x;
    let omega_step = carrier_step.y;

    // The drift is not measured, but inferred from block to block. Symbols that are sampled late call for an earlier time,
    // hence the sign.
    let timing_precision = PULSE_SLOPE * PULSE_SLOPE * sums.timing_energy * clock_precision;
    let clock = update_covariance(advance(tracker.clock, centre, TIME_WALK), vec2f(timing_precision, 0.0));
    let clock_step = state_correction(clock, vec2f(-PULSE_SLOPE * sums.timing * clock_precision, 0.0));
    let time_step = clock_step.x;
    let drift_step = clock_step.y;

    // The gain's scalar filter gives the factor 1 / (1 + g).
    tracker.gain_variance += params.gain_walk * sums.count;
    tracker.gain_variance /= 1.0 + tracker.gain_variance * sums.decision_energy * noise_precision;
    let gain_error = tracker.gain_variance * sums.gain * noise_precision;
    let gain = 1.0 / (1.0 + clamp(gain_error, 1.0 / MAX_GAIN_STEP_RATIO - 1.0, MAX_GAIN_STEP_RATIO - 1.0));

    tracker.carrier = advance(carrier, sums.count - centre, PHASE_WALK);
    tracker.clock = advance(clock, sums.count - centre, TIME_WALK);

    // The lock still counts from the block's first symbol.
    tracker.lock.phase += phase_step - omega_step * centre;
    tracker.lock.omega += omega_step;
    tracker.lock.time += clamp(time_step - drift_step * centre, -MAX_TIME_STEP_SYMBOLS, MAX_TIME_STEP_SYMBOLS);
    tracker.lock.drift = clamp(tracker.lock.drift + drift_step, -MAX_TRACKED_DRIFT, MAX_TRACKED_DRIFT);
    tracker.lock.gain *= gain;
    tracker.lock = lock_after(tracker.lock, i32(sums.count));
    return TrackerUpdate(tracker, BlockCorrection(gain, phase_step, omega_step), is_impulse);
}
