// Linear prediction of a band's ingress: the autocorrelation of its carriers, and the error that a given filter leaves.
//
// The autocorrelation r at whole symbols follows from the carriers' spectrum. The band's measured noise may be added to
// it, and white noise is added at lag 0:
//
//   r[l] = Σ P[b] e^(j ω[b] l) + measured[l]
//
// Bin b has the power P[b] and the frequency ω[b]. `schur.wgsl` designs the prediction-error filter for r.
//
// In: `spectral_lines`. Out: r. The twin is `predictor.rs`.
#import carriers
#import schur

// Added to a carrier's spectral variance, so that dividing by it is safe.
const VARIANCE_GUARD: f32 = 1e-9;

// For each entry of `carrier_bins`: the frequency to notch, in units of the symbol rate, and P[b].
var<workgroup> spectral_lines: array<Tone, MAX_CARRIER_BINS>;
// The taps of the filter whose error is being worked out.
var<workgroup> shared_taps: array<vec2f, PREDICTOR_TAPS>;

// The factor by which a carrier's bins are moved towards its centre, to take out the width that the Hann window gave it.
//
// A needlessly wide notch has large taps, which propagate wrong decisions.
fn notch_narrowing(measured_variance: f32) -> f32 {
    let variance_ratio = NOTCH_WIDTH_MARGIN * (1.0 - WINDOW_VARIANCE / (measured_variance + VARIANCE_GUARD));
    return sqrt(clamp(variance_ratio, MIN_NOTCH_VARIANCE_RATIO, 1.0));
}

// The autocorrelation of the first `line_count` of `spectral_lines`, whose total is `power`.
fn autocorrelation_of_lines(line_count: u32, power: f32) -> Autocorrelation {
    var lag = ZERO;
    for (var at = 0u; at < line_count && lid < PREDICTOR_TAPS; at++) {
        lag += spectral_lines[at].power * cis_turns(spectral_lines[at].frequency * f32(lid + 1));
    }
    return Autocorrelation(power, lag);
}

// Adds white noise of this power, or of as much as keeps the recursion stable.
fn with_white_noise(own: Autocorrelation, power: f32) -> Autocorrelation {
    return Autocorrelation(own.power + max(power, MIN_NOISE_TO_INGRESS * own.power), own.lag);
}

// The power that any filter leaves: Σ a[i] a*[k] r[k − i], with a[0] = 1. `tap` is as in `Design`.
fn error_power_of(own: Autocorrelation, tap: vec2f) -> f32 {
    if lid >= PREDICTOR_TAPS {
        shared_taps[lid - PREDICTOR_TAPS] = tap;
    }
    workgroupBarrier();
    var term = own.power * norm_sqr(tap);
    if lid < PREDICTOR_TAPS {
        // The filter's own autocorrelation at this thread's lag.
        var correlation = shared_taps[lid];
        for (var index = 0u; index + lid + 1 < PREDICTOR_TAPS; index++) {
            correlation = add_product(correlation, conj(shared_taps[index]), shared_taps[index + lid + 1]);
        }
        term = 2.0 * dot(own.lag, correlation);
    }
    return own.power + sum_four(vec4f(term)).x;
}
