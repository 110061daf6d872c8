#include "demodulator.h"

#include <liquid/liquid.h>
#include <math.h>

// liquid.h 1.6 misplaces its deprecation marks, so that they fall on eqlms_cccf and eqlms_cccf_push.
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

enum {
    SEARCH_SAMPLES = 5, // A ranged modem is within 0.25 µs and half a symbol.
    PHASES = 64,
    INTERPOLATOR_TAPS = 8,
    TAPS_AHEAD = 1,
    TAPS_BEHIND = 6, // Reaches an echo 1 µs late.
    EQUALIZER_TAPS = TAPS_AHEAD + 1 + TAPS_BEHIND,
    BLOCK_SYMBOLS = 32, // The loops are updated once a block.
    MAX_DRIFT_SAMPLES = 16,
    ROOM_SYMBOLS = MAX_BURST_SYMBOLS + BLOCK_SYMBOLS + EQUALIZER_TAPS,
};

static const float PHASE_GAIN = 0.8f, FREQUENCY_GAIN = 0.2f, LEVEL_GAIN = 0.2f, TIMING_GAIN = 0.3f;

struct Demodulator {
    const Schedule *schedule;
    dotprod_crcf interpolators[PHASES];
    dotprod_cccf *correlators; // For each profile.
    dotprod_cccf *equalizers;  // For each modem.
    Sample raw[ROOM_SYMBOLS];  // One sample a symbol, from TAPS_BEHIND symbols before the burst.
    Sample equalized[MAX_PREAMBLE_SYMBOLS];
    uint8_t levels[2 * ROOM_SYMBOLS];
};

// Symbol n is put right by gain * exp(-j * n * radians_per_symbol).
typedef struct {
    Sample gain;
    float radians_per_symbol;
} Carrier;

static const Sample FLAT[EQUALIZER_TAPS] = {[TAPS_AHEAD] = 1};

static void create_interpolators(dotprod_crcf *interpolators) {
    float prototype[INTERPOLATOR_TAPS * PHASES + 1], taps[INTERPOLATOR_TAPS];
    liquid_firdes_kaiser(INTERPOLATOR_TAPS * PHASES + 1, 0.5f / PHASES, 50, 0, prototype);
    for (int phase = 0; phase < PHASES; phase++) {
        for (int i = 0; i < INTERPOLATOR_TAPS; i++)
            taps[i] = prototype[(i + 1) * PHASES - phase];
        interpolators[phase] = dotprod_crcf_create(taps, INTERPOLATOR_TAPS);
    }
}

static dotprod_cccf create_correlator(const Profile *profile) {
    Sample taps[2 * MAX_PREAMBLE_SYMBOLS] = {0};
    for (int i = 0; i < profile->preamble_symbols; i++)
        taps[2 * i] = conjf(profile->preamble[i]);
    return dotprod_cccf_create(taps, 2 * profile->preamble_symbols);
}

Demodulator *demodulator_create(const Schedule *schedule) {
    Demodulator *self = allocate(1, sizeof(Demodulator));
    self->schedule = schedule;
    create_interpolators(self->interpolators);
    self->correlators = allocate(schedule->profile_count, sizeof(dotprod_cccf));
    for (int i = 0; i < schedule->profile_count; i++)
        self->correlators[i] = create_correlator(&schedule->profiles[i]);
    self->equalizers = allocate(schedule->modem_count, sizeof(dotprod_cccf));
    for (int i = 0; i < schedule->modem_count; i++)
        self->equalizers[i] = dotprod_cccf_create_rev((Sample *)FLAT, EQUALIZER_TAPS);
    return self;
}

static float energy(Sample x) { return crealf(x) * crealf(x) + cimagf(x) * cimagf(x); }

static float clamp(float x, float least, float most) { return fminf(fmaxf(x, least), most); }

// The preamble's arrival in samples: the top of a parabola through the correlation's peak.
static float find_arrival(dotprod_cccf correlator, Sample *samples) {
    float sizes[2 * SEARCH_SAMPLES + 1];
    for (int i = 0; i <= 2 * SEARCH_SAMPLES; i++) {
        Sample sum;
        dotprod_cccf_execute(correlator, samples + i - SEARCH_SAMPLES, &sum);
        sizes[i] = sqrtf(energy(sum));
    }
    int peak = 1;
    for (int i = 2; i < 2 * SEARCH_SAMPLES; i++)
        peak = sizes[i] > sizes[peak] ? i : peak;
    float bend = fmaxf(2 * sizes[peak] - sizes[peak - 1] - sizes[peak + 1], 1e-20f);
    return peak - SEARCH_SAMPLES + clamp((sizes[peak + 1] - sizes[peak - 1]) / (2 * bend), -1, 1);
}

// Samples the symbols from `first` up to `end`.
static void interpolate(Demodulator *self, Sample *samples, float arrival, int first, int end) {
    long steps = lrintf(clamp(arrival, -MAX_DRIFT_SAMPLES, MAX_DRIFT_SAMPLES) * PHASES), phase = steps & (PHASES - 1);
    Sample *window = samples + (steps - phase) / PHASES - (INTERPOLATOR_TAPS / 2 - 1);
    for (int i = first; i < end; i++)
        dotprod_crcf_execute(self->interpolators[phase], window + 2 * i, &self->raw[TAPS_BEHIND + i]);
}

static void equalize(Demodulator *self, dotprod_cccf equalizer, int first, int count, Sample *out) {
    for (int i = 0; i < count; i++)
        dotprod_cccf_execute(equalizer, self->raw + first + i, &out[i]);
}

// Compares the preamble's two halves.
static Carrier estimate_carrier(const Profile *profile, const Sample *symbols) {
    int half = profile->preamble_symbols / 2;
    Sample early = 0, late = 0;
    for (int i = 0; i < half; i++) {
        early += symbols[i] * conjf(profile->preamble[i]);
        late += symbols[half + i] * conjf(profile->preamble[half + i]);
    }
    float turn = cargf(late * conjf(early)), radians_per_symbol = turn / half;
    // Each sum has the phase of its half's middle, and is shortened by the turn within that half.
    Sample sum = (early + late * cexpf(-I * turn)) * cexpf(-I * radians_per_symbol * (half - 1) / 2);
    float ideal = 2 * half * energy(profile->preamble[0]) * sincf(turn / (2 * M_PI));
    return (Carrier){ideal * conjf(sum) / fmaxf(energy(sum), 1e-20f), radians_per_symbol};
}

static void derotate(Carrier carrier, Sample *symbols, int count) {
    Sample gain = carrier.gain, step = cexpf(-I * carrier.radians_per_symbol);
    for (int i = 0; i < count; i++, gain *= step)
        symbols[i] *= gain;
}

// Mueller and Müller's detector: how late the symbols were sampled, in samples.
static float lateness(const Sample *symbols, const Sample *ideal, int count) {
    const float pulse_slope = 0.943f / 2; // For each sample, one symbol from the peak.
    const float *got = (const float *)symbols, *wanted = (const float *)ideal;
    float sum = 0, weight = 1;
    for (int i = 2; i < 2 * count - 2; i++) {
        float slope = wanted[i + 2] - wanted[i - 2];
        sum += (got[i] - wanted[i]) * slope;
        weight += slope * slope;
    }
    return sum / (pulse_slope * weight);
}

// Runs LMS over the preamble in `raw`, with smaller steps at each pass.
static void train(Demodulator *self, const Profile *profile, Carrier carrier, dotprod_cccf *equalizer) {
    carrier.gain *= cexpf(I * carrier.radians_per_symbol * TAPS_BEHIND);
    derotate(carrier, self->raw, profile->preamble_symbols + EQUALIZER_TAPS - 1);
    eqlms_cccf lms = eqlms_cccf_create((Sample *)FLAT, EQUALIZER_TAPS);
    for (float step = 0.2f; step > 0.01f; step /= 3) {
        eqlms_cccf_set_bw(lms, step);
        eqlms_cccf_push_block(lms, self->raw, EQUALIZER_TAPS - 1);
        for (int i = 0; i < profile->preamble_symbols; i++) {
            Sample symbol;
            eqlms_cccf_push(lms, self->raw[i + EQUALIZER_TAPS - 1]);
            eqlms_cccf_execute(lms, &symbol);
            eqlms_cccf_step(lms, profile->preamble[i], symbol);
        }
    }
    Sample taps[EQUALIZER_TAPS];
    eqlms_cccf_copy_coefficients(lms, taps);
    eqlms_cccf_destroy(lms);
    dotprod_cccf_destroy(*equalizer);
    *equalizer = dotprod_cccf_create_rev(taps, EQUALIZER_TAPS);
}

// A plain loop, which the compiler vectorizes; modemcf_demodulate takes one symbol a call.
static void slice(const Sample *symbols, int bits_per_symbol, Sample *restrict ideal, uint8_t *restrict levels) {
    const float count = 1 << bits_per_symbol / 2, spacing = 32 / count;
    for (int i = 0; i < 2 * BLOCK_SYMBOLS; i++) {
        int level = clamp(((const float *)symbols)[i] / spacing + count / 2, 0, count - 1);
        ((float *)ideal)[i] = (level - (count - 1) / 2) * spacing;
        levels[i] = level;
    }
}

// The symbols' complex gain against their decisions, less one.
static Sample gain_error(const Sample *symbols, const Sample *ideal) {
    float along = 0, across = 0, weight = 0;
    for (int i = 0; i < BLOCK_SYMBOLS; i++) {
        Sample product = symbols[i] * conjf(ideal[i]);
        along += crealf(product);
        across += cimagf(product);
        weight += energy(ideal[i]);
    }
    return CMPLXF(along / weight - 1, across / weight);
}

// Follows phase, frequency, level and timing through the data, by its decisions.
static void track(Demodulator *self, const Burst *burst, Sample *samples, float arrival, Carrier carrier) {
    const Profile *profile = &self->schedule->profiles[burst->profile];
    int first = profile->preamble_symbols;
    Sample ramp[BLOCK_SYMBOLS], symbols[BLOCK_SYMBOLS], ideal[BLOCK_SYMBOLS];
    for (int i = 0; i < BLOCK_SYMBOLS; i++)
        ramp[i] = 1;
    derotate((Carrier){1, carrier.radians_per_symbol}, ramp, BLOCK_SYMBOLS);
    Sample gain = carrier.gain * cexpf(-I * carrier.radians_per_symbol * first);
    Sample block_turn = ramp[BLOCK_SYMBOLS - 1] * ramp[1];
    interpolate(self, samples, arrival, first - TAPS_BEHIND, first + TAPS_AHEAD);
    for (int at = first; at < burst->symbols; at += BLOCK_SYMBOLS) {
        interpolate(self, samples, arrival, at + TAPS_AHEAD, at + TAPS_AHEAD + BLOCK_SYMBOLS);
        equalize(self, self->equalizers[burst->modem], at, BLOCK_SYMBOLS, symbols);
        for (int i = 0; i < BLOCK_SYMBOLS; i++)
            symbols[i] *= gain * ramp[i];
        slice(symbols, profile->bits_per_symbol, ideal, self->levels + 2 * (at - first));
        Sample error = gain_error(symbols, ideal);
        block_turn *= CMPLXF(1, -FREQUENCY_GAIN * cimagf(error));
        gain *= block_turn * CMPLXF(1 - LEVEL_GAIN * crealf(error), -PHASE_GAIN * cimagf(error));
        arrival -= TIMING_GAIN * lateness(symbols, ideal, BLOCK_SYMBOLS);
    }
}

const uint8_t *demodulate(Demodulator *self, const Burst *burst, Sample *samples) {
    const Profile *profile = &self->schedule->profiles[burst->profile];
    dotprod_cccf *equalizer = &self->equalizers[burst->modem];
    int count = profile->preamble_symbols;
    float arrival = find_arrival(self->correlators[burst->profile], samples);
    interpolate(self, samples, arrival, -TAPS_BEHIND, count + TAPS_AHEAD);
    if (profile->trains) {
        train(self, profile, estimate_carrier(profile, self->raw + TAPS_BEHIND), equalizer);
        interpolate(self, samples, arrival, -TAPS_BEHIND, count + TAPS_AHEAD);
    }
    equalize(self, *equalizer, 0, count, self->equalized);
    Carrier carrier = estimate_carrier(profile, self->equalized);
    derotate(carrier, self->equalized, count);
    track(self, burst, samples, arrival - lateness(self->equalized, profile->preamble, count), carrier);
    return self->levels;
}
