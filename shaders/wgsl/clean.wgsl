// Clean: find narrowband ingress in a band's spectrum, and design the prediction-error filter that notches it.
// One workgroup takes a band.
#import periodogram

const THREADS: u32 = 64;
const CENTRE: u32 = SURVEY_BINS / 2;
const MASK_WORDS: u32 = SURVEY_BINS / 32;
// More than MAX_INGRESS_WIDTH of a band's bins.
const MAX_CARRIER_BINS: u32 = 96;

// A bin that belongs to a carrier.
struct CarrierBin {
    bin: u32,
    // Its power above the floor.
    excess: f32,
}

// Consecutive bins that hold one carrier.
struct Hump {
    power: f32,
    // In bins from the band's centre, and in bins squared.
    centre: f32,
    variance: f32,
}

var<workgroup> spectrum: array<Bin, SURVEY_BINS>;
// A bit for each bin that belongs to a carrier: while they are set, and afterwards.
var<workgroup> marks: array<atomic<u32>, MASK_WORDS>;
var<workgroup> covered: array<u32, MASK_WORDS>;
var<workgroup> carrier_bins: array<CarrierBin, MAX_CARRIER_BINS>;
// For each of those: the frequency to notch, in units of the symbol rate, and its share of the ingress's power.
var<workgroup> spectral_lines: array<Tone, MAX_CARRIER_BINS>;
// Two of each, used in turn: the recursion's backward terms, and the forward error that the next order cancels.
var<workgroup> backward: array<vec2f, 2 * THREADS>;
var<workgroup> next_error: array<vec2f, 2>;
var<workgroup> shared_survey: IngressSurvey;

// The mean of the band's flat part, over the bins of at most `limit` octaves.
fn mean_below(width: f32, limit: f32) -> Bin {
    let flat_half = u32(0.4 * width) / 16 * 16;
    var sums = vec4f();
    // No branches: SwiftShader's compiler does not finish sixteen in a row, each with a short-circuit in it.
#unroll R 16
    let counts$R = (lid + $R * THREADS + flat_half - CENTRE < 2 * flat_half) & (bins[$R].octaves <= limit);
    sums += vec4f(select(vec3f(), vec3f(bins[$R].power, bins[$R].octaves, 1.0), counts$R), 0.0);
#end
    let all = sum_four(sums);
    return Bin(all.x / max(all.z, 1.0), all.y / max(all.z, 1.0));
}

fn is_above(bin: Bin, under: Bin, steady: f32) -> bool {
    return (bin.octaves > under.octaves + steady) | (bin.power > SUDDEN_EXCESS_RATIO * under.power);
}

fn is_in_band(bin: u32, width: f32) -> bool {
    let reach = u32(0.62 * width);
    return bin + reach - CENTRE < 2 * reach;
}

// Sets `covered`. `suspects` has a bit for each of this thread's bins that stands above the floor.
fn mark_carriers(suspects: u32, width: f32, steady: f32) {
#unroll R 16
    spectrum[lid + $R * THREADS] = bins[$R];
#end
    if lid < MASK_WORDS {
        atomicStore(&marks[lid], 0u);
    }
    workgroupBarrier();
    for (var left = suspects; left != 0; left &= left - 1) {
        let bin = lid + firstTrailingBit(left) * THREADS;
        // An alternating preamble has a line at each edge of the band; a carrier has no such twin.
        let twin = select(bin - u32(round(width)), bin + u32(round(width)), bin < CENTRE);
        if !is_in_band(twin, width) || is_above(spectrum[bin], spectrum[twin], steady) {
            for (var near = bin - CARRIER_SKIRT_BINS; near <= bin + CARRIER_SKIRT_BINS; near++) {
                atomicOr(&marks[near / 32], 1u << (near % 32));
            }
        }
    }
    workgroupBarrier();
    if lid < MASK_WORDS {
        covered[lid] = atomicLoad(&marks[lid]);
    }
    workgroupBarrier();
}

// Lists the covered bins in order, as far as there is room. Returns how many there are.
fn list_bins(floor_power: f32) -> u32 {
    var before = 0u;
    var count = 0u;
    for (var word = 0u; word < MASK_WORDS; word += 4) {
#unroll I 4
        let ones$I = countOneBits(covered[word + $I]);
        before += select(0u, ones$I, word + $I < lid);
        count += ones$I;
#end
    }
    if lid < MASK_WORDS {
        for (var left = covered[lid]; left != 0 && before < MAX_CARRIER_BINS; left &= left - 1) {
            let bin = 32 * lid + firstTrailingBit(left);
            carrier_bins[before] = CarrierBin(bin, max(spectrum[bin].power - floor_power, 1e-30));
            before++;
        }
    }
    return broadcast(count);
}

fn starts_hump(index: u32) -> bool {
    return index == 0 || carrier_bins[index - 1].bin + 1 != carrier_bins[index].bin;
}

// The hump that a listed bin is in.
fn hump_of(index: u32, count: u32) -> Hump {
    var first = index;
    while !starts_hump(first) {
        first--;
    }
    var end = first;
    var power = 0.0;
    var moment = 0.0;
    while end == first || (end < count && !starts_hump(end)) {
        power += carrier_bins[end].excess;
        moment += carrier_bins[end].excess * f32(end - first);
        end++;
    }
    let mean = moment / power;
    var variance = 0.0;
    for (var at = first; at < end; at++) {
        variance += carrier_bins[at].excess / power * (f32(at - first) - mean) * (f32(at - first) - mean);
    }
    return Hump(power, f32(carrier_bins[first].bin) - f32(CENTRE) + mean, variance);
}

// Fills `spectral_lines`, and lists each hump as a tone. Returns how many tones there are.
fn describe_humps(band: u32, count: u32, width: f32, total: f32) -> u32 {
    var tones = 0u;
    for (var index = lid; index < count; index += THREADS) {
        let hump = hump_of(index, count);
        // The window's own width is taken out: a needlessly wide notch has large taps, which pass wrong decisions on.
        let own_share = NOTCH_WIDTH_MARGIN * (1.0 - WINDOW_VARIANCE / (hump.variance + 1e-9));
        let narrowing = sqrt(clamp(own_share, MIN_NOTCH_VARIANCE_RATIO, 1.0));
        let place = hump.centre + narrowing * (f32(carrier_bins[index].bin) - f32(CENTRE) - hump.centre);
        spectral_lines[index] = Tone(place / width, carrier_bins[index].excess / total);
        if starts_hump(index) {
            // A hump starts at each covered bin whose lower neighbour is not.
            let bin = carrier_bins[index].bin;
            var earlier = 0u;
            for (var word = 1u; word <= bin / 32; word++) {
                let starts = covered[word] & ~((covered[word] << 1) | (covered[word - 1] >> 31));
                earlier += countOneBits(extractBits(starts, 0u, min(bin - 32 * word, 32u)));
            }
            if earlier < MAX_CARRIERS {
                band_states[band].ingress[LATEST].tones[earlier] = Tone(hump.centre / width, hump.power);
                tones = earlier + 1;
            }
        }
    }
    return max_of(tones);
}

// Schur's recursion on the autocorrelation of the carriers and the noise, at whole symbols. The lower 32 threads each
// keep one lag of the errors' correlations, and the upper 32 one tap of the filter; the same lattice updates both.
// Returns whether the prediction error stayed positive.
fn design_notch(band: u32, count: u32, noise_share: f32) -> bool {
    let is_tap = lid >= PREDICTOR_TAPS;
    let index = lid % PREDICTOR_TAPS;
    var forward = ZERO;
    for (var at = 0u; at < count && !is_tap; at++) {
        forward += spectral_lines[at].power * cis_turns(spectral_lines[at].frequency * f32(index + 1));
    }
    var own_backward = forward;
    var error = 1.0 + max(noise_share, MIN_NOISE_TO_INGRESS);
    var backward_at_zero = select(vec2f(error, 0.0), ONE, is_tap);
    var is_sound = true;
    for (var order = 0u; order < PREDICTOR_TAPS; order++) {
        let side = order % 2;
        backward[side * THREADS + lid] = own_backward;
        if lid == order {
            next_error[side] = forward;
        }
        workgroupBarrier();
        let delayed = select(backward[side * THREADS + max(lid, 1u) - 1], backward_at_zero, index == 0);
        // Once it has failed, the rest only keeps the numbers finite.
        let reflection = select(ZERO, -next_error[side] / error, is_sound);
        is_sound &= norm_sqr(reflection) < 1.0;
        own_backward = add_product(delayed, conj(reflection), forward);
        forward = add_product(forward, reflection, delayed);
        backward_at_zero = conj(reflection);
        error *= select(1.0, 1.0 - norm_sqr(reflection), is_sound);
    }
    if is_tap {
        band_states[band].ingress[LATEST].whitener[index] = forward;
    }
    return is_sound;
}

struct Verdict {
    carriers: u32,
    strong: u32,
}

fn find_carriers(step: BandStep, periodograms: u32) -> Verdict {
    // Bins in a symbol rate.
    let width = f32(SURVEY_BINS) / step.ring.samples_per_symbol;
    let floor_octaves = mean_below(width, 1e9).octaves;
    let noise = Bin(mean_below(width, floor_octaves + STEADY_EXCESS_LOG2).power, floor_octaves);
    let steady = STEADY_EXCESS_LOG2 + 3.0 * (1.0 / f32(periodograms) - 1.0 / f32(SURVEY_DEPTH));
    var suspects = 0u;
#unroll R 16
    suspects |= u32(is_in_band(lid + $R * THREADS, width) & is_above(bins[$R], noise, steady)) << $R;
#end
    if !any_of(suspects != 0) {
        return Verdict();
    }
    mark_carriers(suspects, width, steady);
    let count = list_bins(noise.power);
    if count == 0 || f32(count) > MAX_INGRESS_WIDTH * width {
        return Verdict();
    }
    var sums = vec4f();
    for (var index = lid; index < count; index += THREADS) {
        let own = carrier_bins[index];
        let is_lasting = periodograms == SURVEY_DEPTH && spectrum[own.bin].octaves > noise.octaves + steady;
        let is_sure = abs(f32(own.bin) - f32(CENTRE)) > PADDING_LINE_WIDTH * width || is_lasting;
        sums += own.excess * vec4f(1.0, f32(is_sure), 0.0, 0.0);
    }
    let all = sum_four(sums);
    let wideband = noise.power * width;
    let tones = describe_humps(step.band, count, width, all.x);
    let is_sound = design_notch(step.band, count, PREDICTOR_NOISE_RATIO * wideband / all.x);
    return Verdict(select(0u, tones, is_sound), u32(all.y > STRONG_INGRESS_RATIO * wideband));
}

// Looks at the last batch's samples, as closely as the band's state calls for or, if `is_urgent`, closely.
fn survey(step: BandStep, before: IngressSurvey, is_urgent: bool) -> IngressSurvey {
    let state = &band_states[step.band];
    var stride = DENSE_STRIDE;
    if lid == 0 && !is_urgent && before.periodograms == SURVEY_DEPTH {
        let is_engaged = (*state).ingress[LATEST].carriers > 0 && (*state).confirmation > 0;
        stride = select(SPARSE_STRIDE, CANCELLING_STRIDE, is_engaged);
    }
    stride = broadcast(stride);
    var now = before;
    now.unseen += before.last_fresh;
    let count = min(now.unseen / stride, SURVEY_DEPTH);
    if count == 0 || now.heard < SURVEY_BINS + LEADING_SILENCE {
        return now;
    }
    let spacing = min(min(now.unseen, max(now.last_fresh, stride)), now.heard - SURVEY_BINS - LEADING_SILENCE) / count;
    now.unseen = 0;
    load_bins(step.band);
    for (var back = count; back > 0; back--) {
        now.periodograms = min(now.periodograms + 1, SURVEY_DEPTH);
        add_periodogram(step.ring, now.last_end - SURVEY_BINS - (back - 1) * spacing, now.periodograms);
    }
    store_bins(step.band);
    let verdict = find_carriers(step, now.periodograms);
    if lid == 0 {
        (*state).ingress[LATEST].carriers = verdict.carriers;
        let confirmation = (*state).confirmation;
        (*state).confirmation = select(max(confirmation, 1u) - 1, select(0u, CONFIRMATION_SURVEYS, confirmation + verdict.strong > 0), verdict.carriers > 0);
    }
    return now;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let step = band_steps[group.x];
    let state = &band_states[step.band];
    if lid == 0 {
        shared_survey = (*state).survey;
    }
    let is_troubled = broadcast((*state).troubled) != 0;
    var now = workgroupUniformLoad(&shared_survey);
    // A band with a failed burst first surveys the batch before again. Then come this tick's samples.
    for (var turn = 0u; turn < 2; turn++) {
        let is_urgent = turn == 0;
        if !is_urgent && step.fresh > 0 {
            now.last_end = step.ring_end;
            now.last_fresh = step.fresh;
            now.heard = min(now.heard + step.fresh, 1u << 30);
        }
        if select(step.fresh > 0, is_troubled && now.last_fresh > 0, is_urgent) {
            now = survey(step, now, is_urgent);
            now.last_fresh = select(now.last_fresh, 0u, is_urgent);
        }
        if is_urgent {
            storageBarrier();
            if lid == 0 {
                (*state).ingress[FOR_RETRIES] = (*state).ingress[LATEST];
            }
            storageBarrier();
        }
    }
    if lid == 0 {
        (*state).survey = now;
    }
}
