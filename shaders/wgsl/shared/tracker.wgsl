// The Kalman filters that follow a burst's phase, timing and level from block to block.
#import filter

struct Sums {
    count: f32,
    error: f32,
    energy: f32,
    gain: f32,
    phase: f32,
    slope: f32,
    timing: f32,
    timing_energy: f32,
}

fn slope_energy(sums: Sums) -> f32 {
    return sums.energy * (sums.count * sums.count - 1.0) / 12.0 + 1e-3;
}

fn explained(sums: Sums) -> f32 {
    return (sums.gain * sums.gain + sums.phase * sums.phase) / (sums.energy + 1e-3)
        + sums.slope * sums.slope / slope_energy(sums)
        + sums.timing * sums.timing / (sums.timing_energy + 1e-3);
}

fn block_noise(sums: Sums) -> f32 {
    let unexplained = max(sums.error - explained(sums), 0.02 * sums.error);
    return max(select(unexplained / max(sums.count - 2.0, 1.0), sums.error / sums.count, sums.count < 8.0), 1e-7);
}

fn advance(doubt: Doubt, symbols: f32, walk: f32) -> Doubt {
    let value = doubt.value + symbols * (2.0 * doubt.cross + symbols * doubt.growth + walk);
    return Doubt(value, doubt.cross + symbols * doubt.growth, doubt.growth);
}

// After measurements of the value and of the growth with these precisions.
fn narrow(doubt: Doubt, precisions: vec2f) -> Doubt {
    let area = max(doubt.value * doubt.growth - doubt.cross * doubt.cross, 0.0);
    let scale = 1.0 / (1.0 + dot(vec2f(doubt.value, doubt.growth), precisions) + area * precisions.x * precisions.y);
    return Doubt((doubt.value + area * precisions.y) * scale, doubt.cross * scale, (doubt.growth + area * precisions.x) * scale);
}

fn steer(doubt: Doubt, weighed_errors: vec2f) -> vec2f {
    return mat2x2f(doubt.value, doubt.cross, doubt.cross, doubt.growth) * weighed_errors;
}

fn new_tracker(plan: BurstPlan, lock: Lock, noise: f32) -> Tracker {
    return Tracker(lock, noise, Doubt(PHASE_PRIOR, 0.0, plan.omega_variance), Doubt(TIME_PRIOR, 0.0, DRIFT_PRIOR), GAIN_PRIOR);
}

struct Update {
    tracker: Tracker,
    gain: f32,
    // The phase at the block's centre, and its growth.
    turn: vec2f,
    hit: bool,
}

// Moves past the block that starts at symbol `at`, and steers by it unless an impulse hit it.
fn update(before: Tracker, plan: BurstPlan, at: u32, sums: Sums) -> Update {
    var tracker = before;
    let centre = 0.5 * (sums.count - 1.0);
    let noise = block_noise(sums);
    // A short preamble may show far too little noise, and the whole burst would then pass for an impulse.
    let ratio = IMPULSE_RATIO * f32(MIN_BLOCK) / f32(clamp(at, 1u, MIN_BLOCK));
    let hit = tracker.noise > 0.0 && noise > ratio * tracker.noise;
    let sureness = select(2.0 / max(noise, 0.5 * tracker.noise), 0.0, hit);
    if hit {
        tracker.noise *= 1.3;
    } else if tracker.noise == 0.0 {
        tracker.noise = noise;
    } else if sums.count >= 16.0 {
        tracker.noise = min(0.7 * tracker.noise + 0.3 * noise, 1.5 * noise);
    }

    let carrier = narrow(advance(tracker.carrier, centre, PHASE_WALK), vec2f(sums.energy, slope_energy(sums)) * sureness);
    let turn = steer(carrier, vec2f(sums.phase, sums.slope) * sureness);
    let timing_sureness = PULSE_SLOPE * PULSE_SLOPE * sums.timing_energy * sureness;
    let clock = narrow(advance(tracker.clock, centre, TIME_WALK), vec2f(timing_sureness, 0.0));
    let slip = steer(clock, vec2f(-PULSE_SLOPE * sums.timing * sureness, 0.0));
    tracker.gain_variance += plan.gain_walk * sums.count;
    tracker.gain_variance /= 1.0 + tracker.gain_variance * sums.energy * sureness;
    let gain = 1.0 / (1.0 + clamp(tracker.gain_variance * sums.gain * sureness, -0.5, 1.0));
    tracker.carrier = advance(carrier, sums.count - centre, PHASE_WALK);
    tracker.clock = advance(clock, sums.count - centre, TIME_WALK);

    tracker.lock.phase += turn.x - turn.y * centre;
    tracker.lock.omega += turn.y;
    tracker.lock.time += clamp(slip.x - slip.y * centre, -0.25, 0.25);
    tracker.lock.drift = clamp(tracker.lock.drift + slip.y, -1e-3, 1e-3);
    tracker.lock.gain *= gain;
    tracker.lock = lock_after(tracker.lock, i32(sums.count));
    return Update(tracker, gain, turn, hit);
}
