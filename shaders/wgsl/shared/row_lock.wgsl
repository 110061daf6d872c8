// The carrier and level of a spread burst, as linear functions of time. The twin is `spread/row_lock.rs`.
//
//   symbol(t) = e^(level(t) + j phase(t)) × the point that was sent + noise
//
// The time t counts spreading intervals from the start of the burst's first frame. All rows of an interval are sent at
// once, so they share one phase and one level.
#import complex

// The least noise that a burst is taken to have, which keeps its precision finite.
const MIN_ROW_NOISE: f32 = 1e-7;

// Each `vec2f` is a trend: first a value, then its slope for each interval.
struct RowLock {
    // The time at which the trends have their values.
    time_intervals: f32,
    // In radians.
    phase: vec2f,
    // The natural logarithm of the amplitude that one grid unit has in the frame.
    level: vec2f,
}

// The factor e^(−level − j phase) that brings the symbols at a time to grid units.
//
// The level's slope is small, and is taken to first order.
fn correction_at(lock: RowLock, time_intervals: f32) -> vec2f {
    let elapsed = time_intervals - lock.time_intervals;
    let phasor = cis(-lock.phase.x - lock.phase.y * elapsed);
    let gain = exp(-lock.level.x) * (1.0 - lock.level.y * elapsed);
    return phasor * gain;
}
