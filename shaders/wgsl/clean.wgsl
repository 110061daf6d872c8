// Clean: find narrowband ingress in a band's spectrum, and design the notches that cancel it. One workgroup a band.
#import band_state
#import fft
#import together

const FFT_POINTS: u32 = SURVEY_BINS;
const CENTRE: u32 = SURVEY_BINS / 2;

// Each bin's power above the floor, where it belongs to a carrier.
var<workgroup> excess: array<f32, SURVEY_BINS>;
var<workgroup> lags: array<vec2f, PREDICTOR_TAPS>;
var<workgroup> notch: array<vec2f, PREDICTOR_TAPS>;

fn rough_log2(power: f32) -> f32 {
    return f32(bitcast<i32>(power)) * 0x1p-23f - 127.0;
}

// Leaves the new means of (power, octaves) in `points` as well.
fn average(lid: u32, band: Band, first: u32, taken: u32) {
    workgroupBarrier();
    for (var at = lid; at < SURVEY_BINS; at += THREADS) {
        let hann = 0.5 - 0.5 * cis_turns(f32(at) / f32(SURVEY_BINS)).x;
        let weight = hann * sqrt(8.0 / 3.0) / f32(SURVEY_BINS) * select(1.0, -1.0, at % 2 == 1);
        points[fft_place(0, at, firstTrailingBit(SURVEY_BINS))] = rings[band.ring_at + ((first + at) & band.ring_mask)] * weight;
    }
    fft(lid, SURVEY_BINS, firstTrailingBit(SURVEY_BINS), -1.0);
    for (var bin = lid; bin < SURVEY_BINS; bin += THREADS) {
        let now = norm_sqr(points[bin]) + 1e-24;
        points[bin] = mix(rings[band.state_at + bin], vec2f(now, rough_log2(now)), 1.0 / f32(taken));
        rings[band.state_at + bin] = points[bin];
    }
    workgroupBarrier();
}

// The mean (power, octaves) of the band's flat part, over the bins of at most `limit` octaves.
fn mean_below(lid: u32, width: f32, limit: f32) -> vec2f {
    let flat_half = u32(0.4 * width) / 16 * 16;
    var sums = vec4f();
    for (var bin = CENTRE - flat_half + lid; bin < CENTRE + flat_half; bin += THREADS) {
        sums += select(vec4f(), vec4f(points[bin], 1.0, 0.0), points[bin].y <= limit);
    }
    let all = sum_four(lid, sums);
    return all.xy / max(all.z, 1.0);
}

fn above(bin: u32, under: vec2f, steady: f32) -> bool {
    return points[bin].y > under.y + steady || points[bin].x > SUDDEN_EXCESS * under.x;
}

fn holds_carrier(bin: u32, width: f32, bottom: vec2f, steady: f32) -> bool {
    let reach = u32(0.62 * width);
    if bin + reach - CENTRE >= 2 * reach || !above(bin, bottom, steady) {
        return false;
    }
    // An alternating preamble has a line at each edge of the band; a carrier has no such twin.
    let twin = select(bin - u32(round(width)), bin + u32(round(width)), bin < CENTRE);
    return twin + reach - CENTRE >= 2 * reach || above(bin, points[twin % SURVEY_BINS], steady);
}

// The power, the centre from the band's, and the variance of the consecutive bins that hold one carrier.
fn hump(first: u32) -> vec3f {
    var sums = vec2f();
    for (var bin = first; excess[bin] > 0.0; bin++) {
        sums += excess[bin] * vec2f(1.0, f32(bin - first));
    }
    let mean = sums.y / sums.x;
    var variance = 0.0;
    for (var bin = first; excess[bin] > 0.0; bin++) {
        variance += excess[bin] / sums.x * (f32(bin - first) - mean) * (f32(bin - first) - mean);
    }
    return vec3f(sums.x, f32(first) - f32(CENTRE) + mean, variance);
}

// Each hump is one carrier, summed by the thread that holds its first bin. Returns how many there are.
fn list_tones(lid: u32, band: Band, width: f32) -> u32 {
    var tones = 0u;
    for (var base = 0u; base < SURVEY_BINS; base += THREADS) {
        let first = base + lid;
        let starts = first > 0 && excess[first] > 0.0 && excess[max(first, 1u) - 1] == 0.0;
        let votes = ballot(lid, starts);
        let earlier = countOneBits(vec2u(extractBits(votes.x, 0u, lid), extractBits(votes.y, 0u, max(lid, 32u) - 32)));
        if starts && tones + earlier.x + earlier.y < MAX_CARRIERS {
            let found = hump(first);
            rings[band.state_at + TONES + tones + earlier.x + earlier.y] = vec2f(found.y / width, found.x);
        }
        tones += dot(countOneBits(votes), vec2u(1));
    }
    return min(tones, MAX_CARRIERS);
}

// Levinson's recursion, a thread for each tap. Returns whether it held.
fn predictor(lid: u32, width: f32, wideband: f32, total: f32) -> bool {
    var lag = ZERO;
    var carrier = vec3f();
    for (var first = 0u; first < SURVEY_BINS; first += THREADS) {
        for (var votes = ballot(lid, excess[first + lid] > 0.0); any(votes != vec2u()); votes = without_first(votes)) {
            let bin = first + first_voter(votes);
            if excess[bin - 1] == 0.0 {
                carrier = hump(bin);
            }
            // The window's own width is taken out, to keep the taps small.
            let own_share = WIDTH_MARGIN * (1.0 - WINDOW_VARIANCE / (carrier.z + 1e-9));
            let narrowing = sqrt(clamp(own_share, NARROWEST_SHARE, 1.0));
            let place = carrier.y + narrowing * (f32(bin) - f32(CENTRE) - carrier.y);
            lag += excess[bin] / total * cis_turns(place / width * f32(lid + 1));
        }
    }
    if lid < PREDICTOR_TAPS {
        lags[lid] = lag;
    }
    var error = 1.0 + max(NOISE_SHARE * wideband / total, DEEPEST_NOTCH);
    var own = ZERO;
    for (var order = 0u; order < PREDICTOR_TAPS; order++) {
        workgroupBarrier();
        let partner = (order - 1 - lid) % PREDICTOR_TAPS;
        let mirrored = conj(notch[partner]);
        let missed = select(select(ZERO, lag, lid == order), times(own, lags[partner]), lid < order);
        let reflection = -sum_four(lid, vec4f(missed, ZERO)).xy / error;
        if lid <= order {
            own = select(own + times(reflection, mirrored), reflection, lid == order);
            notch[lid] = own;
        }
        error *= 1.0 - norm_sqr(reflection);
    }
    return error > 0.0;
}

// Returns the band's INGRESS.
fn design(lid: u32, band: Band, taken: u32) -> vec2f {
    let width = f32(SURVEY_BINS) / band.samples_per_symbol;
    let floor_octaves = mean_below(lid, width, 1e9).y;
    let bottom = vec2f(mean_below(lid, width, floor_octaves + STEADY_EXCESS).x, floor_octaves);
    let steady = STEADY_EXCESS + 3.0 * (1.0 / f32(taken) - 1.0 / f32(SURVEY_DEPTH));
    var sums = vec4f();
    for (var bin = lid; bin < SURVEY_BINS; bin += THREADS) {
        var near = false;
        for (var skirt = 0u; skirt <= 2 * CARRIER_SKIRT; skirt++) {
            near |= holds_carrier(bin + skirt - CARRIER_SKIRT, width, bottom, steady);
        }
        excess[bin] = select(0.0, max(points[bin].x - bottom.x, 1e-30), near);
        let lasting = taken == SURVEY_DEPTH && points[bin].y > bottom.y + steady;
        let sure = abs(f32(bin) - f32(SURVEY_BINS / 2)) > PADDING_REACH * width || lasting;
        sums += vec4f(excess[bin], f32(near), select(0.0, excess[bin], sure), 0.0);
    }
    let all = sum_four(lid, sums);
    if all.y == 0.0 || all.y > WIDEST_INGRESS * width {
        return ZERO;
    }
    let tones = list_tones(lid, band, width);
    let held = predictor(lid, width, bottom.x * width, all.x);
    if lid < PREDICTOR_TAPS {
        rings[band.state_at + NOTCH + lid] = notch[lid];
    }
    return select(ZERO, vec2f(f32(tones), f32(all.z > STRONG_INGRESS * bottom.x * width)), held);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    let band = bands[group.x];
    let at = band.state_at;
    let urgent = dispatch.effort == RETRAIN;
    let surveyed = broadcast(lid, vec2u(rings[at + SURVEYED]));
    let flags = u32(rings[at + VERDICTS].y) + 2 * u32(is_engaged(at));
    let known = broadcast(lid, vec2u(u32(rings[at + SPENT].x), flags));
    if urgent && known.y % 2 == 0 {
        return;
    }
    var taken = surveyed.x;
    let stride = select(select(SPARSE_STRIDE, WATCHFUL_STRIDE, known.y >= 2), DENSE_STRIDE, urgent || taken < SURVEY_DEPTH);
    var unseen = surveyed.y + band.fresh;
    let heard = min(known.x + select(band.fresh, 0u, urgent), 1u << 24);
    let count = min(unseen / stride, SURVEY_DEPTH);
    if count > 0 && heard >= SURVEY_BINS + LEADING_SILENCE {
        let spacing = min(min(unseen, max(band.fresh, stride)), heard - SURVEY_BINS - LEADING_SILENCE) / count;
        unseen = 0;
        for (var back = count; back > 0; back--) {
            taken = min(taken + 1, SURVEY_DEPTH);
            average(lid, band, band.ring_end - SURVEY_BINS - (back - 1) * spacing, taken);
        }
        let ingress = design(lid, band, taken);
        if lid == 0 {
            rings[at + INGRESS] = ingress;
            rings[at + VERDICTS].x *= f32(ingress.x > 0.0);
        }
    }
    if lid == 0 {
        rings[at + SURVEYED] = vec2f(f32(taken), f32(unseen));
        rings[at + SPENT].x = f32(heard);
    }
}
