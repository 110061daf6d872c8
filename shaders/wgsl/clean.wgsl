// Clean: the ingress survey, which finds a band's narrowband carriers and designs the filter that cancels its ingress.
//
//   ring ─► periodogram ─► running spectrum ─► carriers ─┬─► predictor ─► A(z) = 1 + Σ a[k] z^(−k)
//                           snapshots ─► measured noise ─┘
//
// A(z) is a prediction-error filter, with a notch at each interferer. It is causal and starts with 1, so decision
// feedback can take the postcursor that it gives the signal back out, and the ingress costs little MER.
//
// The periodograms show a strong carrier at once, even under bursts that fail. The measured noise is slower, but also
// shows wide noise and weak carriers. It joins the design only if that clearly leaves less of it.
//
// This file decides which samples are surveyed, which design is used, and whether the ingress is *confirmed*. A
// burst's first pass cancels only confirmed ingress.
//
// In: the ring's newest samples, and the measured noise. Out: the carriers and A(z), in the band's `ingress`. The twin is
// `clean.rs`.
//
// A workgroup takes one band.
#import carriers
#import noise
#import periodogram
#import predictor

const THREADS: u32 = 64;
// The count of a band's samples stops here, so that it never wraps.
const MAX_TOTAL_SAMPLES: u32 = 1u << 30;

var<workgroup> shared_survey: IngressSurvey;

// Fills `spectral_lines` from the first `bin_count` of `carrier_bins`, and lists the first MAX_CARRIERS carriers as the
// band's tones. Returns how many tones there are.
fn list_carriers(band: u32, bin_count: u32, bins_per_symbol_rate: f32) -> u32 {
    var tone_count = 0u;
    for (var index = lid; index < bin_count; index += THREADS) {
        let own = carrier_bins[index];
        let carrier = carrier_of(index, bin_count);
        let from_centroid = f32(own.bin) - f32(CENTRE_BIN) - carrier.centre;
        let narrowed_bin = carrier.centre + notch_narrowing(carrier.variance) * from_centroid;
        spectral_lines[index] = Tone(narrowed_bin / bins_per_symbol_rate, own.excess);
        if starts_carrier(index) {
            let tone_index = carriers_below(own.bin);
            if tone_index < MAX_CARRIERS {
                let tone = Tone(carrier.centre / bins_per_symbol_rate, carrier.power);
                band_states[band].ingress[LATEST].tones[tone_index] = tone;
                tone_count = tone_index + 1;
            }
        }
    }
    return max_of(tone_count);
}

struct FoundCarriers {
    // How many of the band's latest tones they fill. It is 0 if there are none.
    count: u32,
    // They are too strong to be anything but ingress, and so are confirmed at once.
    is_strong: bool,
    // The floor's power in a bandwidth of the symbol rate.
    wideband_power: f32,
    autocorrelation: Autocorrelation,
}

// Replaces the band's latest tones, if the running spectrum has narrowband carriers.
fn find_carriers(band_step: BandStep, periodograms: u32) -> FoundCarriers {
    let bins_per_symbol_rate = f32(SURVEY_BINS) / band_step.ring.samples_per_symbol;
    let detector = new_detector(bins_per_symbol_rate, periodograms);
    let above_floor = own_bins_above_floor(detector);
    if !any_of(above_floor != 0) {
        return FoundCarriers();
    }
    mark_carriers(detector, above_floor);
    let bin_count = list_carrier_bins(detector.noise_floor.power);
    if bin_count == 0 || f32(bin_count) > MAX_INGRESS_WIDTH * bins_per_symbol_rate {
        return FoundCarriers();
    }
    let power = sum_ingress_power(detector, bin_count);
    let wideband_power = detector.noise_floor.power * bins_per_symbol_rate;
    let tone_count = list_carriers(band_step.band, bin_count, bins_per_symbol_rate);
    let is_strong = power.certain > STRONG_INGRESS_RATIO * wideband_power;
    return FoundCarriers(tone_count, is_strong, wideband_power, autocorrelation_of_lines(bin_count, power.total));
}

// The filter for the measured noise and the carriers together. It is marked as stable only if it clearly leaves less of
// that noise than the `present` filter, which is for the carriers alone.
fn design_with_measured_noise(band: u32, of_carriers: Autocorrelation, present: Design) -> Design {
    let measured = autocorrelation_of_noise(band);
    let loaded = with_white_noise(of_carriers, 0.0);
    var design = design_predictor(Autocorrelation(measured.power + loaded.power, measured.lag + loaded.lag));
    let present_error_power = error_power_of(measured, select(ZERO, present.tap, present.is_stable));
    let min_gain = select(MIN_PREDICTION_GAIN, MIN_GAIN_OVER_CARRIERS, present.is_stable);
    design.is_stable = is_clear_gain(band, design, present_error_power, min_gain);
    return design;
}

// Replaces the band's latest carriers and its filter, and updates its confirmation.
fn find_ingress(band_step: BandStep, periodograms: u32) {
    let state = &band_states[band_step.band];
    let carriers = find_carriers(band_step, periodograms);
    var of_carriers = Design();
    if carriers.count > 0 {
        let white_noise = PREDICTOR_NOISE_RATIO * carriers.wideband_power;
        of_carriers = design_predictor(with_white_noise(carriers.autocorrelation, white_noise));
    }
    var better = Design();
    if broadcast(u32((*state).noise.predictable_power > 0.0)) != 0 {
        better = design_with_measured_noise(band_step.band, carriers.autocorrelation, of_carriers);
    }
    let has_whitener = of_carriers.is_stable || better.is_stable;
    if has_whitener && lid >= PREDICTOR_TAPS {
        (*state).ingress[LATEST].whitener[lid - PREDICTOR_TAPS] = select(of_carriers.tap, better.tap, better.is_stable);
    }
    if lid == 0 {
        (*state).ingress[LATEST].carriers = select(0u, carriers.count, of_carriers.is_stable);
        (*state).ingress[LATEST].has_whitener = u32(has_whitener);
        (*state).noise.is_in_use = u32(better.is_stable);
        let is_strong = carriers.is_strong || is_noise_strong(band_step.band);
        (*state).confirmation = next_confirmation((*state).confirmation, has_whitener, is_strong);
    }
}

// Ring samples from one periodogram to the next.
fn survey_stride(band: u32, periodograms: u32, is_urgent: bool) -> u32 {
    var stride = DENSE_STRIDE;
    if lid == 0 && !is_urgent && periodograms == SURVEY_DEPTH {
        let is_cancelling = band_states[band].ingress[LATEST].has_whitener != 0 && band_states[band].confirmation > 0;
        stride = select(SPARSE_STRIDE, CANCELLING_STRIDE, is_cancelling);
    }
    return broadcast(stride);
}

// A band's `confirmation` after a survey.
fn next_confirmation(confirmation: u32, has_whitener: bool, is_strong: bool) -> u32 {
    if !has_whitener {
        return max(confirmation, 1u) - 1;
    }
    return select(0u, CONFIRMATION_SURVEYS, is_strong || confirmation > 0);
}

// Whether new snapshots call for a new design. The request is then cleared.
fn take_design_request(band: u32) -> bool {
    var needs_design = 0u;
    if lid == 0 {
        needs_design = band_states[band].noise.needs_design;
        band_states[band].noise.needs_design = 0;
    }
    return broadcast(needs_design) != 0;
}

// Surveys the latest batch's samples, if enough have come for a periodogram, and takes in new snapshots.
//
// An urgent survey follows a failed burst. It takes the same samples a second time, and densely.
fn clean(band_step: BandStep, before: IngressSurvey, is_urgent: bool) -> IngressSurvey {
    let stride = survey_stride(band_step.band, before.periodograms, is_urgent);
    var survey = before;
    survey.unsurveyed_samples += survey.last_new_samples;
    let count = min(survey.unsurveyed_samples / stride, SURVEY_DEPTH);
    let has_samples = survey.last_new_samples > 0 && count > 0 && survey.total_samples >= SURVEY_BINS + LEADING_SILENCE;
    let has_new_noise = take_design_request(band_step.band);
    if !has_samples && (!has_new_noise || survey.periodograms == 0) {
        return survey;
    }
    load_own_bins(band_step.band);
    if has_samples {
        // The periodograms are spread evenly over the recent samples, and the last ends at the newest.
        let recent_samples = min(survey.unsurveyed_samples, max(survey.last_new_samples, stride));
        let usable_samples = survey.total_samples - SURVEY_BINS - LEADING_SILENCE;
        let spacing = min(recent_samples, usable_samples) / count;
        survey.unsurveyed_samples = 0;
        for (var left = count; left > 0; left--) {
            survey.periodograms = min(survey.periodograms + 1, SURVEY_DEPTH);
            add_periodogram(band_step.ring, survey.last_end - SURVEY_BINS - (left - 1) * spacing, survey.periodograms);
        }
        store_own_bins(band_step.band);
    }
    find_ingress(band_step, survey.periodograms);
    return survey;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let band_step = band_steps[workgroup_id.x];
    let state = &band_states[band_step.band];
    add_snapshots(band_step.band);
    if lid == 0 {
        shared_survey = (*state).survey;
    }
    let needs_urgent_survey = broadcast((*state).needs_urgent_survey) != 0;
    var survey = workgroupUniformLoad(&shared_survey);
    // The urgent survey of the batch before comes first, and then the usual one of this tick's samples. As a loop, they
    // share one copy of the code.
    for (var survey_index = 0u; survey_index < 2; survey_index++) {
        let is_urgent = survey_index == 0;
        if !is_urgent && band_step.new_samples > 0 {
            survey.last_end = band_step.ring_end;
            survey.last_new_samples = band_step.new_samples;
            survey.total_samples = min(survey.total_samples + band_step.new_samples, MAX_TOTAL_SAMPLES);
        }
        let is_due = select(band_step.new_samples > 0, needs_urgent_survey, is_urgent);
        if is_due {
            survey = clean(band_step, survey, is_urgent);
            if is_urgent {
                // No batch's samples are surveyed a third time.
                survey.last_new_samples = 0;
            }
        }
        if is_urgent {
            // Retries are of bursts from before this tick's samples, so they take the ingress as it stands here.
            storageBarrier();
            if lid == 0 {
                (*state).ingress[FOR_RETRIES] = (*state).ingress[LATEST];
            }
            storageBarrier();
        }
    }
    if lid == 0 {
        (*state).survey = survey;
    }
}
