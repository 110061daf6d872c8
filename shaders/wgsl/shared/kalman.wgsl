// A Kalman filter of a value and its growth.
#import state

// So many symbols later, with a random walk of `walk` for each.
fn advance(covariance: Covariance, symbols: f32, walk: f32) -> Covariance {
    let value = covariance.value + symbols * (2.0 * covariance.cross + symbols * covariance.growth + walk);
    return Covariance(value, covariance.cross + symbols * covariance.growth, covariance.growth);
}

// After measurements of the value and of the growth with these precisions: P ← (P⁻¹ + diag(precisions))⁻¹.
fn narrow(before: Covariance, precisions: vec2f) -> Covariance {
    let determinant = max(before.value * before.growth - before.cross * before.cross, 0.0);
    let scale = 1.0 / (1.0 + dot(vec2f(before.value, before.growth), precisions) + determinant * precisions.x * precisions.y);
    let value = before.value + determinant * precisions.y;
    let growth = before.growth + determinant * precisions.x;
    return Covariance(value * scale, before.cross * scale, growth * scale);
}

// The corrections of the value and of the growth, from their measured errors times their precisions.
fn steer(covariance: Covariance, weighed_errors: vec2f) -> vec2f {
    return mat2x2f(covariance.value, covariance.cross, covariance.cross, covariance.growth) * weighed_errors;
}
