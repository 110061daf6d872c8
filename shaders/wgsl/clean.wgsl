// Clean: the ingress survey, which finds a band's narrowband carriers and designs the filter that cancels them.
//
//   ring ─► periodogram ─► running spectrum ─► carriers ─► predictor ─► A(z) = 1 + Σ a[k] z^(−k)
//
// A(z) is a prediction-error filter, with a notch at each carrier. It is causal and starts with 1, so decision feedback
// can take the postcursor that it gives the signal back out, and the carriers cost almost no MER.
//
// This file decides which samples are surveyed, and whether the carriers are *confirmed*. A burst's first pass
// cancels only confirmed carriers.
//
// In: the ring's newest samples. Out: the carriers and A(z), in the band's `ingress`. The twin is `clean.rs`.
//
// A workgroup takes one band.
#import carriers
#import periodogram
#import predictor

const THREADS: u32 = 64;
// The count of a band's samples stops here, so that it never wraps.
const MAX_TOTAL_SAMPLES: u32 = 1u << 30;

var<workgroup> shared_survey: IngressSurvey;

// Fills `spectral_lines` from the first `bin_count` of `carrier_bins`, and lists the first MAX_CARRIERS carriers as the
// band's tones. Returns how many tones there are.
fn list_carriers(band: u32, bin_count: u32, bins_per_symbol_rate: f32, ingress_power: f32) -> u32 {
    var tone_count = 0u;
    for (var index = lid; index < bin_count; index += THREADS) {
        let own = carrier_bins[index];
        let carrier = carrier_of(index, bin_count);
        let from_centroid = f32(own.bin) - f32(CENTRE_BIN) - carrier.centre;
        let narrowed_bin = carrier.centre + notch_narrowing(carrier.variance) * from_centroid;
        spectral_lines[index] = Tone(narrowed_bin / bins_per_symbol_rate, own.excess / ingress_power);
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

struct FoundIngress {
    // It is 0 if there is nothing to cancel.
    carriers: u32,
    // The carriers are too strong to be anything but ingress, and so are confirmed at once.
    is_strong: bool,
}

// Replaces the band's latest tones and its filter, if the running spectrum has narrowband carriers.
fn find_ingress(band_step: BandStep, periodograms: u32) -> FoundIngress {
    let bins_per_symbol_rate = f32(SURVEY_BINS) / band_step.ring.samples_per_symbol;
    let detector = new_detector(bins_per_symbol_rate, periodograms);
    let above_floor = own_bins_above_floor(detector);
    if !any_of(above_floor != 0) {
        return FoundIngress();
    }
    mark_carriers(detector, above_floor);
    let bin_count = list_carrier_bins(detector.noise_floor.power);
    if bin_count == 0 || f32(bin_count) > MAX_INGRESS_WIDTH * bins_per_symbol_rate {
        return FoundIngress();
    }
    let power = sum_ingress_power(detector, bin_count);
    // The floor's power in a bandwidth of the symbol rate.
    let wideband_power = detector.noise_floor.power * bins_per_symbol_rate;
    let tone_count = list_carriers(band_step.band, bin_count, bins_per_symbol_rate, power.total);
    let is_stable = design_whitener(band_step.band, bin_count, PREDICTOR_NOISE_RATIO * wideband_power / power.total);
    return FoundIngress(select(0u, tone_count, is_stable), power.certain > STRONG_INGRESS_RATIO * wideband_power);
}

// Ring samples from one periodogram to the next.
fn survey_stride(band: u32, periodograms: u32, is_urgent: bool) -> u32 {
    var stride = DENSE_STRIDE;
    if lid == 0 && !is_urgent && periodograms == SURVEY_DEPTH {
        let is_cancelling = band_states[band].ingress[LATEST].carriers > 0 && band_states[band].confirmation > 0;
        stride = select(SPARSE_STRIDE, CANCELLING_STRIDE, is_cancelling);
    }
    return broadcast(stride);
}

// A band's `confirmation` after a survey.
fn next_confirmation(confirmation: u32, found: FoundIngress) -> u32 {
    if found.carriers == 0 {
        return max(confirmation, 1u) - 1;
    }
    return select(0u, CONFIRMATION_SURVEYS, found.is_strong || confirmation > 0);
}

// Surveys the latest batch's samples, if enough have come for a periodogram.
//
// An urgent survey follows a failed burst. It takes the same samples a second time, and densely.
fn clean(band_step: BandStep, before: IngressSurvey, is_urgent: bool) -> IngressSurvey {
    let stride = survey_stride(band_step.band, before.periodograms, is_urgent);
    var survey = before;
    survey.unsurveyed_samples += survey.last_new_samples;
    let count = min(survey.unsurveyed_samples / stride, SURVEY_DEPTH);
    if count == 0 || survey.total_samples < SURVEY_BINS + LEADING_SILENCE {
        return survey;
    }
    // The periodograms are spread evenly over the recent samples, and the last ends at the newest.
    let recent_samples = min(survey.unsurveyed_samples, max(survey.last_new_samples, stride));
    let usable_samples = survey.total_samples - SURVEY_BINS - LEADING_SILENCE;
    let spacing = min(recent_samples, usable_samples) / count;
    survey.unsurveyed_samples = 0;
    load_own_bins(band_step.band);
    for (var left = count; left > 0; left--) {
        survey.periodograms = min(survey.periodograms + 1, SURVEY_DEPTH);
        add_periodogram(band_step.ring, survey.last_end - SURVEY_BINS - (left - 1) * spacing, survey.periodograms);
    }
    store_own_bins(band_step.band);

    let found = find_ingress(band_step, survey.periodograms);
    if lid == 0 {
        let state = &band_states[band_step.band];
        (*state).ingress[LATEST].carriers = found.carriers;
        (*state).confirmation = next_confirmation((*state).confirmation, found);
    }
    return survey;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let band_step = band_steps[workgroup_id.x];
    let state = &band_states[band_step.band];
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
        let is_due = select(band_step.new_samples > 0, needs_urgent_survey && survey.last_new_samples > 0, is_urgent);
        if is_due {
            survey = clean(band_step, survey, is_urgent);
            if is_urgent {
                // No batch is surveyed a third time.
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
