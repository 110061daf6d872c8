// The Kalman filters that follow a burst's phase, timing and level from block to block.
#import interpolate
#import kalman

// Sums over one block, of decisions d and errors e.
struct BlockSums {
    count: f32,
    // |e|² and |d|².
    error: f32,
    energy: f32,
    // The real and imaginary parts of e × conj(d).
    gain: f32,
    phase: f32,
    // `phase`, weighted by the distance from the block's centre.
    slope: f32,
    // Mueller and Müller's detector: the error along the difference of the two neighbouring decisions, and that
    // difference's energy.
    timing: f32,
    timing_energy: f32,
}

fn slope_energy(sums: BlockSums) -> f32 {
    return sums.energy * (sums.count * sums.count - 1.0) / 12.0 + 1e-3;
}

fn explained_by_timing(sums: BlockSums) -> f32 {
    return sums.timing * sums.timing / (sums.timing_energy + 1e-3);
}

// The part of the error that a better lock would remove.
fn explained(sums: BlockSums) -> f32 {
    return (sums.gain * sums.gain + sums.phase * sums.phase) / (sums.energy + 1e-3)
        + sums.slope * sums.slope / slope_energy(sums)
        + explained_by_timing(sums);
}

// For each symbol. The fit takes four real degrees of freedom.
fn block_noise(sums: BlockSums) -> f32 {
    let unexplained = max(sums.error - explained(sums), 0.02 * sums.error);
    return max(select(unexplained / max(sums.count - 2.0, 1.0), sums.error / sums.count, sums.count < 8.0), 1e-7);
}

// Whether the lock was too far off for one linear step to correct it.
fn is_unsettled(sums: BlockSums) -> bool {
    let by_chance = 8.0 * block_noise(sums);
    return explained(sums) > SETTLED_FRACTION * sums.energy + by_chance
        || explained_by_timing(sums) > SETTLED_TIMING_FRACTION * sums.energy + by_chance;
}

fn new_tracker(params: BurstParams, lock: Lock, noise: f32) -> Tracker {
    let carrier = Covariance(PHASE_PRIOR, 0.0, params.omega_variance);
    return Tracker(lock, noise, carrier, Covariance(TIME_PRIOR, 0.0, DRIFT_PRIOR), GAIN_PRIOR);
}

struct Update {
    tracker: Tracker,
    gain: f32,
    // The phase at the block's centre, and its growth.
    turn: vec2f,
    hit: bool,
}

// Moves past the block that starts at symbol `at`, and steers by it unless an impulse hit it.
fn update(before: Tracker, params: BurstParams, at: u32, sums: BlockSums) -> Update {
    var tracker = before;
    let centre = 0.5 * (sums.count - 1.0);
    let noise = block_noise(sums);
    // A short preamble may show far too little noise, and the whole burst would then pass for an impulse.
    let ratio = IMPULSE_RATIO * f32(MIN_BLOCK) / f32(clamp(at, 1u, MIN_BLOCK));
    let hit = tracker.noise > 0.0 && noise > ratio * tracker.noise;
    // Twice the inverse noise: each measurement sees one axis of it.
    let weight = select(2.0 / max(noise, 0.5 * tracker.noise), 0.0, hit);
    if hit {
        tracker.noise *= 1.3;
    } else if tracker.noise == 0.0 {
        tracker.noise = noise;
    } else if sums.count >= 16.0 {
        tracker.noise = min(0.7 * tracker.noise + 0.3 * noise, 1.5 * noise);
    }

    let carrier = narrow(advance(tracker.carrier, centre, PHASE_WALK), vec2f(sums.energy, slope_energy(sums)) * weight);
    let turn = steer(carrier, vec2f(sums.phase, sums.slope) * weight);
    let timing_precision = PULSE_SLOPE * PULSE_SLOPE * sums.timing_energy * weight;
    let clock = narrow(advance(tracker.clock, centre, TIME_WALK), vec2f(timing_precision, 0.0));
    let slip = steer(clock, vec2f(-PULSE_SLOPE * sums.timing * weight, 0.0));
    tracker.gain_variance += params.gain_walk * sums.count;
    tracker.gain_variance /= 1.0 + tracker.gain_variance * sums.energy * weight;
    let gain = 1.0 / (1.0 + clamp(tracker.gain_variance * sums.gain * weight, -0.5, 1.0));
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
