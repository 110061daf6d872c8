// Fits a pure tone to each of the survey's carriers over one burst.
//
// Decision feedback needs a lock to start from, so it cannot receive a burst whose preamble is lost. With its steady
// carriers subtracted, that burst is received as on a clean band, and needs no decisions to be so.
//
// The fit reads TONE_SEGMENTS short segments, spread evenly over the burst. With t as a sample's distance from their
// centre, and r as the band less the other tones, each tone in turn takes
//
//   c[s]    = the mean of r e^(−jωt) over segment s
//   A + B t = the weighted least-squares line through c,   ω ← ω + Im (B / A)
//
// A segment's weight is the inverse of the power that is left in it. So an impulse hardly counts, and the gaps between
// bursts count most.
//
// In: the band's ring and its carriers. Out: the tones in `subtract.wgsl`. The twin is `fit_tones` in `subtract.rs`.
//
// Each thread keeps one segment in its registers.
#import interpolate

const_assert THREADS == TONE_SEGMENTS && TONE_SEGMENT_SAMPLES == 16;
// One turn, in the fixed point of a tone's frequency.
const TURN: f32 = 0x1p32f;
// Added to a tone's power, so that dividing by it is safe.
const TONE_POWER_GUARD: f32 = 1e-30;

// This thread's segment of the band, less all the tones as they are fitted so far.
var<private> residual: array<vec2f, TONE_SEGMENT_SAMPLES>;

fn load_segment(ring: Ring, first_sample: u32) {
#unroll I 3
    let pairs$I = load_pairs(ring, first_sample + 6 * $I + vec3u(0, 2, 4));
#end
    let pairs = array(pairs0[0], pairs0[1], pairs0[2], pairs1[0], pairs1[1], pairs1[2], pairs2[0], pairs2[1]);
#unroll I 8
    residual[2 * $I] = pairs[$I].xy;
    residual[2 * $I + 1] = pairs[$I].zw;
#end
}

// Adds a tone to the residual. The segment's first sample has t = `first`.
fn add_tone(tone: FittedTone, first: u32) {
    let step = cis_fixed(tone.frequency);
    var value = tone_value(tone, first);
#unroll I 16
    residual[$I] += value;
    value = times(value, step);
#end
}

// Fits one tone anew, and brings the residual up to date.
fn refit_tone(old: FittedTone, first: u32, least_power: f32) -> FittedTone {
    // Horner's rule, from the last sample back. The old tone is not in the residual, so its amplitude is added.
    let step = conj(cis_fixed(old.frequency));
    var sum = ZERO;
    var energy = 0.0;
#unroll I 16
    sum = add_product(residual[15 - $I], sum, step);
    energy += norm_sqr(residual[$I]);
#end
    let correlation = times(sum, conj(cis_fixed(old.frequency * first))) / f32(TONE_SEGMENT_SAMPLES) + old.amplitude;
    let weight = least_power / (least_power + energy / f32(TONE_SEGMENT_SAMPLES));
    let time = f32(bitcast<i32>(first)) + 0.5 * f32(TONE_SEGMENT_SAMPLES - 1);
    let sums = sum_eight(mat2x4f(vec4f(1.0, time, time * time, 0.0), vec4f(correlation, time * correlation)) * weight);

    let means = sums * (1.0 / sums[0].x);
    let mean_time = means[0].y;
    let mean = means[1].xy;
    let slope = (means[1].zw - mean * mean_time) / (means[0].z - mean_time * mean_time);
    let rotation = times(slope, conj(mean)).y / (norm_sqr(mean) + TONE_POWER_GUARD);
    let omega = clamp(rotation, -MAX_TONE_OMEGA_STEP, MAX_TONE_OMEGA_STEP);
    let frequency = old.frequency + bitcast<u32>(i32(omega * (TURN / TAU)));
    let amplitude = times(mean, cis(-omega * mean_time));
    add_tone(old, first);
    add_tone(FittedTone(-amplitude, frequency), first);
    return FittedTone(amplitude, frequency);
}

// Fits the tones, and has the ring read without them from now on.
fn fit_tones(job: Job) {
    // The segments end with the burst, and start before it if it is short. The ring is read in pairs, so each starts on an
    // even sample.
    let params = job.params;
    let samples = params.symbols * params.step[1] + high_product(params.symbols, params.step[0]);
    let spacing = max(samples / TONE_SEGMENTS, TONE_SEGMENT_SAMPLES) & ~1u;
    let centre = ((params.start[1] + samples) & ~1u) - TONE_SEGMENTS / 2 * spacing;
    let first = (lid - TONE_SEGMENTS / 2) * spacing;
    load_segment(job.ring, centre + first);

    let ingress = &band_states[job.band].ingress[FOR_RETRIES];
    let count = broadcast((*ingress).carriers);
    var carrier_power = 0.0;
    for (var index = 0u; index < count; index++) {
        carrier_power += (*ingress).tones[index].power;
    }
    if lid < count {
        let turns = (*ingress).tones[lid].frequency / job.ring.samples_per_symbol;
        subtracted_tones[lid] = FittedTone(ZERO, bitcast<u32>(i32(turns * TURN)));
    }
    for (var turn = 0u; turn < TONE_ITERATIONS * count; turn++) {
        workgroupBarrier();
        let tone = refit_tone(subtracted_tones[turn % count], first, MIN_TONE_RESIDUAL * carrier_power);
        if lid == 0 {
            subtracted_tones[turn % count] = tone;
        }
    }
    workgroupBarrier();
    subtracted_count = count;
    subtracted_centre = centre;
}
