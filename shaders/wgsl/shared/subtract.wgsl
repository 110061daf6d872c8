// Takes a burst's fitted tones out of the ring's samples, as they are read. `tone_fit.wgsl` explains why, and fits them.
// The twin is `subtract_tones` in `subtract.rs`.
#import bindings
#import complex
#import workgroup

// The fields of the burst's `FittedTones`, which a stage fills. In most stages the count stays 0.
var<workgroup> subtracted_tones: array<FittedTone, MAX_CARRIERS>;
var<private> subtracted_count: u32;
var<private> subtracted_centre: u32;

// A tone's value at the ring sample that is `time` from its fit's centre.
fn tone_value(tone: FittedTone, time: u32) -> vec2f {
    return times(tone.amplitude, cis_fixed(tone.frequency * time));
}

// The pair of samples from `sample` on, less the tones.
fn without_tones(pair: vec4f, sample: u32) -> vec4f {
    var left = pair;
    for (var index = 0u; index < subtracted_count; index++) {
        let time = sample - subtracted_centre;
        left -= vec4f(tone_value(subtracted_tones[index], time), tone_value(subtracted_tones[index], time + 1));
    }
    return left;
}

// Keeps the tones for the later stages of a burst's pass.
fn store_tones(burst: u32) {
    if lid < subtracted_count {
        bursts[burst].subtracted.tones[lid] = subtracted_tones[lid];
    }
    if lid == 0 {
        bursts[burst].subtracted.count = subtracted_count;
        bursts[burst].subtracted.centre = subtracted_centre;
    }
}

// Has the ring read without a burst's tones, from the next barrier on.
fn load_tones(burst: u32) {
    subtracted_count = bursts[burst].subtracted.count;
    subtracted_centre = bursts[burst].subtracted.centre;
    if lid < subtracted_count {
        subtracted_tones[lid] = bursts[burst].subtracted.tones[lid];
    }
}
