// Schur's recursion, which designs the prediction-error filter for an autocorrelation r at whole symbols.
//
// From f = g = r and E = r[0], each order m is one step of a lattice filter:
//
//   κ = −f[m] / E,   f[l] ← f[l] + κ g[l − 1],   g[l] ← g[l − 1] + κ* f[l],   E ×= 1 − |κ|²
//
// κ is the reflection coefficient, and E the power of the prediction error. The same lattice, run on a unit impulse, gives
// the filter's taps. Unlike Levinson's recursion it has no inner product, so each order takes a single barrier.
//
// In: r. Out: the taps and E. The twin is `levinson` in `predictor.rs`.
#import complex
#import workgroup

// The lower half of the threads each have one lag l of the correlations, and the upper half one tap.
const_assert THREADS == 2 * PREDICTOR_TAPS;

// One thread's part of an autocorrelation.
struct Autocorrelation {
    // r[0], which is the same for all threads.
    power: f32,
    // r[lid + 1] for the lower half of the threads, and 0 for the others.
    lag: vec2f,
}

// One thread's part of a prediction-error filter.
struct Design {
    // For the upper half of the threads, the tap for a lag of `lid` − PREDICTOR_TAPS + 1.
    tap: vec2f,
    // E, which is the same for all threads.
    error_power: f32,
    // It is false if rounding has made the recursion unstable.
    is_stable: bool,
}

// Each thread's g, and f[m]. Each has two copies, for even and for odd orders, so that writing needs no second barrier.
var<workgroup> shared_backward: array<vec2f, 2 * THREADS>;
var<workgroup> forward_at_order: array<vec2f, 2>;

fn design_predictor(own: Autocorrelation) -> Design {
    let is_tap = lid >= PREDICTOR_TAPS;
    // Index 0 is for a lag of 1.
    let index = lid % PREDICTOR_TAPS;
    var forward = own.lag;
    var backward = forward;
    var error_power = own.power;
    // g[0], which no thread has as its own lag. It is r[0] for the correlations, and the unit impulse for the taps.
    var backward_at_zero = select(vec2f(error_power, 0.0), ONE, is_tap);
    var is_stable = true;
    for (var order = 0u; order < PREDICTOR_TAPS; order++) {
        let copy_index = order % 2;
        shared_backward[copy_index * THREADS + lid] = backward;
        if lid == order {
            forward_at_order[copy_index] = forward;
        }
        workgroupBarrier();
        let delayed = select(shared_backward[copy_index * THREADS + max(lid, 1u) - 1], backward_at_zero, index == 0);
        // Once it is unstable, the remaining orders only keep the numbers finite.
        let reflection = select(ZERO, -forward_at_order[copy_index] / error_power, is_stable);
        is_stable &= norm_sqr(reflection) < 1.0;
        backward = add_product(delayed, conj(reflection), forward);
        forward = add_product(forward, reflection, delayed);
        // This is right for the taps. For the correlations it reaches only lags that no later order reads.
        backward_at_zero = conj(reflection);
        error_power *= select(1.0, 1.0 - norm_sqr(reflection), is_stable);
    }
    return Design(forward, error_power, is_stable);
}
