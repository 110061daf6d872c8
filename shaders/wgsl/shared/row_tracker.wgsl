// Decision-directed tracking of a spread burst's phase and level: two iterated Kalman filters, updated once a frame.
//
// Each filter's state x is a value and its slope. While the lock's errors are small, a part's errors are linear in them,
// with τ the time since the frame's centre:
//
//   e = (level error + level slope error × τ + j (phase error + frequency error × τ)) d + noise
//
//   P = (P₀⁻¹ + diag(energies × 2 / noise))⁻¹
//   x ← x₀ + P × (sums + (x − x₀) × energies) × 2 / noise
//
// x₀ and P₀ are the prediction from the frame before, and the sums and energies are those of `row_decisions.wgsl` at x.
// Wrong decisions make a step too short, so the part is decided again at the new x, until a step gains little.
//
// In: a lock on the preamble, and then each part. Out: the lock for that part. The twin is `spread/row_tracker.rs`.
#import kalman
#import row_decisions

// One iteration moves a phase or a level, and its slope for each interval, by at most this much.
const MAX_TREND_STEP = vec2f(0.5, 0.03);
// A step is taken to explain at most this fraction of a part's error.
const MAX_EXPLAINED_FRACTION: f32 = 0.98;
// The iteration ends once a step explains less than this fraction of the error, beyond what it would by chance.
const CONVERGED_FRACTION: f32 = 5e-3;
// A step may explain up to this many times the noise by chance.
const CHANCE_STEP_RATIO: f32 = 4.0;

struct RowTracker {
    lock: RowLock,
    phase_covariance: Covariance,
    level_covariance: Covariance,
    // The running estimate of the noise, as an MSE.
    noise: f32,
    // The last part's sums, less the error that the last step removed.
    sums: PartSums,
}

// `hum_slope` is the most that mains hum can change the level in one interval.
fn new_row_tracker(fit: PreambleFit, hum_slope: f32) -> RowTracker {
    // The preamble gives the level as exactly as the phase, but was not fitted for its slope.
    let level_covariance = Covariance(fit.covariance.value, 0.0, hum_slope * hum_slope);
    return RowTracker(fit.lock, fit.covariance, level_covariance, fit.noise, PartSums());
}

// The time update. The first one goes backwards if the preamble's centre is later than its first frame's.
fn advance_to(before: RowTracker, time_intervals: f32, hum_slope: f32) -> RowTracker {
    var after = before;
    let elapsed = time_intervals - before.lock.time_intervals;
    after.lock.time_intervals = time_intervals;
    after.lock.phase.x = (before.lock.phase.x + elapsed * before.lock.phase.y) % TAU;
    after.lock.level.x += elapsed * before.lock.level.y;
    // The sign makes the random walk add to the variance in either direction.
    after.phase_covariance = advance(before.phase_covariance, elapsed, PHASE_WALK * f32(CODES) * sign(elapsed));

    // Hum is a sinusoid, so meanwhile the level's slope changes by up to its second derivative × elapsed. That moves the
    // level by ½ × the change × elapsed.
    let slope_change = HUM_CURVATURE * hum_slope * hum_slope * elapsed;
    let slope_variance = min(hum_slope * hum_slope, slope_change * slope_change);
    let level = before.level_covariance;
    let widened = Covariance(level.value + 0.25 * slope_variance * elapsed * elapsed, level.cross, level.slope + slope_variance);
    after.level_covariance = advance(widened, elapsed, 0.0);
    return after;
}

// One iteration's step for a trend that is already `moved` from its prediction. `covariance` is the updated P.
fn trend_step(covariance: Covariance, moved: vec2f, sums: vec2f, energies: vec2f, noise_precision: f32) -> vec2f {
    // What the sums would have been at the prediction.
    let predicted_sums = sums + moved * energies;
    return clamp(state_correction(covariance, predicted_sums * noise_precision) - moved, -MAX_TREND_STEP, MAX_TREND_STEP);
}

// Σ |e|² − Σ |e − step × d|² = step × (2 × sum − step × energy), for a detector's sum Σ Re(e d*) and its energy Σ |d|².
fn explained_by(step: vec2f, sums: vec2f, energies: vec2f) -> f32 {
    return dot(step, 2.0 * sums - step * energies);
}

// The measurement update, which leaves the `reader` with the new lock.
fn update_by_part(intervals: u32, predicted: RowTracker) -> RowTracker {
    var tracker = predicted;
    let own_time = predicted.lock.time_intervals + f32(reader.interval) - 0.5 * f32(intervals - 1);
    reader.correction = correction_at(tracker.lock, own_time);
    for (var iteration = 0u; iteration < FRAME_FIT_ITERATIONS; iteration++) {
        var sums = measure_part(intervals, tracker.noise);
        let energies = sums.decision_energy;
        let mse = sums.error_energy / sums.count;
        // Each detector sees one axis of the noise, which has half of its power.
        let noise_precision = 2.0 / max(min(mse, tracker.noise), MIN_ROW_NOISE);
        tracker.phase_covariance = update_covariance(predicted.phase_covariance, energies * noise_precision);
        tracker.level_covariance = update_covariance(predicted.level_covariance, energies * noise_precision);
        let phase_moved = tracker.lock.phase - predicted.lock.phase;
        let level_moved = tracker.lock.level - predicted.lock.level;
        let phase_step = trend_step(tracker.phase_covariance, phase_moved, sums.phase, energies, noise_precision);
        let level_step = trend_step(tracker.level_covariance, level_moved, sums.gain, energies, noise_precision);
        tracker.lock.phase += phase_step;
        tracker.lock.level += level_step;
        reader.correction = correction_at(tracker.lock, own_time);

        let by_both = explained_by(phase_step, sums.phase, energies) + explained_by(level_step, sums.gain, energies);
        let explained_energy = clamp(by_both, 0.0, MAX_EXPLAINED_FRACTION * sums.error_energy);
        sums.error_energy -= explained_energy;
        sums.unweighted_error_energy -= explained_energy;
        tracker.sums = sums;
        // The noise so far weighs as much as MIN_BLOCK symbols.
        let error_energy = tracker.noise * f32(MIN_BLOCK) + sums.error_energy;
        tracker.noise = max(error_energy / (f32(MIN_BLOCK) + sums.count), MIN_ROW_NOISE);

        // While all decisions are right, one step is exact.
        let were_decisions_right = mse < MAX_UNCODED_MSE && explained_energy < sums.error_energy;
        let negligible_energy = CONVERGED_FRACTION * sums.error_energy + CHANCE_STEP_RATIO * tracker.noise;
        if broadcast(u32(were_decisions_right || explained_energy < negligible_energy)) != 0 {
            break;
        }
    }
    return tracker;
}
