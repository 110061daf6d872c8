// Linear prediction of a band's ingress: Schur's recursion designs the prediction-error filter.
//
// The autocorrelation r at whole symbols follows from the carriers' spectrum, with white noise added at lag 0:
//
//   r[l] = Σ (P[b] / P) e^(j ω[b] l),   r[0] = 1 + noise / P
//
// Bin b has the power P[b] and the frequency ω[b], and P is their total power. From f = g = r and E = r[0], each order m
// is then one step of a lattice filter:
//
//   κ = −f[m] / E,   f[l] ← f[l] + κ g[l − 1],   g[l] ← g[l − 1] + κ* f[l],   E ×= 1 − |κ|²
//
// κ is the reflection coefficient, and E the power of the prediction error. The same lattice, run on a unit impulse, gives
// the filter's taps. Unlike Levinson's recursion it has no inner product, so each order takes a single barrier.
//
// In: `spectral_lines`. Out: the band's latest whitening filter. The twin is `predictor.rs`.
#import carriers

// The lower half of the threads each have one lag l of the correlations, and the upper half one tap.
const_assert THREADS == 2 * PREDICTOR_TAPS;

// Added to a carrier's spectral variance, so that dividing by it is safe.
const VARIANCE_GUARD: f32 = 1e-9;

// For each entry of `carrier_bins`: the frequency to notch, in units of the symbol rate, and P[b] / P.
var<workgroup> spectral_lines: array<Tone, MAX_CARRIER_BINS>;
// Each thread's g, and f[m]. Each has two copies, for even and for odd orders, so that writing needs no second barrier.
var<workgroup> shared_backward: array<vec2f, 2 * THREADS>;
var<workgroup> forward_at_order: array<vec2f, 2>;

// The factor by which a carrier's bins are moved towards its centre, to take out the width that the Hann window gave it.
//
// A needlessly wide notch has large taps, which propagate wrong decisions.
fn notch_narrowing(measured_variance: f32) -> f32 {
    let variance_ratio = NOTCH_WIDTH_MARGIN * (1.0 - WINDOW_VARIANCE / (measured_variance + VARIANCE_GUARD));
    return sqrt(clamp(variance_ratio, MIN_NOTCH_VARIANCE_RATIO, 1.0));
}

// Designs the filter for the first `line_count` of `spectral_lines`. Returns false if rounding has made it unstable.
fn design_whitener(band: u32, line_count: u32, noise_to_ingress: f32) -> bool {
    let is_tap = lid >= PREDICTOR_TAPS;
    // Index 0 is for a lag of 1.
    let index = lid % PREDICTOR_TAPS;
    var forward = ZERO;
    for (var at = 0u; at < line_count && !is_tap; at++) {
        forward += spectral_lines[at].power * cis_turns(spectral_lines[at].frequency * f32(index + 1));
    }
    var backward = forward;
    var error_power = 1.0 + max(noise_to_ingress, MIN_NOISE_TO_INGRESS);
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
    if is_tap {
        band_states[band].ingress[LATEST].whitener[index] = forward;
    }
    return is_stable;
}
