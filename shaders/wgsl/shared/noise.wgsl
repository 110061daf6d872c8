// Averages and judges a band's snapshots, which `snapshot.wgsl` writes and `clean.wgsl` reads. The twins are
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

// Judges whether the band's noise is white, now that its estimate has changed.
fn review_noise(band: u32) {
    let measured = autocorrelation_of_noise(band);
    let design = design_predictor(measured);
    if lid == 0 {
        let noise = &band_states[band].noise;
        let is_coloured = is_clear_gain(band, design, measured.power, MIN_PREDICTION_GAIN);
        (*noise).predictable_power = select(0.0, measured.power - design.error_power, is_coloured);
        (*noise).needs_design = u32(is_coloured || (*noise).is_in_use != 0);
    }
}

// Takes the last tick's snapshots into the band's running mean, in order.
fn add_snapshots(band: u32) {
    let noise = &band_states[band].noise;
    let estimate = &(*noise).estimate;
    if broadcast((*noise).latest[0].is_new) == 0 {
        return;
    }
    var weight = (*estimate).weight;
    var has_changed = false;
    for (var entry = 0u; entry < MAX_SNAPSHOTS && (*noise).latest[entry].is_new != 0; entry++) {
        let snapshot = &(*noise).latest[entry].estimate;
        if lid == 0 {
            let has_high_error = (*noise).latest[entry].has_high_error != 0;
            (*noise).snapshots_wanted = select(max((*noise).snapshots_wanted, 1u) - 1, NOISE_DEPTH, has_high_error);
        }
        if (*snapshot).weight == 0.0 {
            continue;
        }
        has_changed = true;
        weight = weight * (1.0 - 1.0 / f32(NOISE_DEPTH)) + (*snapshot).weight;
        let share = (*snapshot).weight / weight;
        if lid < PREDICTOR_TAPS {
            (*estimate).lags[lid] += share * ((*snapshot).lags[lid] - (*estimate).lags[lid]);
        }
        if lid == 0 {
            (*estimate).from_preambles += share * ((*snapshot).from_preambles - (*estimate).from_preambles);
            (*estimate).burst_power += share * ((*snapshot).burst_power - (*estimate).burst_power);
            (*estimate).power += share * ((*snapshot).power - (*estimate).power);
            (*noise).snapshots = min((*noise).snapshots + 1, NOISE_DEPTH);
        }
    }
    // All threads must have read the old weight and the flags before they change, and must then see the new mean.
    storageBarrier();
    if lid < MAX_SNAPSHOTS {
        (*noise).latest[lid].is_new = 0;
    }
    if lid == 0 {
        (*estimate).weight = weight;
    }
    if broadcast(u32(has_changed)) != 0 {
        review_noise(band);
    }
    storageBarrier();
}
