// A Kalman filter whose state is a value, such as a phase, and that value's slope for each symbol.
//
// Each `vec2f` here is such a pair: first the value's part, then the slope's. A measurement's precision is the inverse of
// its variance, and is 0 for a variable that was not measured. The twin is `Covariance` in `tracker.rs`.
#import state

// The time update, over n `symbols` in which the value's random walk has a variance of `walk` for each:
// P ← F P Fᵀ + diag(n × walk, 0), where F = (1 n; 0 1).
fn advance(covariance: Covariance, symbols: f32, walk: f32) -> Covariance {
    let value = covariance.value + symbols * (2.0 * covariance.cross + symbols * covariance.slope + walk);
    return Covariance(value, covariance.cross + symbols * covariance.slope, covariance.slope);
}

// The measurement update of the covariance: P ← (P⁻¹ + diag(precisions))⁻¹, written out so that P may be singular.
fn update_covariance(before: Covariance, precisions: vec2f) -> Covariance {
    let value_precision = precisions.x;
    let slope_precision = precisions.y;
    let determinant = max(before.value * before.slope - before.cross * before.cross, 0.0);
    let variances = vec2f(before.value, before.slope);
    let scale = 1.0 / (1.0 + dot(variances, precisions) + determinant * value_precision * slope_precision);
    let value = before.value + determinant * slope_precision;
    let slope = before.slope + determinant * value_precision;
    return Covariance(value * scale, before.cross * scale, slope * scale);
}

// The state's correction: the updated P times the weighted errors, which are the measured errors times their precisions.
fn state_correction(covariance: Covariance, weighted_errors: vec2f) -> vec2f {
    return mat2x2f(covariance.value, covariance.cross, covariance.cross, covariance.slope) * weighted_errors;
}
