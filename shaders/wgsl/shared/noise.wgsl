// Judges a band's measured noise, which `snapshot.wgsl` writes and `clean.wgsl` reads. The twins are
// `measured_noise.rs`, and `noise.rs` in `receiver/phy/src/estimate`.
#import bindings
#import schur

// The white noise that is added for a predictor's design, as diagonal loading.
fn loading(power: f32, burst_power: f32) -> f32 {
    return max(NEGLIGIBLE_NOISE_RATIO * burst_power, MIN_NOISE_TO_INGRESS * power);
}

// The band's measured noise, with its loading.
fn autocorrelation_of_noise(band: u32) -> Autocorrelation {
    let estimate = &band_states[band].noise.estimate;
    let lag = select(ZERO, (*estimate).lags[lid % PREDICTOR_TAPS], lid < PREDICTOR_TAPS);
    return Autocorrelation((*estimate).power + loading((*estimate).power, (*estimate).burst_power), lag);
}

// Whether a filter that is fitted to the estimate passes `min_gain` by more than chance, given the power that another leaves.
fn is_clear_gain(band: u32, design: Design, other_error_power: f32, min_gain: f32) -> bool {
    let snapshots = f32(band_states[band].noise.snapshots);
    return design.is_stable && other_error_power > design.error_power * (min_gain + CHANCE_PREDICTION_GAIN / snapshots);
}

// Whether the noise is so strong that it is cancelled at once. Most of it must be from whole bursts or from silence.
fn is_noise_strong(band: u32) -> bool {
    let noise = &band_states[band].noise;
    let threshold = max(0.5 * (*noise).estimate.power, STRONG_NOISE_RATIO * (*noise).estimate.burst_power);
    return (*noise).estimate.from_preambles < 0.5 && (*noise).predictable_power > threshold;
}
